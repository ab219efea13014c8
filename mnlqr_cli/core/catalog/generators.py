"""Families of systems. Each function takes whole numbers, and gives the keys of a system file."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.lyapunov.single import KnownLoop
from mnlqr_cli.core.riccati.single import noise_free_gain, solve, stage_cost
from mnlqr_cli.core.scores.gains import score_gain
from mnlqr_cli.core.systems.description import build_system
from mnlqr_cli.core.systems.system import Cost

# A seed gives the same plant in every release, so nothing of `random` may ever change.
RADII = (0.7, 1.2)  # of A: two plants in five are unstable
MOST_COST = 30.0  # of a unit state, on average: a plant that costs more is hardly controllable
NOISE_SHARES = (0.1, 0.6)  # of the noise that would destabilize the noise-free optimal gain
MOST_VARIANCE = 0.5  # of a mode, whose entries are as large as those of A and B
START_SUBOPTIMALITIES = (0.2, 1.0)
DECIMALS = 4  # of each entry, which hides how a machine's LAPACK rounds


def network(size: int) -> dict[str, Any]:
    """Return a system of diffusion along a line of leaky nodes, with an input at every other one.

    The links fall into four groups, each of which has a noisy conductance.
    """
    links = np.diff(np.eye(size), axis=0)
    groups = [links[first::4].T @ links[first::4] for first in range(min(4, size - 1))]
    B = np.eye(size)[:, ::2]
    return {
        "A": 0.9 * np.eye(size) - 0.25 * links.T @ links,
        "B": B,
        "modes": [{"A": -group, "variance": 0.01} for group in groups]
        + [{"B": B, "variance": 0.1}],
    }


def random(seed: int, states: int, inputs: int) -> dict[str, Any]:
    """Return a system with Gaussian A and B, a noisy mode for each, and a K0 off the optimum."""
    rng = np.random.RandomState([seed, states, inputs])  # NumPy never changes this generator.
    A, A_mode = rng.standard_normal((2, states, states)) / np.sqrt(states)
    B, B_mode = rng.standard_normal((2, states, inputs)).round(DECIMALS)
    A, K = _controllable(A * rng.uniform(*RADII) / spectral_radius(A), B)
    A_mode = A_mode.round(DECIMALS)

    modes = [np.hstack([A_mode, 0 * B]), np.hstack([0 * A, B_mode])]
    margin = KnownLoop(np.stack([np.hstack([A, B]), *modes]), K).noise_margin
    variance = float(f"{min(rng.uniform(*NOISE_SHARES) * margin, MOST_VARIANCE):.3g}")
    noise = [{"A": A_mode, "variance": variance}, {"B": B_mode, "variance": variance}]
    plant = {"A": A, "B": B, "modes": noise}
    direction = rng.standard_normal((inputs, states))
    return plant | {"K0": _detuned(plant, direction, rng.uniform(*START_SUBOPTIMALITIES))}


def _controllable(A: Array, B: Array) -> tuple[Array, Array]:
    """Return A and its noise-free optimal gain, with A shrunk until that gain is cheap.

    Cheap means that it costs at most `MOST_COST`.
    """
    n, m = B.shape
    cost = Cost(np.eye(n), np.eye(m))
    while True:
        mean = np.hstack([A.round(DECIMALS), B])
        K = noise_free_gain(mean, cost)
        if K is not None:
            P = KnownLoop(mean[None], K).value(stage_cost(cost, K))
            if np.trace(P) <= MOST_COST * n:
                return mean[:, :n], K
        A = 0.95 * A


def _detuned(plant: dict[str, Any], direction: Array, suboptimality: float) -> Array:
    """Return the first gain on the line to the optimum that has at most that suboptimality."""
    system = build_system(plant)
    optimum = solve(system)
    distance = 4 * (1 + np.linalg.norm(optimum.K)) / np.linalg.norm(direction)  # surely too far
    while True:
        K = (optimum.K + distance * direction).round(DECIMALS)
        if score_gain(system, optimum, K).suboptimality <= suboptimality:
            return np.asarray(K)
        distance *= 0.85


class Generator(NamedTuple):
    """A family's function, and the allowed values of each of its keys."""

    function: Callable[..., dict[str, Any]]
    ranges: dict[str, range]  # of its keys


GENERATORS = {
    "network": Generator(network, {"size": range(2, 201)}),
    "random": Generator(
        random, {"seed": range(2**32), "states": range(1, 50), "inputs": range(1, 50)}
    ),
}
