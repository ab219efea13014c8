"""The verdict at the edge of stability. The full figures are the benchmark's."""

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli import Controller
from tests.benchmarks import edge
from tests.plants.edge import FAMILIES


def test_the_best_radius_is_the_closed_form():
    plant = FAMILIES["3% of inputs lost"].at(1.08)
    assert plant.F[0, 0] ** 2 * 0.03 == pytest.approx(1.08, rel=1e-4)
    assert plant.radius(Controller.static(plant.best()[1])) == pytest.approx(1.08, rel=1e-4)


@pytest.mark.slow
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
