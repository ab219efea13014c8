"""Printing results to stdout, and progress to stderr."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path

from rich.console import Console
from rich.table import Table

from mnlqr_cli.errors import printable, shell_word
from mnlqr_cli.support.process import stops

log = logging.getLogger(__name__)

LINE_SECONDS = 5.0


def terminal_width() -> int:
    """A pipe has no width, unless COLUMNS gives one."""
    return Console().width if sys.stdout.isatty() or "COLUMNS" in os.environ else 1000


def show(*items: str | Table) -> None:
    """Tables fit the terminal. Text is printed as it is: never wrapped, never read as markup."""
    console = Console(width=terminal_width(), highlight=False)
    for item in items:
        if isinstance(item, Table):
            console.print(item)
        else:
            print(printable(item))


def resumable(folder: Path) -> AbstractContextManager[None]:
    advice = f"The work so far is saved. Go on with: mnlqr resume {shell_word(folder)}"
    return stops.on_stop(lambda: log.info(advice))


@contextmanager
def progress(title: str, quiet_seconds: float = 0) -> Iterator[Callable[[float], None]]:
    """A function to report the share done to: a bar on a terminal, and else a line now and then.

    Nothing shows before `quiet_seconds` have passed.
    """
    start = time.monotonic()
    with ExitStack() as stack:
        shown = [stack.enter_context(_display(title, start))] if quiet_seconds == 0 else []

        def report(share: float) -> None:
            if not shown and time.monotonic() >= start + quiet_seconds:
                shown.append(stack.enter_context(_display(title, start)))
            if shown:
                shown[0](share)

        yield report


@contextmanager
def _display(title: str, start: float) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield _plain_progress(title, start)
        return
    from rich import progress as bars

    columns = (bars.TextColumn(title, markup=False), bars.BarColumn(), bars.TaskProgressColumn())
    times = (bars.TimeElapsedColumn(), "left:", bars.TimeRemainingColumn())
    bar = bars.Progress(*columns, *times, console=Console(stderr=True), transient=True)
    with stops.on_stop(bar.stop), bar:  # A bar hides the cursor.
        task = bar.add_task(title, total=1)
        yield _at_most_every(0.1, lambda share: bar.update(task, completed=share))


def _plain_progress(title: str, start: float) -> Callable[[float], None]:
    # The pace is taken from the first report on, which follows any compile.
    first: list[float] = []

    def report(share: float) -> None:
        now = time.monotonic()
        first[:] = first or (now, share)
        line = f"{title}: {int(100 * share)}% after {timedelta(seconds=round(now - start))}"
        if first[1] < share < 1:
            left = (now - first[0]) * (1 - share) / (share - first[1])
            line += f", {timedelta(seconds=round(left))} left"
        log.info(line)

    return _at_most_every(LINE_SECONDS, report)


def _at_most_every(seconds: float, report: Callable[[float], None]) -> Callable[[float], None]:
    due = time.monotonic() + min(seconds, 1.0)  # The first sign of life comes early.

    def throttled(share: float) -> None:
        nonlocal due
        if share >= 1 or time.monotonic() >= due:
            report(share)
            due = time.monotonic() + seconds

    return throttled
