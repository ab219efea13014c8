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
    """The fitted effect of k signals d that cannot be commanded: it adds E (d − rest) to s₊.

    Attributes
    ----------
    names : list of str
        The signals' names.
    E : ndarray, (N, k)
        The effect on the N states s of `Fit.system`.
    rest : ndarray, (k,)
        The signals' values at the operating point.
    delays : tuple of int
        The steps by which each signal acts late.
    """

    names: list[str]
    E: Array
    rest: Array
    delays: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` has found in a log of n states and m inputs.

    It has three answers, each with its own verdict. The gain `K` is the best static feedback. The
    `controller` may also have a memory. The `servo` adds setpoints and limits. Stability is *shown*
    if a loop is mean-square stable on 400 plants that are sampled from those that the data allow.
    A `Fit` can be pickled.

    Attributes
    ----------
    method : str
        What designed the gain.
    K : ndarray, (m, n)
        The gain, for u = Kx. Around an operating point (x̄, ū), it is for u − ū = K(x − x̄).
    K_interval : (ndarray, ndarray)
        The ends of a 90% interval for each entry of the optimal gain.
    spectral_radius : float
        The factor by which the model's second moments shrink in a step under K. Below 1 is stable.
    spectral_radius_interval : (float, float)
        A 90% interval for that factor on the true plant.
    stability_shown : bool
        Whether the data show that K is stable.
    reasons : list of str
        Why they do not, and what to record next. It is empty if they do.
    count : Count
        The sampled plants that K stabilizes.
    controller : Controller
        The best controller. It is K itself, unless a memory clearly helps.
    controller_reasons : list of str
        Why the controller's stability is not shown.
    controller_count : Count
        The sampled plants that the controller stabilizes.
    margins : Margins or None
        The controller's gain and delay margins on the model. None if it is unstable there.
    static_cost : float
        K's cost over the controller's, on the model.
    servo : Servo
        The whole loop, in the log's own units.
    servo_reasons : list of str
        Why the servo's stability is not shown.
    servo_count : Count
        The sampled plants that the servo stabilizes.
    servo_margins : Margins or None
        The servo's margins on the model. None if it is unstable there.
    servo_response : ServoResponse or None
        The servo's overshoot, settling time and load error. None unless it tracks and is stable.
    warnings : list of str
        Signs that the log does not suit the model, or that the loop is poor.
    system : System
        The fitted model. The states of its memory come after the n logged ones.
    operating_point : ndarray, (n + m,), or None
        The states and then the inputs from which K measures both. None stands for zero.
    gain_range : (ndarray, ndarray) or None
        Each input's least and largest gain over the model's, if a staircase shows that it varies.
    delays : tuple of int
        Each input's delay in the model, in steps.
    delay_range : tuple of (int, int)
        Each input's least and largest delay, over all models that the data allow.
    hidden_states : int
        The number of the model's states that are not in the log.
    least_hidden_states : int
        The least such number, over all models that the data allow.
    sensor_noise : bool
        Whether earlier rows help to estimate the logged states, as they do under noisy sensors.
    coloured_noise : bool
        Whether the noise has dynamics of its own, such as ripple, which are kept out of the plant.
    slight_memory : bool
        Whether the model has no memory, although the data do not rule one out.
    looked_back : int
        The number of steps over which a delay and hidden states were looked for.
    disturbances : Disturbances or None
        The effect of the signals that cannot be commanded.
    states, inputs : list of str
        The signals' names.
    step : float or None
        The sampling time. It is in seconds if the clock's unit is known.
    transitions : int
        The number of transitions that were used.
    dropped : dict
        The number of transitions that were left out, for each cause.
    prediction : Prediction or None
        How well the model predicts rows to which it was not fitted. Its `fit` is 1 at best.
    residuals : Residuals
        The model's errors on the log, from which the figure is drawn.
    closed_loop : ClosedLoop
        The servo with the sampled plants, from which the figure's responses are drawn.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> x, u, noise = np.random.default_rng(0).normal(size=(3, 2000))
    >>> result = mnlqr.fit(x, u, 0.9 * x + 0.5 * u + 0.01 * noise)
    >>> result.count
    Count(stable=400, plants=400)
    >>> result.system.A.round(2), result.system.B.round(2)
    (array([[0.9]]), array([[0.5]]))
    """

    method: str
    K: Array
    K_interval: tuple[Array, Array]
    spectral_radius: float
    spectral_radius_interval: tuple[float, float]
    stability_shown: bool
    transitions: int
    dropped: dict[str, int]
    operating_point: Array | None
    states: list[str]
    inputs: list[str]
    warnings: list[str]
    residuals: Residuals = field(repr=False)
    reasons: list[str]
    controller: Controller
    controller_reasons: list[str]
    system: System = field(repr=False)
    delays: tuple[int, ...]
    hidden_states: int
    sensor_noise: bool
    slight_memory: bool
    looked_back: int
    static_cost: float
    prediction: Prediction | None = field(repr=False)
    count: Count
    controller_count: Count
    margins: Margins | None
    delay_range: tuple[tuple[int, int], ...]
    least_hidden_states: int
    step: float | None
    servo: Servo
    servo_reasons: list[str]
    servo_count: Count
    servo_margins: Margins | None
    closed_loop: ClosedLoop = field(repr=False)
    servo_response: ServoResponse | None = None
    coloured_noise: bool = False
    disturbances: Disturbances | None = None
    gain_range: GainRange = None

    def response(self) -> Array:
        """Return the states after a pulse on the inputs, measured from the operating point.

        Returns
        -------
        ndarray, (3, T, n)
            The 5% quantile over the sampled plants, the path on the best fit, and the 95% quantile.
        """
        return self.closed_loop.pulse_band()
