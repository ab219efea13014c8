"""`--reuse`: giving a new run the rows that other runs have computed already.

A job takes what there is for each method and seed. If all of them get equally far, the job simply
goes on from there. Otherwise it is cut into pieces, which each go on from their own iteration.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mnlqr_cli.errors import counted
from mnlqr_cli.experiments.learning.building import learners_of
from mnlqr_cli.experiments.learning.code.stored import running
from mnlqr_cli.experiments.running.copying import (
    DamagedSupplyError,
    Supply,
    copy_rows,
    joined_snapshot,
)
from mnlqr_cli.experiments.running.stock import Offer, Stock
from mnlqr_cli.experiments.store.checkpoint import CHECKPOINT, save_checkpoint
from mnlqr_cli.experiments.store.faults import add_verdicts
from mnlqr_cli.experiments.store.folders import Run
from mnlqr_cli.experiments.store.metrics import list_parts
from mnlqr_cli.experiments.store.pieces import Cut, remove_pieces, write_pieces
from mnlqr_cli.experiments.store.plan import Job, Plan
from mnlqr_cli.experiments.store.reused import Taken, other_packages, write_taken
from mnlqr_cli.methods.base import Learner
from mnlqr_cli.methods.revisions import is_built_in

log = logging.getLogger(__name__)

NOTHING = -1  # the last stored iteration of a seed that has no rows

Counts = Counter[tuple[Path, str]]  # of rows, by the folder of the run that gave them, and method


class _Piece(NamedTuple):
    """Seeds and methods whose rows are there up to the same iteration."""

    cut: Cut
    last: int
    offers: dict[tuple[Offer, str], list[int]]  # the seeds to take, by offer and method
    spared: Counts  # the rows that no piece needs to compute then


def take_rows(folder: Path, plan: Plan, stock: Stock) -> list[str]:
    """Copy what the stock has into the new run's folder. The caller holds the lock.

    Return the lines that tell the user what was taken from where, and what is left to compute.
    """
    if not stock.folders:
        return []
    counts: Counts = Counter()
    runs: dict[Path, Run] = {}
    for job in plan.jobs:
        counts += _fill(folder, plan, job, stock, runs)
    taken = [
        Taken(
            str(source),
            {method: rows for (place, method), rows in counts.items() if place == source},
            other_packages(run),
        )
        for source, run in runs.items()
        if any(place == source for place, _ in counts)
    ]
    if taken:
        write_taken(folder, taken)
    for source in taken:
        if source.other_packages:
            log.warning(
                f"Rows in {source.folder} were made with another "
                f"{', '.join(source.other_packages)}: their last digits may differ from new ones."
            )
    return _account(plan, taken, stock)


def _fill(folder: Path, plan: Plan, job: Job, stock: Stock, runs: dict[Path, Run]) -> Counts:
    """Copy the rows of one job, and return their counts. Add the runs that give any to `runs`."""
    point = job.point
    while True:
        offers = {method: stock.offers(point, method, set(job.seeds)) for method in point.methods}
        pieces = _pieces(job, offers)
        if all(piece.last == NOTHING for piece in pieces):
            return Counter()
        runs |= {offer.run.folder: offer.run for piece in pieces for offer, _ in piece.offers}
        try:
            with running(folder, plan.code[0], point.targets):
                learners = learners_of(point, point.true_system(), plan.code_folder)
                return _copy_pieces(folder, job, learners, pieces)
        except DamagedSupplyError as error:
            assert error.folder is not None
            stock.discard(error.folder, str(error))
            _empty(folder, job)


def _pieces(job: Job, offers: Mapping[str, Sequence[Offer]]) -> list[_Piece]:
    """Return the job's pieces, cut by how far each method and seed can be taken."""
    point = job.point
    # For each method and seed, by iteration, an offer that gets it that far.
    reach: dict[tuple[str, int], dict[int, Offer]] = defaultdict(dict)
    for method, own in offers.items():
        # An offer with a checkpoint at the end goes first, since a later `resume` can start there.
        for offer in sorted(own, key=lambda offer: offer.checkpoint != point.iterations):
            last = point.iterations if offer.last >= point.iterations else offer.checkpoint
            if last is not None:
                for seed in offer.job.seeds:
                    reach[method, seed].setdefault(last, offer)

    # On-policy data come from the steering method's gains, so every piece needs that method.
    steering = [point.method] if point.settings.on_policy else []
    others = [method for method in point.methods if method not in steering]
    teams = [[*steering, method] for method in others] or [steering]
    pieces: dict[tuple[int, tuple[str, ...]], _Piece] = {}
    for seed in job.seeds:
        methods_by_last: dict[int, list[str]] = defaultdict(lambda: list(steering))
        for team in teams:
            common = set.intersection(*(set(reach.get((method, seed), ())) for method in team))
            methods_by_last[max(common, default=NOTHING)] += team[len(steering) :]
        for last, methods in methods_by_last.items():
            new = _Piece(Cut(methods, []), last, defaultdict(list), Counter())
            piece = pieces.setdefault((last, tuple(methods)), new)
            piece.cut.seeds.append(seed)
            for method in methods if last != NOTHING else ():
                offer = reach[method, seed][last]
                piece.offers[offer, method].append(seed)
                if method not in steering or last == min(methods_by_last):
                    piece.spared[offer.run.folder, method] += last + 1
    return list(pieces.values())


