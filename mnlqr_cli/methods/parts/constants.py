"""The numbers that shape the decisions of `robust_si` and `adaptive_si`, beside their options.

Each follows from a stated level or count, or `python -m tests.benchmarks ablations` shows what
goes wrong without it.
"""

# --- Levels -------------------------------------------------------------------------------------

# The chance in a whole run that exact states are taken for noisy ones. That costs a seed all of
# its data, and must happen to under 1% of them. The rest of that 1% is left for heavy tails.
SENSOR_LEVEL = 0.002

# Standard errors count this many times, since they are themselves estimates. For `robust_si`'s
# own tests, its option `caution` takes the place of this.
CAUTION = 1.3

# While the data show no multiplicative noise, that of the inputs has at most this variance,
# relative to B. It is about that of a link that loses a quarter of its packets. Without a bound,
# few or weak inputs would leave every gain in doubt. `robust_si` has an option of that name.
UNSEEN_NOISE = 0.3

# Sensor noise that lies up to this many standard errors above its estimate is allowed for in the
# sampled plants. That is the end of a 95% interval.
SENSOR_REACH = 2.0

# `robust_si` leaves K0 only for a gain that costs at most this share more on every sampled plant.
# It is half of the 10% that we count as harm.
HARM = 0.05


def level_at(review: int, level: float) -> float:
    """Return the share of a run's `level` that the review with this number, from 1, may spend.

    The shares 1/3, 1/6, 1/10, … add up to 1, however long the run is.
    """
    return 2 * level / ((review + 1) * (review + 2))


# --- Counts -------------------------------------------------------------------------------------

# The sampled plants on which `robust_si` checks a gain. One of them is the 1% of unstable gains
# that we tolerate.
DRAWS = 100

# The sampled plants on which `adaptive_si` rates a gain. They show a risk of 3%, and a smaller
# one would hardly change a rating.
PLANNING_DRAWS = 32

# Transitions for each of the d signals, before the first estimate. With fewer, the residuals say
# too little of their own size.
ROWS_PER_SIGNAL = 3

# Transitions for each regressor, before a test. It is the usual rule for trusting a normal
# approximation. The mean has d regressors, and the noise d(d + 1)/2 + 1.
ROWS_TO_TEST = 10

# Instruments count as weak while their first-stage F statistic is below this. Only from about there
# on do their usual standard errors hold (Lee, McCrary, Moreira and Porter, 2022).
LEAST_STRENGTH = 100.0

# --- Ratings ------------------------------------------------------------------------------------

# The penalties of the cautious gains, as multiples of the cost of the estimate's error. The last
# gain hardly uses an uncertain signal at all. Finer steps would take longer and gain little.
PENALTIES = tuple(4.0**power for power in range(8))

# A gain's cost is divided by the share of the sampled plants that it stabilizes, to this power.
# So a gain that fails on a tenth of them counts double.
RISK_AVERSION = 7.0

# The most that a blow-up on one sampled plant multiplies a gain's cost by. Without a limit, the
# one wildest plant would choose the gain.
MOST_GROWTH = 1e4

# --- Online learning ----------------------------------------------------------------------------

# A transition whose zzᵀ is this many times the usual one has half the weight. Otherwise the few
# steps of a blow-up would outweigh all others, for good.
FAR = 1e3

# While its instruments are weak, `adaptive_si` explores with this share of the inputs' covariance.
PROBING = 0.25

# The priming is taken to be this many times as long as the first epoch, as in the usual protocol.
PRIMING_EPOCHS = 10
