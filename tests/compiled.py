"""An exported header, compiled strictly and called from Python."""

import ctypes
import shutil
import subprocess
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

import mnlqr_cli

COMPILER = shutil.which("cc")
STRICT = [
    "-Wall",
    "-Wextra",
    "-Werror",
    "-pedantic",
    "-Wshadow",
    "-Wconversion",
    "-Wdouble-promotion",
    "-O2",
]
WRAPPER = """#include "loop.h"
static loop_state state;
void reset(const float *x, const float *u) { loop_reset(&state, x, u); }
void step(const float *x, const float *r, float *u) { loop_step(&state, x, r, u); }
"""


class CompiledServo:
    def __init__(self, fit, *flags):
        folder = Path(mkdtemp(dir=".")).resolve()
        mnlqr_cli.export(fit, folder / "loop.h")
        (folder / "loop.c").write_text(WRAPPER, "utf-8")
        command = [COMPILER, "-std=c99", *STRICT, *flags, "-fPIC"]
        subprocess.run([*command, "-c", "loop.c"], cwd=folder, check=True)
        subprocess.run([COMPILER, "-shared", "loop.o", "-o", "loop.so"], cwd=folder, check=True)
        self._library, self._inputs = ctypes.CDLL(folder / "loop.so"), len(fit.inputs)

    def reset(self, x, u):
        self._library.reset(_floats(x), _floats(u))

    def step(self, x, setpoint=None):
        u = _floats(np.zeros(self._inputs))
        self._library.step(_floats(x), None if setpoint is None else _floats(setpoint), u)
        return np.array(u[:])


def _floats(values):
    return (ctypes.c_float * np.size(values))(*np.ravel(values))
