"""mnlqr solve"""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from mnlqr_cli.cli.terminal import show
from mnlqr_cli.errors import InputError, about, quote
from mnlqr_cli.model.catalog import load_system
from mnlqr_cli.model.files import SUFFIXES, read_description
from mnlqr_cli.model.matrices import matrix
from mnlqr_cli.model.riccati import solve
from mnlqr_cli.report.formats import to_json
from mnlqr_cli.report.solution import solution_document, solution_report


def command(arguments: Namespace) -> None:
    system = load_system(arguments.system, **dict(map(_change, arguments.changes)))
    gain = None
    if arguments.gain is not None:
        gain = matrix(_gain(arguments.gain), "--gain", system.m, system.n)
    with about(arguments.system):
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


def _gain(text: str) -> Any:
    if not (text.lower().endswith(SUFFIXES) or os.path.isfile(text)):  # noqa: PTH113
        return text
    with about(text):
        document = read_description(Path(text))
        if "K" not in document:
            raise InputError("there is no key K, as `mnlqr fit --json` writes it")
    return document["K"]
