"""What differs on Windows. A test is skipped only by a mark of this file, which names the lack."""

import ctypes
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

IS_WINDOWS = os.name == "nt"
IS_WINE = IS_WINDOWS and hasattr(ctypes.windll.ntdll, "wine_get_version")
KILLED = 1 if IS_WINDOWS else -signal.SIGKILL  # the exit status

# On Windows one process cannot signal another, so the script raises each signal that a file names.
RAISER = """
import pathlib, signal, threading, time

def raise_signals():
    while True:
        time.sleep(0.002)
        for path in pathlib.Path().glob("signal.*"):
            path.unlink()
            signal.raise_signal(int(path.suffix[1:]))

threading.Thread(target=raise_signals, daemon=True).start()
"""


def posix_only(what):
    return pytest.mark.skipif(IS_WINDOWS, reason=f"Windows has no {what}")


def not_under_wine(what):
    return pytest.mark.skipif(IS_WINE, reason=f"Wine has no {what}")


def stoppable(script, *arguments):
    """A Python process to which `send` can send a signal."""
    command = [sys.executable, "-c", RAISER + script if IS_WINDOWS else script, *arguments]
    return subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8")


def send(process, number):
    if IS_WINDOWS:
        Path("draft").touch()
        Path("draft").rename(f"signal.{int(number)}")
    else:
        process.send_signal(number)
