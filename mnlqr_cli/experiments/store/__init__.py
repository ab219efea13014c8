"""A run's folder. docs/results.md is the description of its format.

run.yaml                                  the plan, versions and format version
job-0000/metrics-FIRST-LAST.parquet       the rows of those iterations
job-0000/checkpoint.npz                   the learners' state
job-0000/failure.txt                      why the job failed, if it did

Every file appears whole or not at all, and no file of rows is ever changed or removed.
"""

from mnlqr_cli.errors import InputError

# A file states the oldest version that can hold it, so that older releases open what they can.
FIRST_VERSION = 1
ONLINE_VERSION = 2  # its run.yaml may have online data, and `tune`
FORMAT_VERSION = 3  # the newest: its points may have a simulator, metrics, and more kinds of noise


def check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise InputError("the file is damaged: it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, which is newer than this mnlqr reads "
            f"({FORMAT_VERSION}): upgrade mnlqr"
        )
