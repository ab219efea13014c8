"""Running a subcommand, and turning its failures into messages and exit statuses."""

import logging
import os
import sys
from contextlib import suppress
from importlib import import_module

from mnlqr_cli.cli.parser import parse
from mnlqr_cli.errors import InputError, MnlqrError, printable
from mnlqr_cli.support.process import stops

FAILED = 1  # exit status
BAD_INPUT = 2  # exit status, as argparse gives it

log = logging.getLogger("mnlqr_cli")


def dispatch(argv: list[str]) -> int:
    """Run the subcommand that the arguments name, and return the exit status."""
    log.handlers = [_Messages()]
    log.propagate = False
    log.setLevel(logging.INFO)
    try:
        with stops.on_stop(lambda: log.info("Interrupted.")):
            arguments = parse(argv)
            status = import_module(f"mnlqr_cli.cli.{arguments.command}").command(arguments)
            sys.stdout.flush()
        return int(status or 0)
    except KeyboardInterrupt:
        return stops.INTERRUPTED
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (MnlqrError, OSError, MemoryError) as error:
        log.error(str(error) or "out of memory")
        if any(word.startswith("'") for word in argv):
            log.info("Your shell has passed single quotes on, as cmd.exe does. Use double quotes.")
        return BAD_INPUT if isinstance(error, InputError) else FAILED


class _Messages(logging.Handler):
    """Writes to whatever stderr is now, since a progress bar replaces it."""

    def __init__(self) -> None:
        super().__init__()
        self._warnings: set[str] = set()  # Each is given once, however many figures it concerns.

    def emit(self, record: logging.LogRecord) -> None:
        """Print a message to stderr. A warning that was given before is skipped."""
        if record.levelno == logging.WARNING:
            if record.getMessage() in self._warnings:
                return
            self._warnings.add(record.getMessage())
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        with suppress(OSError):
            print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)