def _copy_pieces(
    folder: Path, job: Job, learners: Mapping[str, Learner], pieces: Sequence[_Piece]
) -> Counts:
    """Copy the rows of a job's pieces, and return the counts of the rows that are spared."""
    is_whole = len(pieces) == 1
    jobs = [job] if is_whole else write_pieces(folder, job, [piece.cut for piece in pieces])
    counts: Counts = Counter()
    for own, piece in zip(jobs, pieces, strict=True):
        if piece.last != NOTHING:
            counts += _copy_piece(folder / own.name, own, learners, piece)
    if is_whole and pieces[0].last == job.point.iterations:
        _pass_trials(folder, job)
    return counts


def _copy_piece(folder: Path, job: Job, learners: Mapping[str, Learner], piece: _Piece) -> Counts:
    """Copy a piece's rows and checkpoint, and return the counts of the rows that are spared."""
    supplies = [
        Supply(offer.folder, offer.job, offer.method, method, seeds)
        for (offer, method), seeds in piece.offers.items()
    ]
    has_checkpoints = all(offer.checkpoint == piece.last for offer, _ in piece.offers)
    snapshot = joined_snapshot(job, learners, supplies, piece.last) if has_checkpoints else None
    if snapshot is None and piece.last < job.point.iterations:
        return Counter()  # The job would have to compute those rows again to go on.
    folder.mkdir(exist_ok=True)
    copy_rows(folder, job, learners, supplies, range(piece.last + 1))
    if snapshot is not None:
        save_checkpoint(folder, snapshot)
    return piece.spared


def _pass_trials(folder: Path, job: Job) -> None:
    """Record that a job's own methods have passed their trials, in the run that made their rows."""
    point = job.point
    verdicts: dict[str, list[str]] = {
        identity: []
        for method, identity in point.identities[0]["methods"].items()
        if not is_built_in(str(point.methods[method]["_target_"]))
    }
    if verdicts:
        add_verdicts(folder / job.name, verdicts)


def _empty(folder: Path, job: Job) -> None:
    """Remove what has just been copied into a job."""
    remove_pieces(folder, job)
    for part in list_parts(folder / job.name):
        part.path.unlink()
    (folder / job.name / CHECKPOINT).unlink(missing_ok=True)


def _account(plan: Plan, taken: Sequence[Taken], stock: Stock) -> list[str]:
    """Return the lines on what was reused, what was refused, and what is left."""
    left: Counter[str] = Counter()
    for point in plan.points:
        left.update(dict.fromkeys(point.methods, len(point.seeds) * (point.iterations + 1)))
    lines = []
    for source in taken:
        left -= Counter(source.rows)
        lines.append(f"Reused from {source.folder}: {_of_methods(source.rows)}.")
    if not taken:
        lines.append(f"Nothing to reuse under {', '.join(map(str, stock.folders))}.")
    lines += [
        f"Not reused for {method}: {reason}."
        for method, reason in stock.refused.items()
        if left[method]
    ]
    return [*lines, f"To compute: {_of_methods(left)}." if left else "Nothing is left to compute."]


def _of_methods(rows: Mapping[str, int]) -> str:
    return f"{counted(sum(rows.values()), 'row')} of {', '.join(rows)}"
