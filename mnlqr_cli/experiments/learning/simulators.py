"""Checks of a user's simulator, for the mistakes that would give wrong rows in silence."""

from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from mnlqr_cli.core.data.exploration import Exploration
from mnlqr_cli.core.data.rollouts import MEMBERS
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.core.data.simulator import Simulator
from mnlqr_cli.core.data.source import Source
from mnlqr_cli.errors import MnlqrError

TRIAL_ROLLOUTS, TRIAL_STEPS = 7, 20  # few enough to take no time
ROUNDING = 1e-6  # of the largest signal: BLAS rounds a row by how many there are, and chaos adds
SIMILAR = 0.75  # difflib's ratio from which a name counts as a misspelling


def misspelt_members(simulator: Simulator) -> Iterator[str]:
    """Yield a warning for each function whose name is close to one that the runner calls.

    A function named `steps`, for example, would leave the system's own `step` in place.
    """
    kind = type(simulator)
    functions = [name for name in dir(kind) if callable(getattr(kind, name, None))]
    for member in MEMBERS:
        others = [name for name in functions if name not in MEMBERS]
        close = get_close_matches(member, others, n=1, cutoff=SIMILAR)
        if close and getattr(kind, member) is getattr(Simulator, member):
            yield f"{kind.__name__}.{close[0]} is not called by the runner: did you mean {member}?"


def check_independence(source: Source) -> None:
    """Refuse a simulator whose rollouts of one seed differ between running alone and in a batch."""
    function = source.data.exploration_function
    if type(source.simulator) is not Simulator and source.kernel is None and not _repeats(source):
        raise MnlqrError(
            f"{type(source.simulator).__name__} gave different rollouts for the same seed. In "
            "start, step and measure, draw from `random` alone and for all rows, keep all that "
            "changes in the state, and let no row depend on another"
        )
    if function and not _repeats(source, source.exploration):
        raise MnlqrError(
            f"{function} gave different inputs for the same seed. Let them depend on `step` and "
            "on `random` alone, and let no row depend on another"
        )


def _repeats(source: Source, exploration: Exploration | None = None) -> bool:
    """Return whether seed 0 has the same short rollouts alone as among others."""
    r_x, r_nu = source.data.r_x or 1.0, source.data.r_nu or 1.0
    # A user's function may be defined only for the steps that a rollout has.
    steps = min(TRIAL_STEPS, source.data.T) if exploration else TRIAL_STEPS
    data = DataSettings("on_policy", TRIAL_ROLLOUTS, steps, r_x, r_nu)
    trials = (Source(source.simulator, data, seeds, 1, exploration) for seeds in ([0], [1, 2, 0]))
    alone, among = (each.batch(1, each.fixed_gains).trajectories()[-1] for each in trials)
    largest = np.abs(alone[np.isfinite(alone)]).max(initial=0)
    return np.allclose(alone, among, rtol=0, atol=ROUNDING * largest, equal_nan=True)
