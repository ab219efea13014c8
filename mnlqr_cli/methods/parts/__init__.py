"""The parts of `robust_si` and `adaptive_si`. docs/algorithms.md gives both as pseudocode.

    batches ─► estimator ─► estimate and its errors ─► sampled plants ─► rule ─► gain

constants       every number that shapes a decision, with its reason
least_squares   the estimator for exact states
instrumental    the estimator for states with sensor noise
sensor_test     the test for sensor noise, and the bias that it cannot rule out
estimator       the two estimators together, of which that test chooses one
evidence        the estimate, the sampled plants, and how a gain fares on them
hypotheses      whether the data show that a gain is unstable, better than K0, or harmless
waiting         the reasons for which a gain is held
named           how a part keeps its state in the learner's
older           the state that earlier releases stored

A *review* is an update at which a learner estimates the plant anew and may change its gain.
S is the number of seeds, n of states and m of inputs, and d = n + m.
"""
