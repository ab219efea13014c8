"""Whether semidefinite programs can be solved here. cvxpy has no wheels for some platforms."""

from importlib import import_module

from mnlqr_cli.errors import InputError, first_line

# The solver comes first, since cvxpy prints a complaint of its own if that does not load.
PACKAGES = ("clarabel", "cvxpy")


def require_sdp_solver(user: str, instead: str) -> None:
    """Raise an `InputError` that says what to install, unless both packages load.

    `user` names what needs them, and `instead` is a way to do without.
    """
    for package in PACKAGES:
        try:
            import_module(package)
        except ImportError as error:
            raise InputError(
                f"{user} needs cvxpy and its solver Clarabel, but {package} does not load "
                f"({first_line(error)}). Run `pip install cvxpy`, which may need a compiler on "
                f"this platform, or {instead}"
            ) from None
