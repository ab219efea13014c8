"""The entry point: dispatch, and turning failures into messages and exit statuses."""

import gc
import logging
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module

from mnlqr_cli.cli.parser import parse
from mnlqr_cli.errors import InputError, MnlqrError, printable

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

log = logging.getLogger("mnlqr_cli")


def main() -> None:
    # Matrices here are small, and BLAS's idle threads would spin on the simulator's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    gc.set_threshold(100_000)  # Imports make many objects, and no garbage.
    status = run_command(sys.argv[1:])
    gc.freeze()
    if status == INTERRUPTED:  # All is saved; a compile or a launcher is not worth waiting for.
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


def run_command(argv: list[str]) -> int:
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    try:
        arguments = parse(argv)
        status = import_module(f"mnlqr_cli.cli.{arguments.command}").command(arguments)
        sys.stdout.flush()
        return int(status or 0)
    except KeyboardInterrupt:
        log.info("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (MnlqrError, OSError, MemoryError) as error:
        log.error(str(error) or "out of memory")
        return BAD_INPUT if isinstance(error, InputError) else FAILED


class _Messages(logging.Handler):
    """Writes to whatever stderr is now, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        with suppress(OSError):
            print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)
