"""The simplest controller, unless a richer one is clearly better on the sampled plants.

From simple to rich, the kinds are
1. the Riccati gain of least squares with no memory,
2. the best static gain on the best structure,
3. that structure's Riccati gain behind a Kalman filter.
Each goes through the same design loop.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.estimation.design import WIDER, Design, Rated, cautious_gains
from mnlqr_cli.core.estimation.estimate import Estimate, for_cost, riccati_optimum
from mnlqr_cli.core.estimation.plausible import PlausiblePlants, Stream
from mnlqr_cli.core.riccati.feedback import Gains, Regulation, best_gains
from mnlqr_cli.core.systems.controller import Controller
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.rigs.fitting import verdict
from mnlqr_cli.rigs.fitting.design.observer import Observer, kalman_gain, reduced, with_observer
from mnlqr_cli.rigs.fitting.plants.models import Models

DRAWS = 200  # being wider, half of the check's number reach as far
UNSHOWN = 2.0  # a verdict is worth a controller whose regret is this many times as large
CLEARLY_BETTER = 1.01  # a richer controller must lower the cost by this factor
SLIGHT_NOISE = 1.02  # times the cost without it; ignoring it then costs about the square of that 2%
STATIC_TOLERANCE = 1e-5  # of the cost: the search for a static gain converges only linearly


class Controllers(NamedTuple):
    """The chosen controllers, and the static problem from which K's intervals are computed."""

    gain: Controller  # the best static one
    controller: Controller  # the best of all
    problem: Regulation  # of a static gain on the best fit
    optimum: Gains  # of that problem
    K: Array  # the best gain on the whole state


def design_plants(models: Models) -> list[PlausiblePlants]:
    """Return the sampled plants on which controllers are rated. The check samples its own."""
    return models.draw(DRAWS, Stream.DESIGN, WIDER * verdict.SPREAD)


def choose_controllers(models: Models, cost: Cost) -> Controllers:
    """Return the best static gain, and the best controller of any kind."""
    plausible = design_plants(models)
    estimate = plausible[0].estimate
    riccati = riccati_optimum(estimate, cost)
    if cost.n < estimate.plants.N and not _is_noise_worth_designing_for(estimate, riccati, cost):
        estimate = replace(estimate, choi=0 * estimate.choi)
        plausible = [replace(plausible[0], estimate=estimate), *plausible[1:]]
        riccati = riccati_optimum(estimate, cost)
    design = Design(plausible, cost, UNSHOWN)
    plant = plausible[0].best_fit

    memoryless, optimum = for_cost(models.memoryless.estimate, cost)
    problem = memoryless.regulation(cost)
    gain = design.best_of(_static(memoryless, problem, optimum))
    if cost.n == estimate.plants.N:
        return Controllers(gain.controller, gain.controller, problem, optimum, gain.controller.D)

    problem = replace(estimate.regulation(cost), X0=plant.disturbance, seen=cost.n)
    optimum = _static_optimum(problem, [gain.controller.D, riccati.K[0, :, : cost.n]])
    gain = _simpler_unless_worse(gain, design.best_of(_static(estimate, problem, optimum)))

    A, B = np.split(plant.plants.mean[0, 0], [-cost.m], axis=1)
    controller = gain
    K = gain.controller.D
    L = kalman_gain(A, plant.disturbance[0, 0], plant.imperfections.sensor_variances)
    if L is not None:
        whole = estimate.regulation(cost)
        full = (with_observer(A, B, K[0], L) for K in cautious_gains(estimate, whole, riccati))
        dynamic = design.best_of(reduced(plant, each, whole.H) for each in full)
        assert isinstance(dynamic.controller, Observer)
        controller = _simpler_unless_worse(gain, dynamic)
        K = dynamic.controller.K
    return Controllers(gain.controller, controller.controller, problem, optimum, K)


def _is_noise_worth_designing_for(estimate: Estimate, riccati: Gains, cost: Cost) -> bool:
    """Return whether the multiplicative noise raises the Riccati gain's cost enough to matter.

    If not, the gains are designed for the mean dynamics, and the check still allows for the noise.
    Slight noise would only slow the search. And a filter's misfit comes in bursts, which can look
    like noise that no gain could stand.
    """
    noisy = estimate.regulation(cost)
    calm = replace(noisy, plants=replace(noisy.plants, noise=None))
    return bool(SLIGHT_NOISE < noisy.cost(riccati.K)[0] / calm.cost(riccati.K)[0] < np.inf)


def _static(estimate: Estimate, problem: Regulation, optimum: Gains) -> Iterator[Controller]:
    for K in cautious_gains(estimate, problem, optimum):
        yield Controller.static(K[0, :, : problem.plants.n])


def _static_optimum(problem: Regulation, guesses: list[Array]) -> Gains:
    """Return the best static gain.

    The problem has local optima, so the search starts from each guess, and from zero.
    """
    starts = np.zeros((len(guesses) + 1, problem.plants.m, problem.plants.N))
    starts[:-1, :, : problem.seen] = guesses
    copies = problem[np.zeros(len(starts), int)]
    K, scale = best_gains(copies, starts, STATIC_TOLERANCE)
    best = np.lexsort((copies.cost(K), scale))[:1]
    return Gains(K[best], scale[best])


def _simpler_unless_worse(simple: Rated, rich: Rated) -> Rated:
    """Return the simple controller, unless the rich one is clearly better."""
    costs = [(1 + each.regret[0]) * each.risk_factor[0] for each in (simple, rich)]
    if np.isinf(costs).all():
        return rich
    return rich if CLEARLY_BETTER * costs[1] < costs[0] else simple
