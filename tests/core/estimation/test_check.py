"""The small-gain check of a gain on the sampled plants."""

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
from tests.benchmarks import fits
from tests.helpers import random_system


@pytest.mark.slow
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
