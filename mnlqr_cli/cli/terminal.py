"""Printing results to stdout."""

import logging
import os
import sys
from contextlib import AbstractContextManager
from pathlib import Path

from rich.console import Console
from rich.table import Table

from mnlqr_cli.errors import printable, shell_word
from mnlqr_cli.support.process import stops

log = logging.getLogger(__name__)


def terminal_width() -> int:
    """Return the width for tables. A pipe has no limit, unless COLUMNS gives one."""
    return Console().width if sys.stdout.isatty() or "COLUMNS" in os.environ else 1000


def show(*items: str | Table) -> None:
    """Print texts and tables.

    Tables fit the terminal. Text is never wrapped, and never read as markup.
    """
    for item in items:
        if isinstance(item, Table):
            Console(width=terminal_width(), highlight=False).print(item)
        else:
            print(printable(item))


def resumable(folder: Path) -> AbstractContextManager[None]:
    """Return a block that, if it is interrupted, prints the command to go on with."""
    advice = f"The work so far is saved. Go on with: mnlqr resume {shell_word(folder)}"
    return stops.on_stop(lambda: log.info(advice))
