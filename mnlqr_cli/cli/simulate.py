"""mnlqr simulate"""

from argparse import Namespace

from mnlqr_cli.cli.terminal import show
from mnlqr_cli.errors import InputError, about
from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.running.simulate import trajectories
from mnlqr_cli.rigs.logs.write import SUFFIXES, write_log


def command(arguments: Namespace) -> None:
    path = arguments.out
    with about(f"--out {path}"):
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"the name must end in one of {', '.join(SUFFIXES)}")
        if path.exists():
            raise InputError("the file exists: choose another name, or delete it")
    plan = Sweep(arguments.overrides, arguments.config_dir).plan()
    z = trajectories(plan)
    with about(f"--out {path}"):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_log(path, z, n=len(plan.points[0].optimum["P"]))
    show(f"Wrote {len(z):,} × {z.shape[1] - 1:,} transitions to {path}")
