"""Learn LQR controllers from data for linear systems with multiplicative noise. Always u = Kx.

The names below are the public API (see docs/python.md). They load on first use, so that the command
line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mnlqr_cli import moved as moved

__version__ = "0.5.0"
__all__ = [
    "Batch",
    "Controller",
    "Fit",
    "InputError",
    "Learner",
    "MnlqrError",
    "NotConvergedError",
    "NotStabilizableError",
    "OnlineLearner",
    "Rerun",
    "Scores",
    "Servo",
    "Simulator",
    "SingleBatch",
    "SingleLearner",
    "Solution",
    "State",
    "Status",
    "System",
    "Weighting",
    "export",
    "fit",
    "load",
    "load_system",
    "make_system",
    "plot",
    "rerun",
    "resume",
    "run",
    "score",
    "solve",
    "summary",
    "svec",
    "svec_outer",
    "svec_size",
    "trace",
    "unsvec",
]

if TYPE_CHECKING:
    from mnlqr_cli.api import (
        Batch,
        Controller,
        Fit,
        InputError,
        Learner,
        MnlqrError,
        NotConvergedError,
        NotStabilizableError,
        OnlineLearner,
        Rerun,
        Scores,
        Servo,
        Simulator,
        SingleBatch,
        SingleLearner,
        Solution,
        State,
        Status,
        System,
        Weighting,
        export,
        fit,
        load,
        load_system,
        make_system,
        plot,
        rerun,
        resume,
        run,
        score,
        solve,
        summary,
        svec,
        svec_outer,
        svec_size,
        trace,
        unsvec,
    )
else:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'mnlqr_cli' has no attribute {name!r}")
        return getattr(import_module("mnlqr_cli.api"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
