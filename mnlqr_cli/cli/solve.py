"""mnlqr solve"""

import os
from argparse import Namespace
from pathlib import Path

import numpy as np

from mnlqr_cli.cli.solution import solution_document, solution_report
from mnlqr_cli.cli.terminal import show
from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.catalog.files import SUFFIXES, read_description
from mnlqr_cli.core.catalog.loading import load_system
from mnlqr_cli.core.riccati.single import solve
from mnlqr_cli.core.systems.matrices import matrix, numbers
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.core.systems.unmarked import hinting_at_continuous
from mnlqr_cli.errors import InputError, about, quote
from mnlqr_cli.support.output.formats import to_json


def command(arguments: Namespace) -> None:
    system = load_system(arguments.system, **dict(map(_change, arguments.changes)))
    gain = None if arguments.gain is None else _gain(arguments.gain, system)
    with about(arguments.system), hinting_at_continuous(system):
        document = solution_document(system, solve(system, arguments.solver), gain)
    if arguments.json:
        print(to_json(document))
    else:
        show(*solution_report(document))


def _change(text: str) -> tuple[str, str | None]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{quote(text)} is no change: write KEY=VALUE, such as R=10")
    return key.removeprefix("system."), None if value == "null" else value


def _gain(text: str, system: System) -> Array:
    """Return the gain of --gain, which is a matrix or a file with the key K."""
    if not (text.lower().endswith(SUFFIXES) or os.path.isfile(text)):  # noqa: PTH113
        return matrix(text, "--gain", system.m, system.n)
    with about(text):
        document = read_description(Path(text), ["K"])
        if "K" not in document:
            raise InputError("there is no key K, as `mnlqr fit --json` writes it")
        K = np.atleast_2d(numbers(document["K"], "K"))
        fitted = document.get("system")
        # A fit's K leaves out the states of its model's memory, which come last.
        if isinstance(fitted, dict) and len(numbers(fitted.get("A"), "A")) == system.n > K.shape[1]:
            K = np.pad(K, ((0, 0), (0, system.n - K.shape[1])))
    return matrix(K, "--gain", system.m, system.n)
