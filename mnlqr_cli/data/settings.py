"""How rollouts are generated: the paper's section on data generation."""

from dataclasses import dataclass

from mnlqr_cli.errors import InputError

MAX_DIMENSION = 50  # states plus inputs: the sums grow with its fourth power
MODES = ("off_policy", "on_policy", "continuous", "perturbed")


@dataclass(frozen=True)
class DataSettings:
    """An iteration has M rollouts of T transitions under u = (K + U) x + ν."""

    mode: str  # one of MODES
    M: int
    T: int
    r_x: float  # x₀ is uniform in the ball of this radius
    r_nu: float  # ν is uniform in the ball of this radius, drawn at every step
    r_U: float  # U is uniform on the Frobenius sphere of this radius, drawn once a rollout

    @property
    def on_policy(self) -> bool:
        """Whether K is the learner's latest gain rather than K0."""
        return self.mode != "off_policy"

    @property
    def carries_states(self) -> bool:
        """Whether rollouts go on from where the last iteration's ended."""
        return self.mode == "continuous"


def check_dimension(n: int, m: int) -> None:
    if n + m > MAX_DIMENSION:
        raise InputError(
            f"{n} states and {m} inputs are too many: learning takes {MAX_DIMENSION} in all"
        )
