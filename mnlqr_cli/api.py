"""The public API: thin functions over the layers below, and the names that it re-exports."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from mnlqr_cli.core.algebra.svec import svec as svec
from mnlqr_cli.core.algebra.svec import svec_outer as svec_outer
from mnlqr_cli.core.algebra.svec import svec_size as svec_size
from mnlqr_cli.core.algebra.svec import unsvec as unsvec
from mnlqr_cli.core.catalog.loading import load_system as load_system
from mnlqr_cli.core.data.batch import Batch as Batch
from mnlqr_cli.core.data.batch import Weighting as Weighting
from mnlqr_cli.core.data.simulator import Simulator as Simulator
from mnlqr_cli.core.data.single import SingleBatch as SingleBatch
from mnlqr_cli.core.data.transitions import from_arrays
from mnlqr_cli.core.riccati.single import Solution as Solution
from mnlqr_cli.core.riccati.single import solve as solve
from mnlqr_cli.core.scores.gains import Scores as Scores
from mnlqr_cli.core.scores.gains import score_gain
from mnlqr_cli.core.systems.controller import Controller as Controller
from mnlqr_cli.core.systems.description import build_system
from mnlqr_cli.core.systems.matrices import matrix
from mnlqr_cli.core.systems.system import System as System
from mnlqr_cli.errors import InputError as InputError
from mnlqr_cli.errors import MnlqrError as MnlqrError
from mnlqr_cli.errors import NotConvergedError as NotConvergedError
from mnlqr_cli.errors import NotStabilizableError as NotStabilizableError
from mnlqr_cli.errors import about
from mnlqr_cli.experiments.calls import resume as resume
from mnlqr_cli.experiments.calls import run as run
from mnlqr_cli.experiments.report.calls import load as load
from mnlqr_cli.experiments.report.calls import plot as plot
from mnlqr_cli.experiments.report.calls import summary as summary
from mnlqr_cli.experiments.report.selection import Where
from mnlqr_cli.experiments.running import rerun as rerunning
from mnlqr_cli.experiments.running.rerun import Rerun as Rerun
from mnlqr_cli.experiments.tracing import call as tracing
from mnlqr_cli.methods.base import Learner as Learner
from mnlqr_cli.methods.base import State as State
from mnlqr_cli.methods.base import Status as Status
from mnlqr_cli.methods.single import SingleLearner as SingleLearner
from mnlqr_cli.rigs.fitting.fit import fit_transitions
from mnlqr_cli.rigs.fitting.log.garbage import without_garbage
from mnlqr_cli.rigs.fitting.options import FitOptions
from mnlqr_cli.rigs.fitting.result import Fit as Fit
from mnlqr_cli.rigs.online.learner import OnlineLearner as OnlineLearner
from mnlqr_cli.rigs.report.header import write_header
from mnlqr_cli.rigs.servo import Servo as Servo


def make_system(
    A: Any,
    B: ArrayLike | None = None,
    *,
    modes: Sequence[Mapping[str, Any]] = (),
    **keys: Any,
) -> System:
    """A system from A and B, or from a python-control `StateSpace` in their place.

    `modes` and the other keys, such as Q, R and K0, are those of a system file.
    """
    if B is None and hasattr(A, "dt"):
        if not (hasattr(A, "B") and (A.dt or (A.dt == 0 and "dt" in keys))):
            raise InputError("the plant must be a discrete-time StateSpace, or come with dt=STEP")
        timing = {"continuous": True} if A.dt == 0 else {} if A.dt is True else {"Ts": A.dt}
        A, B, keys = A.A, A.B, timing | keys
    return build_system({"A": A, "B": B, "modes": modes} | keys)


def score(system: System, K: ArrayLike) -> Scores:
    """The suboptimality, gain error and spectral radius of u = Kx on a known system."""
    scores = score_gain(system, solve(system), matrix(K, "K", system.m, system.n))
    return Scores(*(value[()] for value in scores))


def rerun(folder: str | Path, out: str | Path | None = None) -> Rerun:
    """Compute a stored run again, with its stored plan and code, and compare the rows.

    This executes the Python files in the run's `source/`. Read them first if you do not trust them.

    Parameters:
        folder: The folder of one run. It is only read.
        out: A new folder for the new rows. Without it, nothing stays on disk.

    Returns:
        A `Rerun`. Its `agrees` says whether the rows agree, and its `difference` where they first
        do not.

    Raises:
        InputError: If `out` already holds results, or the run lacks a file that it needs.
    """
    with TemporaryDirectory() as scratch:
        return rerunning.rerun(Path(folder), Path(out or scratch))


def trace(
    folder: str | Path,
    seed: int | None = None,
    *,
    out: str | Path | None = None,
    where: Where = None,
    iteration: int | None = None,
) -> pd.DataFrame:
    """Replay one seed of a stored run, and return its states and inputs.

    This executes the Python files in the run's `source/`. Read them first if you do not trust them.

    Parameters:
        folder: A run, or a folder above some runs. It is only read.
        seed: It is needed if the run has several.
        out: A new file for the table (.csv, .tsv, .parquet) or for a figure (.png, .pdf, .svg).
        where: Values of config keys that choose one point of a sweep, as in {"method": "ce"}.
        iteration: Only the rollouts of that iteration.

    Returns:
        A row for each transition, with the columns `iteration`, `trajectory`, `time`, the true
        states `x1`, …, and the inputs `u1`, …. Under a sensor, `y1`, … are what it has measured.

    Raises:
        InputError: If the arguments choose no stored seed or several, if the table would pass its
            limit of 20 million values, or if `out` exists.
    """
    return tracing.trace(Path(folder), seed, None if out is None else Path(out), where, iteration)


def fit(
    x: ArrayLike,
    u: ArrayLike,
    x_next: ArrayLike | None = None,
    *,
    method: str = "robust_si",
    Q: ArrayLike | str = 1,
    R: ArrayLike | str = 1,
    N: ArrayLike | None = None,
    operating_point: ArrayLike | None = None,
    memory: int | str = "auto",
    delay: int | str = "auto",
    track: Sequence[int] | int | None = None,
    limits: tuple[ArrayLike, ArrayLike] | None = None,
    stiffness: float = 1.0,
    disturbances: ArrayLike | None = None,
) -> Fit:
    """`mnlqr fit` on arrays with one transition in each row; without `x_next`, on one trajectory.

    Read the result's `stability_shown`, `reasons` and `warnings` before you use its gain.
    """
    options = FitOptions(method, Q, R, N, operating_point, memory, delay, track, limits, stiffness)
    return fit_transitions(without_garbage(from_arrays(x, u, x_next, disturbances)), options)


def export(fit: Fit, path: str | Path) -> None:
    """Write `fit.servo` to a new C header, as `mnlqr fit --export` does."""
    with about(path):
        write_header(fit, Path(path))
