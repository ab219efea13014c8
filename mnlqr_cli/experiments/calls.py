"""`run` and `resume`, as they are exported."""

from __future__ import annotations  # It keeps the signatures short in `help`.

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from mnlqr_cli.core.data.simulator import Simulator
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.errors import MnlqrError, printable
from mnlqr_cli.experiments.planning import reproduction
from mnlqr_cli.experiments.planning.given import GivenCode
from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.report.frames import tagged_rows
from mnlqr_cli.experiments.report.origins import find_stored
from mnlqr_cli.experiments.reproducing.finishing import is_paper, run_paper, write_report
from mnlqr_cli.experiments.running.resume import prepare_resume
from mnlqr_cli.experiments.running.reuse import take_rows
from mnlqr_cli.experiments.running.runner import Failures, OnProgress, execute, new_run
from mnlqr_cli.experiments.running.stock import Stock
from mnlqr_cli.experiments.running.trials import warn_of_faults
from mnlqr_cli.experiments.store.folders import locked
from mnlqr_cli.experiments.store.plan import Plan
from mnlqr_cli.methods.base import Learner
from mnlqr_cli.support.output import progress as display

log = logging.getLogger(__name__)

QUIET_SECONDS = 1.0  # A shorter run shows no progress.

Folder = str | PathLike[str]
Method = str | type[Learner]
Plant = str | type[Simulator]
Metric = str | Callable[..., Any]


def run(
    *overrides: str,
    method: Method | Sequence[Method] | None = None,
    observers: Method | Sequence[Method] | None = None,
    simulator: Plant | Sequence[Plant] | None = None,
    metrics: Metric | Sequence[Metric] | None = None,
    system: System | None = None,
    config_dir: Folder | None = None,
    reuse: Folder | Sequence[Folder] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run an experiment or a sweep, as `mnlqr run` does, and return its rows.

    Nothing stays on disk unless "output_dir=..." is among the overrides. With it, an interrupted
    run is saved, and `resume` finishes it.

    Parameters
    ----------
    *overrides : str
        Those of the command line, such as "data.M=10" or "seed=range(25)".
    method : str, subclass of Learner, or a list of them, optional
        A list is a sweep. A class's name is the method's name, and its fields are options, as in
        "method.horizon=5,10".
    observers : as `method`, optional
        More methods, which learn from the same transitions.
    simulator : str, subclass of Simulator, or a list of them, optional
        What makes the data. A list is a sweep.
    metrics : str, function, or a list of them, optional
        Further columns. A function takes (system, state) and returns a number for each seed. Its
        name is that of its column.
    system : System, optional
        The plant and the cost, from `make_system` or `load_system`.
    config_dir : str or Path, optional
        A folder with your own config groups.
    reuse : str, Path, or a list of them, optional
        Folders of earlier runs. The rows that they have are copied, and not computed.
    progress : bool, optional
        Whether to show the progress, and what was reused. By default only a notebook does.

    Returns
    -------
    pandas.DataFrame
        A row for each method, seed and iteration, which `summary` and `plot` take. The column
        `gain` holds K row by row, for u = Kx.

    Raises
    ------
    InputError
        If an argument is wrong. Nothing has run then.
    MnlqrError
        If a job has failed.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> rows = mnlqr.run("iterations=3", "seed=range(2)", method=["pi", "si"])
    >>> len(rows)
    16
    """
    folder = Path(config_dir) if config_dir else None
    given = GivenCode(
        folder, method=method, observers=observers, simulator=simulator, metrics=metrics
    )
    sweep = Sweep(overrides, folder, system, given)
    plan = sweep.plan()
    earlier = [reuse] if isinstance(reuse, str | PathLike) else reuse or []
    stock = Stock([Path(each) for each in earlier], sweep.output_dir)
    is_kept = sweep.output_dir is not None
    with (
        TemporaryDirectory() as scratch,
        new_run(plan, sweep.output_dir or Path(scratch)) as (folder, plan),
        _resumable(folder) if is_kept else nullcontext(),
    ):
        for line in take_rows(folder, plan, stock):
            _say(line, progress)
        _finish(folder, plan, progress)
        return tagged_rows(find_stored([folder]), is_kept)


def resume(folder: Folder, *overrides: str, progress: bool | None = None) -> pd.DataFrame:
    """Finish or extend a stored run, as `mnlqr resume` does, and return all of its rows.

    This executes the Python files in the run's `source/`. Read them first if you do not trust them.
    A class from a notebook's cell goes on as it was when the run began.

    Parameters
    ----------
    folder : str or Path
        The folder of one run, or of `mnlqr reproduce`.
    *overrides : str
        "iterations=N", "seed=range(N)", "threads=N" or "hydra/launcher=NAME".
    progress : bool, optional
        Whether to show the progress. By default only a notebook does.

    Returns
    -------
    pandas.DataFrame
        A row for each method, seed and iteration, as from `load`.

    Raises
    ------
    InputError
        If the folder holds no run, or an override cannot be changed.
    MnlqrError
        If a job has failed.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> rows = mnlqr.run("iterations=2", "output_dir=first")
    >>> mnlqr.resume("first", "iterations=4").iteration.tolist()
    [0, 1, 2, 3, 4]
    """
    folder = Path(folder)
    has_paper = is_paper(folder, overrides)
    with locked(folder), _resumable(folder):
        if has_paper:
            from mnlqr_cli.experiments.reproducing.paper import write_paper

            _raise_any(run_paper(folder, overrides, partial(_progress, is_shown=progress)))
            write_paper(folder, reproduction.is_quick(folder))
        else:
            _finish(folder, prepare_resume(folder, overrides), progress)
            write_report(folder, lambda path: _say(f"Wrote {path}", progress))
        return tagged_rows(find_stored([folder]))


def _finish(folder: Path, plan: Plan, is_shown: bool | None) -> None:
    """Run the jobs that are left, and raise an error if any fails."""
    with _progress("run", is_shown) as report:
        _raise_any(execute(folder, plan, report))
    warn_of_faults(folder, plan)


def _raise_any(failures: Failures) -> None:
    if failures:
        raise MnlqrError("; ".join(f"{job} failed: {why}" for job, why in failures.items()))


def _progress(title: str, is_shown: bool | None) -> AbstractContextManager[OnProgress]:
    if _shows(is_shown):
        return display.progress(title, QUIET_SECONDS)
    return nullcontext(lambda share: None)


def _say(line: str, is_shown: bool | None) -> None:
    if _shows(is_shown):
        print(printable(line))
    else:
        log.info(line)


def _shows(is_shown: bool | None) -> bool:
    return display.is_in_notebook() if is_shown is None else is_shown


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    """Add to an interrupt in this block the call that resumes the run."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        call = f"mnlqr_cli.resume({str(folder)!r})"
        interrupt.add_note(f"The work so far is saved. Go on with: {call}")
        raise
