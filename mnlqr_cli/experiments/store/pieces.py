"""The pieces of a job whose rows were taken from other runs only in part.

A piece is a job of its own, with some of the seeds and some of the methods. Its folder lies in
`.pieces/` within the job's. When all pieces are finished they are joined, and that folder goes.
With on-policy data, every piece has the steering method.
"""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.store import FORMAT_VERSION
from mnlqr_cli.experiments.store.manifest import read_document, write_document
from mnlqr_cli.experiments.store.plan import Job

PIECES = ".pieces"
_LIST = "pieces.yaml"


class Cut(NamedTuple):
    """The methods and the seeds of one piece."""

    methods: list[str]
    seeds: list[int]


def write_pieces(run_folder: Path, job: Job, cuts: Sequence[Cut]) -> list[Job]:
    """Record that the job is cut in this way, and return its pieces."""
    folder = run_folder / job.name / PIECES
    folder.mkdir(parents=True)
    document = {"format_version": FORMAT_VERSION, "pieces": [cut._asdict() for cut in cuts]}
    write_document(folder / _LIST, document)
    return _as_jobs(job, cuts)


def read_pieces(run_folder: Path, job: Job) -> list[Job]:
    """Return the job's pieces. Most jobs have none."""
    path = run_folder / job.name / PIECES / _LIST
    if not path.exists():
        return []
    try:
        cuts = [Cut(**piece) for piece in read_document(path)["pieces"]]
        covered = {pair for cut in cuts for pair in product(*cut)}
        is_whole = covered == set(product(job.point.methods, job.seeds))
    except (InputError, KeyError, TypeError):
        is_whole = False
    if not is_whole:
        raise InputError(
            f"{path}: the file is damaged. Delete it, and `mnlqr resume` will compute the job"
        )
    return _as_jobs(job, cuts)


def remove_pieces(run_folder: Path, job: Job) -> None:
    """Remove the job's pieces, if it has any. Their list goes first, so that none can count."""
    folder = run_folder / job.name / PIECES
    (folder / _LIST).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


def _as_jobs(job: Job, cuts: Sequence[Cut]) -> list[Job]:
    pieces = []
    for number, (methods, seeds) in enumerate(cuts):
        point = replace(job.point, methods={name: job.point.methods[name] for name in methods})
        pieces.append(Job(f"{job.name}/{PIECES}/{number}", point, seeds))
    return pieces
