"""The data modes: how long each iteration is, where it starts, and how it explores."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, of_eigenvalues
from mnlqr_cli.errors import InputError

MAX_DIMENSION = 50  # states plus inputs: the sums grow with its fourth power
MAX_STEPS = 10**9  # of one rollout, which cannot be saved halfway
MAX_TRANSITIONS = 10**15  # of one seed
GROWTHS = ("linear", "double", "none")
DISTRIBUTIONS = ("ball", "gaussian")
# A data file may leave these out. Each has its default, which is not stored.
OPTIONAL_KEYS = {"distribution": "ball", "exploration": None}


class Mode(NamedTuple):
    """What sets one data mode apart from the others."""

    keys: tuple[str, ...] = ("M", "T", "r_x", "r_nu", "r_U", *OPTIONAL_KEYS)  # of its config
    on_policy: bool = True  # whether K is the learner's latest gain, and not K0
    carries_states: bool = False  # whether rollouts go on from where the last iteration's ended
    learner_explores: bool = False  # whether ν follows the learner's wish, or else a schedule
    totals: tuple[str, ...] = ()  # the columns for what all steps so far have cost
    batches: float = math.inf  # the iterations that bring new transitions


MODES = {
    "off_policy": Mode(on_policy=False),
    "on_policy": Mode(),
    "continuous": Mode(carries_states=True),
    "perturbed": Mode(),
    "fixed": Mode(on_policy=False, batches=1),
    "none": Mode(keys=(), on_policy=False, batches=0),
    "online": Mode(
        keys=("T", "priming", "priming_std", "growth", "explore_std", "decay"),
        carries_states=True,
        learner_explores=True,
        totals=("cost", "regret"),
    ),
}


class Episode(NamedTuple):
    """What the rollouts of one iteration run under."""

    iteration: int
    gains: Array  # (S, m, n)
    start: Array | None = None  # (S, M, ·): where the last iteration ended, or else fresh states
    roots: Array | None = None  # (S, m, m) or (m, m): of the covariance of a Gaussian ν


@dataclass(frozen=True)
class DataSettings:
    """How a run gathers its data: the keys under `data`. A learner has it in `problem.data`.

    An iteration has M rollouts of T transitions under u = (K + U) x + ν. Online, there is one
    trajectory. Iteration 0 is then the priming, under K0. After it the state restarts at 0, and
    iteration k is epoch k.

    Attributes
    ----------
    mode : str
        "off_policy", "on_policy", "continuous", "perturbed", "fixed", "none" or "online".
    M : int
        The number of rollouts in an iteration.
    T : int
        The number of transitions in a rollout. Online, it is that of the first epoch.
    r_x : float
        The radius of the ball in which each rollout's first state is uniform.
    r_nu : float
        The radius of the ball in which ν is uniform. It is drawn at every step.
    r_U : float
        The Frobenius norm of U, which is drawn once for each rollout.
    priming : int
        Online, the number of steps under K0 before the first epoch.
    priming_std : float
        The standard deviation of ν in those steps.
    growth : str
        Online, epoch k has kT steps with "linear", 2ᵏ⁻¹T with "double", and T with "none".
    explore_std, decay : float
        Online, ν has the standard deviation explore_std · k^(−decay) in epoch k.
    distribution : str
        With "gaussian" in place of "ball", `r_x` and `r_nu` are standard deviations.
    exploration : str or None
        "sines", "binary" or MODULE.FUNCTION, if ν is not the usual white noise.
    """

    mode: str
    M: int = 1
    T: int = 1
    r_x: float = 0.0
    r_nu: float = 0.0
    r_U: float = 0.0

    priming: int = 0
    priming_std: float = 0.0
    growth: str = "none"
    explore_std: float = 0.0
    decay: float = 0.0

    distribution: str = "ball"
    exploration: str | None = None

    @property
    def has_data(self) -> bool:
        return MODES[self.mode].batches > 0

    @property
    def keeps_growing(self) -> bool:
        """Whether every iteration brings new transitions."""
        return MODES[self.mode].batches == math.inf

    @property
    def exploration_function(self) -> str | None:
        """The name MODULE.FUNCTION if a user's function gives ν, and else None."""
        return self.exploration if "." in (self.exploration or "") else None

    @property
    def is_exploration_coloured(self) -> bool:
        """Whether ν may be correlated with its own past, and so with the state."""
        return self.exploration not in (None, "binary")

    @property
    def on_policy(self) -> bool:
        return MODES[self.mode].on_policy

    @property
    def carries_states(self) -> bool:
        return MODES[self.mode].carries_states

    @property
    def learner_explores(self) -> bool:
        return MODES[self.mode].learner_explores

    @property
    def totals(self) -> tuple[str, ...]:
        return MODES[self.mode].totals

    @property
    def is_online(self) -> bool:
        """Whether the mode is `online`.

        It is for users' methods: the package asks for the property that matters.
        """
        return self.mode == "online"

    @property
    def is_gaussian(self) -> bool:
        return self.distribution == "gaussian"

    @property
    def ball_radius(self) -> float:
        """The radius of the ball in which ν is uniform, or 0 if ν is of another kind."""
        return 0.0 if self.is_gaussian or self.exploration else self.r_nu

    def episode(
        self, iteration: int, gains: Array, start: Array | None = None, wanted: Array | None = None
    ) -> Episode:
        """Return what an iteration's rollouts run under.

        `wanted` (S, m, m) is the covariance of ν that the learner asks for.
        """
        identity = np.eye(gains.shape[-2])
        roots = None
        if wanted is not None:
            roots = of_eigenvalues(lambda values: np.sqrt(values.clip(min=0)), wanted)
        elif self.learner_explores:
            roots = self.deviation(iteration) * identity
        elif self.is_gaussian and self.r_nu > 0 and not self.exploration:
            roots = self.r_nu * identity
        return Episode(iteration, gains, start, roots)

    def length(self, iteration: int) -> int:
        """Return the number of transitions of each rollout in that iteration."""
        iteration = iteration if self.keeps_growing else min(iteration, 1)
        return self.steps(iteration) - self.steps(iteration - 1) if iteration else self.priming

    def steps(self, iterations: int) -> int:
        """Return the transitions of one rollout over that many iterations, without the priming."""
        iterations = int(min(iterations, MODES[self.mode].batches))
        if self.growth == "linear":
            return self.T * iterations * (iterations + 1) // 2
        return self.T * (2**iterations - 1 if self.growth == "double" else iterations)

    def samples(self, iterations: int) -> int:
        """Return all the transitions that a learner has seen by then."""
        return self.priming + self.M * self.steps(iterations)

    def samples_from(self, least: float) -> int:
        """Return the samples at the end of the first iteration that has at least that many."""
        if not self.keeps_growing:
            return self.samples(1)
        upper = 1
        while self.samples(upper) < least:
            upper *= 2
        return self.samples(bisect_left(range(upper), least, key=self.samples))

    def deviation(self, iteration: int) -> float:
        """Return the standard deviation of the online exploration in that iteration."""
        return self.explore_std * iteration**-self.decay if iteration else self.priming_std

    def check_size(self, iterations: int, advice: str = "lower iterations or data.T") -> None:
        """Refuse a run whose rollouts or seeds would have too many transitions."""
        digits = math.log10(self.T) + (iterations - 1) * math.log10(2)
        if self.growth != "double":
            digits = math.log10(max(self.length(iterations), 1))
        if digits > math.log10(MAX_STEPS):
            raise InputError(
                f"with data.growth={self.growth}, epoch {iterations:,} has about "
                f"{10 ** (digits % 1):.1f}e{int(digits)} steps; the limit is {MAX_STEPS:,}: "
                f"{advice}"
            )
        if self.samples(iterations) > MAX_TRANSITIONS:
            raise InputError(
                f"each seed has {self.samples(iterations):.1e} transitions, past the limit of "
                f"10¹⁵: {advice}"
            )


def check_dimension(n: int, m: int) -> None:
    """Refuse more states and inputs than learning takes."""
    if n + m > MAX_DIMENSION:
        raise InputError(
            f"{n} states and {m} inputs are too many: learning takes {MAX_DIMENSION} in all"
        )
