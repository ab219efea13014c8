"""What `fit` returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.estimation.plausible import GainRange
from mnlqr_cli.core.systems.controller import Controller
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.rigs.fitting.assessment.behaviour import ServoResponse
from mnlqr_cli.rigs.fitting.assessment.margins import Margins
from mnlqr_cli.rigs.fitting.assessment.prediction import Prediction
from mnlqr_cli.rigs.fitting.assessment.residuals import Residuals
from mnlqr_cli.rigs.fitting.assessment.response import ClosedLoop
from mnlqr_cli.rigs.fitting.verdict import Count
from mnlqr_cli.rigs.servo import Servo


class Disturbances(NamedTuple):
    """With them, the fitted system is s₊ = As + Bu + Ed, for d less `rest` and `delays` late."""

    names: list[str]
    E: Array
    rest: Array
    delays: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Fit:
    """A gain for u = Kx, or for u − ū = K(x − x̄) around an operating point. Intervals are 90%."""

    method: str
    K: Array
    K_interval: tuple[Array, Array]  # for the optimal gain
    spectral_radius: float  # of the second moments under K
    spectral_radius_interval: tuple[float, float]
    stability_shown: bool  # whether K is stable on all the plants that the data allow
    transitions: int
    dropped: dict[str, int]  # by cause
    operating_point: Array | None  # (x̄, ū)
    states: list[str]
    inputs: list[str]
    warnings: list[str]
    residuals: Residuals = field(repr=False)
    reasons: list[str]  # why K's stability is not shown
    controller: Controller  # with a memory if that helps, and else K
    controller_reasons: list[str]
    system: System = field(repr=False)  # the fitted model, with the states of its memory last
    delays: tuple[int, ...]  # of each input in that model, in steps
    hidden_states: int
    sensor_noise: bool  # whether the past helps to tell the logged states
    slight_memory: bool  # whether the model has no memory, though the data do not rule one out
    looked_back: int  # steps, in the search for those
    static_cost: float  # of K over the controller's, on the fitted model
    prediction: Prediction | None = field(repr=False)
    count: Count  # of the plants that K stabilizes
    controller_count: Count
    margins: Margins | None  # the controller's, on the fitted model; None if not stable
    delay_range: tuple[tuple[int, int], ...]  # of each input, over all plausible structures
    least_hidden_states: int  # over those
    step: float | None  # the sampling time, also where its unit is not known
    servo: Servo  # the whole loop around that controller, in the log's own units
    servo_reasons: list[str]
    servo_count: Count
    servo_margins: Margins | None
    closed_loop: ClosedLoop = field(repr=False)
    servo_response: ServoResponse | None = None  # None unless it tracks, and is stable on the model
    coloured_noise: bool = False  # whether the noise has dynamics that are kept out of the plant
    disturbances: Disturbances | None = None
    gain_range: GainRange = None  # of each input, over the model's, if it varies with the level

    def response(self) -> Array:
        """x after a pulse on the inputs: its 5%, best and 95% path, (3, T, n)."""
        return self.closed_loop.pulse_band()
