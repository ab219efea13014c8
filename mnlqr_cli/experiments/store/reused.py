"""reused.yaml: which runs a run has taken rows from. It is a record; the run needs none of them."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.store import FORMAT_VERSION
from mnlqr_cli.experiments.store.folders import Run
from mnlqr_cli.experiments.store.manifest import current_versions, read_document, write_document

REUSED = "reused.yaml"


class Taken(NamedTuple):
    """What was taken from one run."""

    folder: str
    rows: dict[str, int]  # how many, by method
    other_packages: list[str]  # those of which that run had another version


def write_taken(run_folder: Path, taken: Sequence[Taken]) -> None:
    """Record what the run in that folder has taken."""
    document = {"format_version": FORMAT_VERSION, "from": [each._asdict() for each in taken]}
    write_document(run_folder / REUSED, document)


def other_packages(run: Run) -> list[str]:
    """Return the packages of which another version than today's has made any of the run's rows."""
    present = current_versions()
    records = [run.plan.versions, *(code.packages for code in run.plan.code if code.packages)]
    names = {name for name in present for record in records if record.get(name) != present[name]}
    with suppress(InputError, KeyError, TypeError):  # Most runs have taken nothing themselves.
        for source in read_document(run.folder / REUSED)["from"]:
            names.update(present.keys() & source["other_packages"])
    return sorted(names)
