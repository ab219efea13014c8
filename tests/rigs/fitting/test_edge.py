"""The verdict at the edge of stability. The full figures are the benchmark's."""

from functools import partial

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli import Controller
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.core.estimation import weights
from mnlqr_cli.core.estimation.check import check
from mnlqr_cli.core.estimation.estimate import Estimate, for_cost
from mnlqr_cli.core.estimation.plausible import Stream, draw
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.lyapunov.loops import Loops
from tests.benchmarks import edge, fits
from tests.helpers import random_system
from tests.plants.edge import FAMILIES


def test_the_best_radius_is_the_closed_form():
    plant = FAMILIES["3% of inputs lost"].at(1.08)
    assert plant.F[0, 0] ** 2 * 0.03 == pytest.approx(1.08, rel=1e-4)
    assert plant.radius(Controller.static(plant.best()[1])) == pytest.approx(1.08, rel=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_only_a_plant_that_can_be_stabilized_is_shown_stable(family):
    assert not any(edge.trial(family, 1.1, rows, 0)["shown"] for rows in (300, 1000, 3000))
    easy = edge.trial(family, 0.5, 3000, 0)
    assert easy["shown"] and not easy["false"]


def test_noise_that_nothing_can_stand_is_reported_also_behind_a_hidden_state():
    plant = FAMILIES["Gaussian on A, hidden state"].at(1.1)
    fit = mnlqr_cli.fit(*plant.log(np.random.default_rng(0), 8000))
    assert len(fit.system.modes)
    assert fit.spectral_radius == pytest.approx(plant.radius(Controller.static(fit.K)), rel=0.1)
    assert fit.controller_count.stable < 40


def test_a_short_log_cannot_rule_out_a_loss_that_it_never_saw():
    def shown(pole):
        rng, x, u = np.random.default_rng(0), np.zeros(301), np.zeros(300)
        for t in range(300):
            u[t] = -pole * x[t] + rng.normal()
            x[t + 1] = pole * x[t] + u[t] + 0.1 * rng.normal()
        return mnlqr_cli.fit(x, u).stability_shown

    assert shown(2)
    assert not shown(14)  # One loss in 190 steps would be too many.


def test_the_small_gain_check_agrees_with_the_lyapunov_equation():
    system = random_system(3, 3, 2, modes=2, radius=0.8, variance=0.1, additive_std=0.3, K0=0)
    x, u = fits.simulate(fits.Setting("", system, 100_000), np.random.default_rng(0), 1)
    batch = ArrayBatch(np.concatenate([x[:, :-1], u], axis=-1), x[:, 1:])
    rule = partial(weights.tested_weights, Q=np.eye(3))
    weighting, _ = weights.calibrate(batch, weights.unweighted((1, 3, 5), True), rule)
    regression = Regression(batch.weighted_moments(weighting), batch.count)
    with np.errstate(all="ignore"):
        estimate, optimum = for_cost(Estimate.of_sums(regression, np.inf), system.cost)
        gain, plausible = Controller.static(optimum.K), draw(estimate, 100, Stream.CHECK)
        plant = plausible.best_fit
        radius = Loops(*plant.closed(gain)).radii.item()
        stable = [check(plant, gain, f * radius).mean_square.item() for f in (0.99, 1.01)]
        share = check(plausible, gain, radius).mean_square.mean()
    assert radius == pytest.approx(mnlqr_cli.score(system, optimum.K[0]).spectral_radius, rel=0.05)
    assert stable == [False, True]
    assert 0.4 < share < 0.6
