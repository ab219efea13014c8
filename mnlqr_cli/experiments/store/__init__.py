"""A run's folder. docs/results.md is the description of its format.

run.yaml                                  the plan, each result's identity, and the code's versions
source/                                   a copy of the user's files
reused.yaml                               the runs from which rows were taken, if any were
job-0000/metrics-FIRST-LAST.parquet       the rows of those iterations
job-0000/checkpoint.npz                   the learners' state
job-0000/trial.yaml                       what the trial of a user's method found
job-0000/failure.txt                      why the job failed, if it did

Every file appears whole or not at all, and no file of rows is ever changed or removed.
"""

from mnlqr_cli.errors import InputError

# A file states the oldest version that can hold it, so that older releases open what they can.
FIRST_VERSION = 1
FORMAT_VERSION = 4  # the newest: its run.yaml has identities, and a record of the code


def check_version(version: object) -> None:
    """Refuse a format version that is missing, or newer than this release reads."""
    if type(version) is not int or version < 1:
        raise InputError("the file is damaged: it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, which is newer than this mnlqr reads "
            f"({FORMAT_VERSION}): upgrade mnlqr"
        )
