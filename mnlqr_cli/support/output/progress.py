"""Showing how far some work has come: on stderr, or in a notebook's cell."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta

from mnlqr_cli.errors import printable
from mnlqr_cli.support.process import stops

LINE_SECONDS = 5.0  # between two lines in a file or a pipe
CELL_SECONDS = 0.5  # between two changes of the one line in a notebook's cell


def is_in_notebook() -> bool:
    """Return whether this process is a Jupyter kernel."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


@contextmanager
def progress(title: str, quiet_seconds: float = 0) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done.

    A terminal gets a bar, and a pipe a line now and then.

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
    """Yield a function that shows the share done: in a notebook, a log file or a terminal."""
    if is_in_notebook():
        yield _at_most_every(CELL_SECONDS, _in_words(title, start, _cell_line()))
        return
    if not sys.stderr.isatty():
        yield _at_most_every(LINE_SECONDS, _in_words(title, start, _print_line))
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.TextColumn(title, markup=False), bars.BarColumn(), bars.TaskProgressColumn())
    times = (bars.TimeElapsedColumn(), "left:", bars.TimeRemainingColumn())
    bar = bars.Progress(*columns, *times, console=Console(stderr=True), transient=True)
    with stops.on_stop(bar.stop), bar:  # A bar hides the cursor.
        task = bar.add_task(title, total=1)
        yield _at_most_every(0.1, lambda share: bar.update(task, completed=share))


def _print_line(line: str) -> None:
    with suppress(OSError):
        print(printable(line), file=sys.stderr, flush=True)


def _cell_line() -> Callable[[str], None]:
    """Return a function that shows a line in the running cell, in the place of its last one."""
    from IPython.display import display

    handle = display({"text/plain": ""}, raw=True, display_id=True)
    return lambda line: handle.update({"text/plain": line}, raw=True)


def _in_words(title: str, start: float, show: Callable[[str], None]) -> Callable[[float], None]:
    """Return a function that shows the share done and the time left as a line of text."""
    # The pace is taken from the first report on, which follows any compile.
    first: list[float] = []

    def report(share: float) -> None:
        now = time.monotonic()
        first[:] = first or (now, share)
        line = f"{title}: {int(100 * share)}% after {timedelta(seconds=round(now - start))}"
        if first[1] < share < 1:
            left = (now - first[0]) * (1 - share) / (share - first[1])
            line += f", {timedelta(seconds=round(left))} left"
        show(line)

    return report


def _at_most_every(seconds: float, report: Callable[[float], None]) -> Callable[[float], None]:
    due = time.monotonic() + min(seconds, 1.0)  # The first sign of life comes early.

    def throttled(share: float) -> None:
        nonlocal due
        if share >= 1 or time.monotonic() >= due:
            report(share)
            due = time.monotonic() + seconds

    return throttled
