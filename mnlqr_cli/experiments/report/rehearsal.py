"""Made-up rows of a run that is only planned.

A table or a figure is tried on them by the very code that will make it. So every mistake in its
keywords shows before the run. Nothing that is made of these rows is ever shown or stored.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from mnlqr_cli.experiments.report.batches import Firsts, HeldRows
from mnlqr_cli.experiments.report.origins import Origin, Start, Stored
from mnlqr_cli.experiments.store.folders import Run
from mnlqr_cli.experiments.store.plan import Job, Plan, Point
from mnlqr_cli.experiments.store.rows import SCORE_COLUMNS

MADE_UP = 0.5  # the value of every score: stable, and above zero for a logarithmic axis


def planned_rows(
    plan: Plan, logged: Callable[[Point, str], Sequence[str]], iteration: int | None
) -> Stored:
    """Return the plan as a finished run. It has the first and the last iteration, and that one.

    `logged(point, method)` gives the names of the metrics that a method logs by itself.
    """
    run = Run(Path("planned"), plan, plan.jobs)
    jobs: dict[int, Job] = {id(job.point): job for job in plan.jobs}
    starts: dict[int, Start] = {}  # The points of one system share its description.
    origins = []
    for point in plan.points:
        if id(point.system) not in starts:
            starts[id(point.system)] = Start.of(point)
        iterations = {1, point.iterations, min(iteration or 0, point.iterations)}
        for method in point.methods:
            rows = _rows(point, method, sorted(iterations), logged(point, method))
            origin = Origin(
                run=run,
                point=point,
                versions=(0,),
                methods=[method],
                seeds=point.seeds,
                files=[(jobs[id(point)], [])],
                rows=rows,
                start=starts[id(point.system)],
                versions_of_run=[0],
                unfinished=[],
                verdicts={},
            )
            origins.append(origin)
    return Stored([run], origins)


def _rows(point: Point, method: str, iterations: list[int], logged: Sequence[str]) -> HeldRows:
    """Return made-up rows of one method, for those iterations."""
    count = len(iterations) * len(point.seeds)
    totals = point.settings.totals if method == point.method else ()
    metrics = [*SCORE_COLUMNS, *totals, *point.metric_columns, *logged]
    columns = {name: np.full(count, MADE_UP) for name in metrics} | {
        "method": np.full(count, method, object),
        "seed": np.tile(point.seeds, len(iterations)),
        "iteration": np.repeat(iterations, len(point.seeds)),
        "status": np.full(count, "ok", object),
        "gain": np.broadcast_to(np.ravel(point.system["K0"]), (count, np.size(point.system["K0"]))),
    }
    return HeldRows(method, columns, Firsts(np.array(point.seeds)))
