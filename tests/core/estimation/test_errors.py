"""An estimate's stated errors, beside its true errors over many independent sets of data."""

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli.core.algebra.svec import svec
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.core.estimation.estimate import Estimate
from mnlqr_cli.core.estimation.exploration import input_information, missing_information
from mnlqr_cli.core.estimation.guard import supports
from mnlqr_cli.core.estimation.plausible import Stream, draw
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.estimation.weights import unweighted

A, B = np.array([[0.9, 0.3], [0.0, 0.7]]), np.array([[0.0], [1.0]])
SEEDS, ROWS = 300, 1000


def system_with(variance):
    return mnlqr_cli.make_system(A, B, modes=[{"B": B, "variance": variance}], additive_std=0.3)


def data_of(variance, seeds=SEEDS):
    """Return z and x₊, with noise of that variance on B."""
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(seeds, ROWS, 2)), rng.normal(size=(seeds, ROWS, 1))
    acting = u * (1 + np.sqrt(variance) * rng.normal(size=u.shape))
    x_next = x @ A.T + acting @ B.T + 0.3 * rng.normal(size=x.shape)
    return np.concatenate([x, u], axis=-1), x_next


def regression_of(z, x_next):
    """Return the regression on the residuals of least squares, with equal weights."""
    batch = ArrayBatch(z, x_next)
    first = unweighted((len(z), 2, 3), two_stage=True)
    mean = Regression(batch.weighted_moments(first), batch.count).mean
    return Regression(batch.weighted_moments(first._replace(mean=mean)), batch.count)


def test_with_equal_weights_both_stages_are_least_squares():
    (z,), (x_next,) = data = data_of(0.5, seeds=1)
    regression = regression_of(*data)
    F = np.linalg.lstsq(z, x_next)[0].T
    r = x_next - z @ F.T
    features = np.c_[svec(z[:, :, None] * z[:, None]), np.ones(ROWS)]
    coefficients = np.linalg.lstsq(features, svec(r[:, :, None] * r[:, None]))[0]
    np.testing.assert_allclose(regression.mean[0], F, atol=1e-9)
    np.testing.assert_allclose(regression.operator[0], coefficients[:-1].T, atol=1e-9)


def test_the_estimates_of_the_operator_scatter_about_the_true_one():
    operators = regression_of(*data_of(0.5)).two_stage_operator
    error = operators.mean(axis=0) - system_with(0.5).operator
    assert (np.abs(error) < 4 * operators.std(axis=0) / np.sqrt(SEEDS) + 0.005).all()


@pytest.mark.parametrize("variance", [0.0, 0.5])
def test_sampled_plants_scatter_as_the_estimates_do(variance):
    with np.errstate(all="ignore"):
        estimate = Estimate.of_sums(regression_of(*data_of(variance)), np.inf)
    stated = np.sqrt((draw(estimate, 100, Stream.CHECK).errors ** 2).mean(axis=(0, 1)))
    actual = np.sqrt(((estimate.dynamics.F - np.c_[A, B]) ** 2).mean(axis=0))
    np.testing.assert_allclose(stated, actual, rtol=0.15)  # 300 seeds give `actual` within 4%


def test_the_guard_passes_only_a_stable_gain_whose_cost_is_well_known():
    system = system_with(0.5)
    gains = np.array([mnlqr_cli.solve(system).K, [[0.0, -1.7]]])
    assert [mnlqr_cli.score(system, K).spectral_radius < 1 for K in gains] == [True, False]

    def verdicts(error):
        E = np.stack([system.operator] * 2)
        with np.errstate(all="ignore"):
            return supports(E, system.cost, gains, lambda P, Z: np.full(2, error), 0.01).tolist()

    assert verdicts(0.0) == [True, False]
    assert verdicts(1e3) == [False, False]


def test_the_information_that_is_worth_having_grows_with_the_root_of_the_horizon():
    system = system_with(0.0)
    with np.errstate(all="ignore"):
        estimate = Estimate.of_sums(regression_of(*data_of(0.0, seeds=1)), np.inf)
    K = mnlqr_cli.solve(system).K[None]
    known = input_information(estimate).item()
    short, long, longer = (
        missing_information(estimate, system.cost, K, horizon).item() for horizon in (1, 1e10, 4e10)
    )
    assert known == pytest.approx(ROWS, rel=0.15)  # Σ u², for inputs of variance 1
    assert short == 0
    assert known + longer == pytest.approx(2 * (known + long))
