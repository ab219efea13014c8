"""No finite log ends in a traceback: it gives a result that can be used, or a refusal."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mnlqr_cli
from mnlqr_cli.rigs.report.document import fit_document
from mnlqr_cli.rigs.report.text import fit_report
from mnlqr_cli.support.output.formats import to_json

DYNAMICS = {
    "linear": lambda x, t: x,
    "saturating": lambda x, t: 1.5 * np.tanh(x),
    "chaotic": lambda x, t: 3 * np.sin(2 * x),
    "sticking": lambda x, t: x - x.clip(-0.3, 0.3),
    "drifting": lambda x, t: (1 - 0.8 * t) * x + 5 * t,
    "switching": lambda x, t: x * np.sign(t - 0.5),
    "exploding": lambda x, t: (2 * x).clip(-1e40, 1e40),
    "dying": lambda x, t: x * (t < 0.1),
}
INPUTS = {
    "random": lambda rng, T: rng.normal(size=T),
    "two-level": lambda rng, T: np.sign(rng.normal(size=T)),
    "held": lambda rng, T: rng.normal(size=T)[np.arange(T) // 40],
    "step": lambda rng, T: 1.0 * (np.arange(T) > rng.integers(T)),
    "pulse": lambda rng, T: 1.0 * (np.arange(T) == rng.integers(T)),
    "sine": lambda rng, T: np.sin(rng.random() * np.arange(T)),
    "ramp": lambda rng, T: np.arange(T) / T,
    "Cauchy": lambda rng, T: rng.standard_cauchy(T),
}
SENSORS = {
    "exact": lambda rng, x: x,
    "noisy": lambda rng, x: x + 0.3 * rng.normal(size=x.shape),
    "counts": lambda rng, x: x.round(),
    "held": lambda rng, x: x[np.arange(len(x)) // 4 * 4],
    "differenced": lambda rng, x: np.column_stack([x[:, 0], np.diff(x[:, 0], prepend=0)]),
    "glitch": lambda rng, x: np.where(rng.random(x.shape) < 0.01, -1e9, x),
    "gaps": lambda rng, x: np.where(rng.random(x.shape) < 0.1, np.nan, x),
    "units": lambda rng, x: x * 10.0 ** rng.integers(-12, 12, x.shape[1]),
    "far": lambda rng, x: x + 1e7,
    "stuck": lambda rng, x: x[np.arange(len(x)).clip(max=len(x) // 20)],
}
OPTIONS = (
    {},
    {},
    {"operating_point": "auto"},
    {"Q": "auto", "R": "auto"},
    {"Q": 0},
    {"memory": 2},
    {"memory": "none"},
    {"delay": 3},
    {"delay": -1},
    {"method": "ce"},
    {"method": "weighted_si"},
    {"track": [0], "operating_point": "auto"},
)


def odd_log(seed):
    """x, u and the options of a fit."""
    rng = np.random.default_rng(seed)
    dynamics, excite, sense = (rng.choice(list(k.values())) for k in (DYNAMICS, INPUTS, SENSORS))
    n, m, T = rng.integers(1, 4), rng.integers(1, 3), rng.choice([8, 15, 40, 150, 700])
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    A *= rng.choice([0, 0.7, 1.0]) / np.abs(np.linalg.eigvals(A)).max()
    noise, delay = rng.choice([0, 1e-9, 0.1]), rng.choice([0, 0, 2])
    x, u = np.zeros((T, n)), np.column_stack([excite(rng, T) for _ in range(m)])
    for t in range(T - 1):
        x[t + 1] = dynamics(A @ x[t] + B @ u[t - delay], t / T) + noise * rng.normal(size=n)
    return sense(rng, x), u, OPTIONS[rng.integers(len(OPTIONS))]


def fit_or_refuse(seed):
    x, u, options = odd_log(seed)
    try:
        fit = pickle.loads(pickle.dumps(mnlqr_cli.fit(x, u, **options)))
    except mnlqr_cli.InputError as error:
        assert len(str(error)) > 30
        return False
    controller = fit.controller
    assert all(np.isfinite(M).all() for M in (fit.K, controller.A, controller.B, controller.D))
    assert fit.stability_shown == (not fit.reasons)
    if fit.stability_shown:
        assert fit.spectral_radius < 1
        assert fit.count.stable == fit.count.plants == 400
    assert json.loads(to_json(fit_document(fit)))["K"] == fit.K.tolist()
    assert fit_report(fit)
    assert fit.response().shape[::2] == (3, x.shape[1])
    return True


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_any_finite_log_gives_a_result_or_a_refusal(seed):
    fit_or_refuse(seed)


@pytest.mark.slow
def test_most_of_those_logs_do_get_a_result():
    assert sum(map(fit_or_refuse, range(20))) >= 10
