"""Obeying Ctrl-C and SIGTERM wherever they land.

A KeyboardInterrupt is lost if it is raised in an import, a finalizer or a library that swallows it.
So the command line raises none. A thread of its own hears the signal, runs the actions that were
registered with `on_stop`, and ends the process. In a host program the signals stay the host's, and
the same actions run when its KeyboardInterrupt passes by.
"""

import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

INTERRUPTED = 130

# SIGBREAK is Windows' Ctrl-Break.
_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)
]
_actions: list[Callable[[], object]] = []
_lock = threading.RLock()
_stopper: threading.Thread | None = None


def listen() -> None:
    """Take over those signals. The second one to arrive ends the process without the actions."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    for number in _SIGNALS:
        signal.signal(number, lambda *_: None)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_leave_to_the_system)
    threading.Thread(target=_hear, args=[reader], daemon=True).start()


@contextmanager
def held() -> Iterator[None]:
    """Make a stop wait until this block has ended. Once a stop has begun, no such block starts."""
    with _lock:
        yield


@contextmanager
def on_stop(action: Callable[[], object]) -> Iterator[None]:
    """Run `action` if the process is stopped during this block. Inner blocks go first."""
    with held():
        _actions.append(action)
    try:
        yield
    except KeyboardInterrupt:
        action()
        raise
    finally:
        with held():
            _actions.remove(action)


def _hear(reader: socket.socket) -> None:
    global _stopper
    while True:
        if reader.recv(1)[0] in _SIGNALS:
            if _stopper is not None:
                os._exit(INTERRUPTED)
            _stopper = threading.Thread(target=_stop)
            _stopper.start()


def _stop() -> None:
    with _lock:
        for action in [*reversed(_actions), sys.stdout.flush]:
            with suppress(Exception):  # As on a full disk: what was saved before still stands.
                action()
        os._exit(INTERRUPTED)


def _leave_to_the_system() -> None:
    signal.set_wakeup_fd(-1)
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)
