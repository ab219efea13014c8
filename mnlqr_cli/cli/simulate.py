"""mnlqr simulate"""

from argparse import Namespace

from mnlqr_cli.cli.terminal import show
from mnlqr_cli.errors import about
from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.running.simulate import trajectories
from mnlqr_cli.rigs.logs.write import write_log
from mnlqr_cli.support.files.atomic import check_new_file
from mnlqr_cli.support.files.tables import SUFFIXES


def command(arguments: Namespace) -> None:
    path = arguments.out
    check_new_file(path, SUFFIXES)
    plan = Sweep(arguments.overrides, arguments.config_dir).plan()
    z = trajectories(plan)
    with about(f"--out {path}"):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_log(path, z, n=len(plan.points[0].optimum["P"]))
    show(f"Wrote {len(z):,} × {z.shape[1] - 1:,} transitions to {path}")
