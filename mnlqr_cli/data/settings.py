"""How rollouts are generated: the paper's section on data generation."""

import math
from bisect import bisect_left
from dataclasses import dataclass

from mnlqr_cli.errors import InputError

MAX_DIMENSION = 50  # states plus inputs: the sums grow with its fourth power
MAX_STEPS = 10**9  # of one rollout, which cannot be saved halfway
MAX_TRANSITIONS = 10**15  # of one seed
MODES = ("off_policy", "on_policy", "continuous", "perturbed", "online")
GROWTHS = ("linear", "double", "none")


@dataclass(frozen=True)
class DataSettings:
    """An iteration has M rollouts of T transitions under u = (K + U) x + ν.

    Online, there is one trajectory, and ν is Gaussian. Iteration 0 is the priming, under K0. Then
    the state restarts at 0, and iteration k is epoch k.
    """

    mode: str  # one of MODES
    M: int = 1
    T: int = 1
    r_x: float = 0.0  # x₀ is uniform in the ball of this radius
    r_nu: float = 0.0  # ν is uniform in the ball of this radius, drawn at every step
    r_U: float = 0.0  # U is uniform on the Frobenius sphere of this radius, drawn once a rollout

    priming: int = 0  # steps
    priming_std: float = 0.0
    growth: str = "none"  # epoch k has kT steps if `linear`, and 2ᵏ⁻¹T if `double`
    explore_std: float = 0.0  # ν has the deviation explore_std · k^(−decay) in epoch k
    decay: float = 0.0

    @property
    def is_online(self) -> bool:
        return self.mode == "online"

    @property
    def on_policy(self) -> bool:
        """Whether K is the learner's latest gain rather than K0."""
        return self.mode != "off_policy"

    @property
    def carries_states(self) -> bool:
        """Whether rollouts go on from where the last iteration's ended."""
        return self.mode in ("continuous", "online")

    def length(self, iteration: int) -> int:
        """The transitions of each rollout."""
        if not self.is_online:
            return self.T
        return self.steps(iteration) - self.steps(iteration - 1) if iteration else self.priming

    def steps(self, iterations: int) -> int:
        """The transitions of one rollout in each of that many iterations, without the priming."""
        if self.growth == "linear":
            return self.T * iterations * (iterations + 1) // 2
        return self.T * (2**iterations - 1 if self.growth == "double" else iterations)

    def samples(self, iterations: int) -> int:
        """All the transitions that a learner has seen by then."""
        return self.priming + self.M * self.steps(iterations)

    def samples_from(self, least: float) -> int:
        """The samples at the end of the first iteration that has that many."""
        upper = 1
        while self.samples(upper) < least:
            upper *= 2
        return self.samples(bisect_left(range(upper), least, key=self.samples))

    def deviation(self, iteration: int) -> float:
        """Of the online exploration."""
        return self.explore_std * iteration**-self.decay if iteration else self.priming_std

    def check_size(self, iterations: int) -> None:
        digits = math.log10(self.T) + (iterations - 1) * math.log10(2)
        if self.growth != "double":
            digits = math.log10(self.length(iterations))
        if digits > math.log10(MAX_STEPS):
            raise InputError(
                f"with data.growth={self.growth}, epoch {iterations:,} has about "
                f"{10 ** (digits % 1):.1f}e{int(digits)} steps; the limit is {MAX_STEPS:,}: lower "
                "iterations or data.T"
            )
        if self.samples(iterations) > MAX_TRANSITIONS:
            raise InputError(
                f"each seed has {self.samples(iterations):.1e} transitions, past the limit of "
                "10¹⁵: lower iterations or data.T"
            )


def check_dimension(n: int, m: int) -> None:
    if n + m > MAX_DIMENSION:
        raise InputError(
            f"{n} states and {m} inputs are too many: learning takes {MAX_DIMENSION} in all"
        )
