"""trial.yaml: what the trial of a user's method has found. It lies with the job that was tried."""

from pathlib import Path

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.store import FORMAT_VERSION
from mnlqr_cli.experiments.store.manifest import read_document, write_document

TRIAL = "trial.yaml"

MIXES_SEEDS = "mixes_seeds"
DOES_NOT_REPEAT = "does_not_repeat"

# Each follows the name of a method: what it does, and how to mend that.
FAULTS = {
    MIXES_SEEDS: "lets its seeds depend on one another, and is not ranked",
    DOES_NOT_REPEAT: "gives different rows for the same seed, so its results do not repeat",
}
FIXES = {
    MIXES_SEEDS: "In update, keep the seeds apart: take no mean, sum or maximum over the first "
    "axis of an array, and give each seed its own one of batch.generators()",
    DOES_NOT_REPEAT: "In update, draw random numbers from batch.generators() alone, and keep all "
    "that changes in the state",
}

Verdicts = dict[str, list[str]]  # the faults, by the identity of a result; a correct one has none


def read_verdicts(run_folder: Path) -> Verdicts:
    """Return the verdicts of the trials in all jobs of a run."""
    verdicts: Verdicts = {}
    for path in sorted(run_folder.glob(f"job-*/{TRIAL}")):
        verdicts |= _read(path)
    return verdicts


def add_verdicts(job_folder: Path, new: Verdicts) -> None:
    """Store further verdicts in a job's folder."""
    path = job_folder / TRIAL
    verdicts = (_read(path) if path.exists() else {}) | new
    write_document(path, {"format_version": FORMAT_VERSION, "faults": verdicts})


def _read(path: Path) -> Verdicts:
    verdicts = read_document(path).get("faults")
    if not isinstance(verdicts, dict) or not all(map(_is_list_of_faults, verdicts.values())):
        raise InputError(
            f"{path}: the file is damaged. Delete it, and `mnlqr resume` will renew it"
        )
    return verdicts


def _is_list_of_faults(faults: object) -> bool:
    return isinstance(faults, list) and all(fault in list(FAULTS) for fault in faults)
