"""The true system of a config point: loaded, changed, solved and given a starting gain."""

import dataclasses
import logging
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, is_positive_definite
from mnlqr_cli.core.algebra.svec import svec_size, unsvec
from mnlqr_cli.core.data.settings import check_dimension
from mnlqr_cli.core.lyapunov.policy import greedy
from mnlqr_cli.core.lyapunov.single import KnownLoop
from mnlqr_cli.core.riccati.single import solve
from mnlqr_cli.core.scores.gains import score_gain, starting_gain
from mnlqr_cli.core.systems.description import describe
from mnlqr_cli.core.systems.matrices import matrix
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.store.identity import plant_identity

log = logging.getLogger(__name__)

MAX_MODES = 200  # the kernel is compiled for each of them
SAME_GAIN = 1e-4  # relative: a file gives K0 and theta0 to a few digits only


class Truth:
    """A system that is ready for experiments."""

    def __init__(self, name: str, system: System, source: str) -> None:
        """Solve the system. `source` is a checksum of its description before any overrides."""
        self.source = source
        check_dimension(system.n, system.m)
        if len(system.modes) + len(system.switches) > MAX_MODES:
            raise InputError(f"the simulator takes at most {MAX_MODES} modes")
        solution = solve(system)
        if not np.trace(solution.P) > 0:
            raise InputError("the optimal cost is zero, so suboptimality has no meaning: change Q")
        K0 = system.K0
        if K0 is None:
            K0 = starting_gain(system, solution)
            origin = "zero, since the open loop is stable"
            if K0.any():
                origin = "the optimal gain, shrunk, since the open loop is unstable"
            excess = score_gain(system, solution, K0).suboptimality
            log.info(f"{name} has no K0: starting from {origin} (suboptimality {excess:.2g}).")
        self.K0 = K0
        self.system = dataclasses.replace(system, K0=K0)
        self.K0_radius = KnownLoop(system.factors, K0).spectral_radius
        self.description = describe(self.system)
        self.identity = plant_identity(self.description, system.K0 is None, system.continuous)
        self.optimum = {
            "K": solution.K.tolist(),
            "P": solution.P.tolist(),
            "spectral_radius": solution.spectral_radius,
        }

    def theta0(self, given: Any) -> list[float] | None:
        """Return the starting Θ as a vector, or None to let the method choose.

        That is tuning.theta0 if it is given. Otherwise it is the system's own, as long as K0 is
        still its greedy gain.
        """
        n, own = self.system.n, self.system.theta0
        if given is not None:
            return list(checked_theta0(given, n, self.system.m).tolist())
        if own is not None and np.allclose(greedy(unsvec(own), n), self.K0, rtol=SAME_GAIN, atol=0):
            return list(own.tolist())
        return None


def checked_theta0(given: Any, n: int, m: int) -> Array:
    """Return tuning.theta0 as an array, after checking its size and its block for the inputs."""
    theta = matrix(given, "tuning.theta0", 1, svec_size(n + m))[0]
    if not is_positive_definite(unsvec(theta)[n:, n:]):
        raise InputError("tuning.theta0 must have a positive definite block for the inputs")
    return np.asarray(theta)
