"""A `SingleLearner` gives the rows of the same method with an axis of seeds."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import mnlqr_cli
from mnlqr_cli import Learner, MnlqrError, OnlineLearner, SingleLearner, Status, Weighting
from tests.helpers import SATELLITE, assert_same_rows, gaussian_rollouts, in_order, transitions

SMALL = "seed=range(4)", "iterations=3"


def step(state, batch, noise):
    """It asks each kind of question, and works with or without an axis of seeds."""
    z, x_next = batch.transitions()
    variance = np.zeros((*z.shape[:-2], 7))
    variance[..., -1] = 1 + state["total"] ** 2
    parts = [
        batch.linear_moments().zz,
        batch.moments().C,
        batch.weighted_moments(Weighting(variance)).G,
        batch.rollout_costs().states,
        z[..., -1:, :],
        x_next[..., -1:, :],
    ]
    total = np.sin(sum(part[..., 0, 1] for part in parts) + noise)
    return {"gain": state["gain"] * (1 + 0.01 * total[..., None, None]), "total": total}


class Batched(Learner):
    metrics = ("total",)

    def start(self):
        return {"gain": self.problem.K0, "total": 0.0}

    def update(self, state, batch):
        return step(state, batch, np.array([each.normal() for each in batch.generators()]))


class Single(SingleLearner):
    metrics = ("total",)

    def start(self):
        return {"gain": self.problem.K0, "total": 0.0}

    def update(self, state, batch):
        assert state["gain"].shape == (1, 2)
        update = step(state, batch, batch.generator().normal())
        state["gain"] *= 0  # Neither of these may reach anyone else.
        batch.linear_moments().zz[:] = 0
        return update


@dataclass(frozen=True)
class LeastSquares(SingleLearner):
    scale: float = 1.0

    def start(self):
        return {"gain": self.problem.K0, "F": np.zeros((2, 3)), "seen": np.zeros((0, 3))}

    def update(self, state, batch):
        z, x_next = batch.transitions()
        F = np.linalg.lstsq(z, np.asarray_chkfinite(x_next))[0].T
        A, B, cost = F[:, :2], F[:, 2:], self.problem.cost
        P = solve_discrete_are(A, B, cost.Q, cost.R)
        K = -np.linalg.solve(cost.R + B.T @ P @ B, B.T @ P @ A)
        K = K * (self.scale if batch.generator().random() < 0.3 else 1)
        return {"gain": K, "F": F, "seen": np.vstack([state["seen"], z[:1]])}

    def estimated_dynamics(self, state):
        return state["F"]


@pytest.mark.slow
@pytest.mark.parametrize("data", ["off_policy", "continuous", "online"])
def test_it_gives_the_rows_of_its_batched_twin(data):
    single, batched = (
        mnlqr_cli.run(*SMALL, f"data={data}", method=kind, observers="ce", metrics="seconds")
        for kind in (Single, Batched)
    )
    assert single.total.nunique() > 12
    tables = (rows.drop(columns=["steered_by", "seconds"]) for rows in (single, batched))
    assert_same_rows(*(in_order(rows.assign(method=rows.method == "ce")) for rows in tables))


def test_a_seed_that_blows_up_fails_no_other():
    words = "data=on_policy", "data.r_nu=1", "method.scale=1e6", "iterations=4", "seed=range(12)"
    rows = mnlqr_cli.run(*words, method=LeastSquares, metrics="model_error")
    last = rows[rows.iteration == 4]
    assert set(last.status) == {"ok", "diverged"}
    assert (last.model_error[last.status == "ok"] < 0.2).all()


def test_a_status_lasts_for_one_update():
    class Waiting(SingleLearner):
        def update(self, state, batch):
            return {"status": Status.HELD} if state["status"] == Status.OK else {}

    assert list(mnlqr_cli.run("iterations=3", method=Waiting).status) == ["ok", "held"] * 2


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda K, draw: K, "must return a dict"),
        (lambda K, draw: {"gain": K[None]}, r"\(inputs, states\) = \(1, 2\)"),
        (lambda K, draw: {"gain": None}, "gain=None"),
        (lambda K, draw: {"seen": np.zeros(int(9 * draw))}, "different shapes of 'seen'"),
        (lambda K, draw: 1 / 0, r"Wrong.update\(state, batch\) raised ZeroDivisionError"),
    ],
)
def test_a_mistake_is_named_in_the_terms_of_one_seed(mistake, message):
    class Wrong(SingleLearner):
        def update(self, state, batch):
            return mistake(state["gain"], batch.generator().random())

    with pytest.raises(MnlqrError, match=message):
        mnlqr_cli.run(*SMALL, method=Wrong)


def test_it_learns_from_a_rig_too():
    online = OnlineLearner(SATELLITE.K0, LeastSquares, watch=False)
    online.update(*transitions(*gaussian_rollouts(np.random.default_rng(0), 30, 50)))
    assert mnlqr_cli.score(SATELLITE, online.gain).suboptimality < 0.1
