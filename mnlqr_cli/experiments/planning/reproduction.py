"""The paper's five experiments as five runs in one folder."""

from pathlib import Path

from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.store import FIRST_VERSION
from mnlqr_cli.experiments.store.folders import REPRODUCTION
from mnlqr_cli.experiments.store.manifest import MANIFEST, read_document, write_document, write_plan
from mnlqr_cli.experiments.store.plan import Plan

# Each is a preset in conf/experiment, here with the overrides of its quick version.
EXPERIMENTS = {
    "off_policy": ["iterations=1000"],
    "pg_comparison": ["data.M=1000", "seed=range(10)"],
    "pg_rollouts": ["data.M=300,1000,3000", "seed=range(10)"],
    "on_policy": [],
    "tuning": ["seed=range(200)"],
}


def plan_experiment(name: str, quick: bool) -> Plan:
    """Return the plan of one of the paper's experiments, at a small size if `quick`."""
    return Sweep([f"experiment={name}", *EXPERIMENTS[name] * quick]).plan()


def mark(folder: Path, quick: bool) -> None:
    """Write the file that marks a folder as a reproduction of the paper."""
    write_document(folder / REPRODUCTION, {"format_version": FIRST_VERSION, "quick": quick})


def is_quick(folder: Path) -> bool:
    """Return whether a marked folder was made with `--quick`."""
    return bool(read_document(folder / REPRODUCTION).get("quick"))


def ensure_runs(folder: Path) -> list[Path]:
    """Return the run folders of a marked folder, after storing any plan that is missing."""
    for name in EXPERIMENTS:
        if not (folder / name / MANIFEST).exists():
            (folder / name).mkdir(exist_ok=True)
            write_plan(folder / name, plan_experiment(name, is_quick(folder)))
    return [folder / name for name in EXPERIMENTS]
