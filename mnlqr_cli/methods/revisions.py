"""The revision of each built-in method: a number that goes up whenever its rows change.

Results of different revisions are never joined. A test holds each method's rows beside its
revision, so a change of the algorithm fails that test until the number here is raised.
"""

from typing import Any

_ROBUST = "mnlqr_cli.methods.robust_si.RobustIdentification"
_ADAPTIVE = "mnlqr_cli.methods.adaptive_si.AdaptiveIdentification"

# By import path. A method that is not listed has never changed, and has revision 1.
REVISIONS = {_ROBUST: 4, _ADAPTIVE: 3, "mnlqr_cli.methods.bootstrap.BootstrappedNoise": 2}

# Runs of these releases store no revision. Each entry is what that release had.
LAST_UNRECORDED_RELEASE = "0.4.0"
UNRECORDED = {
    "0.1.0": {_ROBUST: 1},
    "0.3.0": {_ROBUST: 2, _ADAPTIVE: 1},
    LAST_UNRECORDED_RELEASE: {_ROBUST: 3, _ADAPTIVE: 2},
}

# Options that a method got later, each with the value that does what the method did without it.
# A result has the same identity with that value as without the option.
ADDED_OPTIONS: dict[str, dict[str, Any]] = {
    "mnlqr_cli.methods.pi.PolicyIteration": {"splits": 1},
    "mnlqr_cli.methods.lspi.LeastSquaresPolicyIteration": {"restart": False},
    "mnlqr_cli.methods.deepo.DataEnabledPolicyOptimization": {"taper": False},
    _ROBUST: {"trust_K0": True},
    _ADAPTIVE: {"trust_K0": True, "foresight": True},
}


def is_built_in(target: str) -> bool:
    """Return whether an import path names a class or a function of this package."""
    return target.startswith("mnlqr_cli.")


def revision_of(target: str) -> int:
    """Return the revision that this release has of the built-in class with that import path."""
    return REVISIONS.get(target, 1)


def revised_bases(found: object) -> dict[str, int]:
    """Return the built-in classes that a user's class extends, with their revisions.

    Only those count that have changed since runs began to store revisions. A user's class so keeps
    the identity that it has in older runs, for as long as its bases stay the same.
    """
    paths = (f"{base.__module__}.{base.__name__}" for base in getattr(found, "__mro__", ()))
    unchanged = UNRECORDED[LAST_UNRECORDED_RELEASE]
    return {
        path: revision_of(path) for path in paths if revision_of(path) != unchanged.get(path, 1)
    }
