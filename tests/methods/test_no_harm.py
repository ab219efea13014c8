"""robust_si leaves K0 only on evidence, and says which evidence it lacks."""

from dataclasses import replace

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli.core.data.batch import Weighting
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.methods.parts import constants, hypotheses
from mnlqr_cli.methods.parts.evidence import Evidence
from tests.helpers import SATELLITE, final, source_of

ROBUST = "method=robust_si", "data=strong"
# A double integrator whose input hardly shows, under a gain that is stable by a hair.
FAINT = mnlqr_cli.make_system([[1, 0.1], [0, 1]], [0, 2e-5], additive_std=0.01, K0=[-0.05, -20])


def drowned():
    """Two inputs push the same way, and the strong one's noise drowns the weak one's effect."""
    B = np.outer([1, 1.4, 0.4], [1e-2, 50])
    modes = [{"B": B * [0, 1], "variance": 0.2}]
    A = np.diag([0.95, 0.1, 0.1]) + 0.2 * np.eye(3, k=1)
    system = mnlqr_cli.make_system(A, B, modes=modes, noise="gaussian", additive_std=0.01)
    return replace(system, K0=mnlqr_cli.solve(system).K * [[0], [1]])


def evidence_of(system, transitions, seeds):
    source = source_of(
        system, DataSettings("off_policy", transitions // 50, 50, 1, 1), range(seeds)
    )
    batch = source.batch(1, source.fixed_gains)
    mean = np.tile(system.mean, (seeds, 1, 1))
    weighting = Weighting.uniform(seeds, system.n + system.m)._replace(mean=mean)
    regression = Regression(batch.weighted_moments(weighting), batch.count)
    return Evidence(regression, system.cost, constants.DRAWS, 1.0, 0.3)


@pytest.mark.slow
def test_a_barely_stable_start_is_not_left_for_an_unstable_gain():
    assert mnlqr_cli.score(FAINT, FAINT.K0).spectral_radius < 1
    assert mnlqr_cli.run(*ROBUST, "iterations=15", "seed=range(30)", system=FAINT).stable.all()


@pytest.mark.slow
def test_a_nearly_optimal_start_is_not_left_for_a_worse_gain():
    system = drowned()
    rows = mnlqr_cli.run(*ROBUST, "observers=[ce]", "iterations=8", "seed=range(10)", system=system)
    worst = rows.groupby("method").suboptimality.max()
    assert worst["robust_si"] < 0.1 + mnlqr_cli.score(system, system.K0).suboptimality
    assert worst["ce"] > 0.5


@pytest.mark.parametrize("plant", ["satellite", "laplacian"])
def test_an_unstable_start_is_left_at_once(plant):
    keys = f"system={plant}", "system.K0=0", "iterations=1", "seed=range(10)"
    assert final(mnlqr_cli.run(*ROBUST, *keys)).stable.all()


@pytest.mark.slow
@pytest.mark.parametrize("modes", [[], [{"B": [0, 1], "variance": 0.2}]])
def test_walds_test_keeps_its_level_at_the_optimum_and_rejects_another_gain(modes):
    plant = mnlqr_cli.make_system([[0.9, 0.3], [0, 0.8]], [0, 1], modes=modes, additive_std=0.3)
    best = mnlqr_cli.solve(plant).K
    evidence = evidence_of(replace(plant, K0=best), 3000, seeds=300)
    assert 0.02 < hypotheses.shows_improvable(evidence, best, 0.1).mean() < 0.16
    assert hypotheses.shows_improvable(evidence, 0.5 * best, 0.001).all()


@pytest.mark.parametrize(("pole", "least", "most"), [(0.999, 0, 0.05), (1.05, 1, 1)])
def test_a_loop_is_shown_unstable_only_if_it_is(pole, least, most):
    plant = mnlqr_cli.make_system([[pole, 0.1], [0, pole]], [0, 1], additive_std=0.1, K0=0)
    evidence = evidence_of(plant, 1000, seeds=100)
    shown = hypotheses.shows_unstable(evidence, np.zeros((100, 1, 2)), 0.01)
    assert least <= shown.mean() <= most


def test_the_costs_on_the_sampled_plants_are_those_of_the_exact_equation():
    evidence = evidence_of(SATELLITE, 20_000, seeds=2)
    K = np.tile(SATELLITE.K0, (2, 1, 1))
    costs = hypotheses.costs_of(evidence, K)
    loops = Loops(evidence.plants.plants, K[:, None])
    exact = np.trace(loops.value(loops.stage(evidence.problem.H)), axis1=-2, axis2=-1)
    assert evidence.estimate.is_noisy.all()
    assert np.abs(costs.sampled - exact).max() < 0.1 * np.abs(exact - costs.fitted[:, None]).max()


def test_the_levels_of_all_reviews_add_up_to_that_of_the_run():
    total = sum(constants.level_at(review, 0.01) for review in range(1, 10_000))
    assert 0.00999 < total < 0.01


def test_a_held_gain_comes_with_the_missing_evidence(mnlqr):
    best = mnlqr_cli.solve(SATELLITE).K
    mnlqr("run", *ROBUST, f"system.K0={best.tolist()}", "iterations=2", "output_dir=out")
    assert "nor that it can be improved" in " ".join(mnlqr("summary", "out").out.split())

    online = mnlqr_cli.OnlineLearner(best, "robust_si")
    source = source_of(SATELLITE, DataSettings("off_policy", 1, 500, 1, 1), [0])
    z, x_next = (each[0] for each in source.batch(1, source.fixed_gains).transitions())
    online.update(z[:12, :2], z[:12, 2:], x_next[:12])
    assert "too few" in online.reason
    online.update(z[12:, :2], z[12:, 2:], x_next[12:])
    assert "nor that it can be improved" in online.reason


def test_a_level_that_is_no_probability_is_refused(mnlqr):
    outcome = mnlqr("run", "method=robust_si", "method.level=5")
    assert outcome.status == 2
    assert "method.level" in outcome.err
