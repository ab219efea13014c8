"""One preset with its report, checked before anything runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mnlqr_cli.errors import InputError, about
from mnlqr_cli.experiments.config.compose import Composer
from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.reproducing.entries import REPORT, Entry, entries_of, rehearse
from mnlqr_cli.experiments.store.plan import Plan


class Reproduction(NamedTuple):
    """A plan, and the files to make of its rows."""

    plan: Plan
    entries: list[Entry]
    folder: Path | None  # None for a new dated one


def plan_reproduction(
    overrides: Sequence[str], config_dir: Path | None, out: Path | None
) -> Reproduction:
    """Return the plan of the preset that the overrides name. Its report has been tried on it."""
    sweep = Sweep(overrides, config_dir)
    presets = {variant.composed.choices["experiment"] for variant in sweep.variants}
    if len(presets) > 1 or None in presets:
        raise InputError(
            "reproduce runs one preset: give experiment=NAME, or nothing for the paper"
        )
    file, entries = report_of(presets.pop(), config_dir)
    folder = out or sweep.output_dir
    for name in (REPORT, *(entry.name for entry in entries)):
        if folder and (folder / name).exists():
            raise InputError(f"{folder / name} exists: choose another folder")
    plan = sweep.plan()
    with about(file):
        rehearse(entries, plan)
    return Reproduction(plan, entries, folder)


def report_of(preset: str, config_dir: Path | None = None) -> tuple[Path, list[Entry]]:
    """Return the file that has the preset's report, and its entries."""
    found = Composer(config_dir).report(preset)
    if found is None:
        raise InputError(
            f"the preset {preset} has no report: add one, as in `report: {{main.tex: {{}}}}`, or "
            "use `mnlqr run`"
        )
    file, report = found
    with about(file):
        return file, entries_of(report, config_dir)
