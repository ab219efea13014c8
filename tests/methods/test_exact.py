"""The iterations on the known model, against the Kronecker form and the theory's rates."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import mnlqr_cli
from tests.helpers import EXACT_METHODS, final, read_rows, write

SYSTEMS = {
    "satellite": mnlqr_cli.load_system("satellite"),
    "lossy": mnlqr_cli.load_system("packet_loss"),
    "random": mnlqr_cli.load_system("random", states=3, inputs=2),
    "discounted": mnlqr_cli.load_system("two_masses", discount=0.8),
}


def kronecker(system, K):
    """P, Σ and the function from a P to its Θ, by vec and nothing of the package's."""
    n, factors = system.n, np.sqrt(system.discount) * system.factors
    inputs = np.vstack([np.eye(n), K])
    loop = np.eye(n * n) - sum(np.kron(F @ inputs, F @ inputs) for F in factors)
    P = np.linalg.solve(loop.T, (inputs.T @ system.cost.H @ inputs).ravel()).reshape(n, n)
    Sigma = np.linalg.solve(loop, np.eye(n).ravel()).reshape(n, n)
    return P, Sigma, lambda P: system.cost.H + sum(F.T @ P @ F for F in factors)


def gains_of(system, *keys, iterations=3):
    rows = mnlqr_cli.run(*keys, f"iterations={iterations}", system=system)
    return np.stack(rows.gain).reshape(-1, system.m, system.n)


@pytest.mark.parametrize("name", SYSTEMS)
def test_policy_and_value_iteration_take_the_kronecker_forms_steps(name):
    system, n = SYSTEMS[name], SYSTEMS[name].n
    gains = gains_of(system, "method=exact_pi")
    for K, following in pairwise(gains):
        P, _, q_function = kronecker(system, K)
        Theta = q_function(P)
        np.testing.assert_allclose(following, -np.linalg.solve(Theta[n:, n:], Theta[n:, :n]), 1e-7)
    for from_K0 in (True, False):
        P = kronecker(system, gains[0])[0] * from_K0
        for K in gains_of(system, "method=exact_vi", f"method.from_K0={from_K0}")[1:]:
            Theta = q_function(P)
            expected = -np.linalg.solve(Theta[n:, n:], Theta[n:, :n])
            np.testing.assert_allclose(K, expected, atol=1e-9)
            P = Theta[:n, :n] + Theta[:n, n:] @ expected


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("step", ["plain", "natural", "gauss_newton"])
def test_a_gradient_step_is_that_of_finite_differences(name, step):
    system, eta = SYSTEMS[name], 1e-6
    keys = "method=exact_pg", f"method.step={step}", f"method.eta={eta}"
    K, following = gains_of(system, *keys, iterations=1)
    nudges = 1e-6 * np.eye(K.size).reshape(-1, *K.shape)
    changes = [np.trace(kronecker(system, K + d)[0] - kronecker(system, K - d)[0]) for d in nudges]
    direction = np.reshape(changes, K.shape) / 2e-6
    P, Sigma, q_function = kronecker(system, K)
    if step != "plain":
        direction = direction @ np.linalg.inv(Sigma)
    if step == "gauss_newton":
        direction = np.linalg.solve(q_function(P)[system.n :, system.n :], direction)
    np.testing.assert_allclose(
        (K - following) / eta, direction, atol=1e-5 * np.abs(direction).max()
    )


def test_policy_iteration_is_quadratic():
    errors = mnlqr_cli.run("method=exact_pi", "iterations=4", system=SYSTEMS["random"]).gain_error
    logs = np.log(errors[errors > 1e-12].to_numpy())
    assert np.diff(logs)[-1] / np.diff(logs)[-2] == pytest.approx(2, abs=0.3)


def test_value_iteration_is_linear_at_the_optimal_loops_radius():
    system = mnlqr_cli.load_system("scalar")
    errors = mnlqr_cli.run("method=exact_vi", "iterations=20", system=system).gain_error.to_numpy()
    assert errors[-1] / errors[-2] == pytest.approx(mnlqr_cli.solve(system).spectral_radius, 0.01)


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("step", ["plain", "natural"])
def test_the_default_step_size_always_descends_at_a_linear_rate(name, step):
    keys = "method=exact_pg", f"method.step={step}", "iterations=200"
    costs = mnlqr_cli.run(*keys, system=SYSTEMS[name]).suboptimality.to_numpy().clip(min=1e-20)
    assert (np.diff(costs) <= 0).all()
    assert costs[-1] < 1e-3 * costs[0]
    assert costs[200] <= max(1e-20, 0.5 * costs[100])


def test_too_large_a_step_ends_as_diverged_and_a_model_without_noise_ends_unstable():
    rows = mnlqr_cli.run("method=exact_pg", "method.eta=10", "iterations=3")
    assert list(rows.status) == ["ok", "ok", "diverged", "diverged"]
    rows = final(mnlqr_cli.run("experiment=exact_gradients", "iterations=30"))
    assert (rows.stable != rows["method.ignore_noise"]).all()


@pytest.mark.slow
def test_they_have_no_data_beside_methods_that_learn_and_are_not_ranked(mnlqr):
    keys = f"method={','.join(EXACT_METHODS)},si", "data.M=2,4", "iterations=4", "seed=range(6)"
    assert mnlqr("run", *keys, "output_dir=out").status == 0
    last = final(read_rows("out"))
    assert last.groupby("method").samples.max().to_dict() == dict.fromkeys(EXACT_METHODS, 0) | {
        "si": 1600
    }
    assert len(last) == 5 * 6
    assert mnlqr("summary", "out", "--format", "markdown").out.count("‡") == 4
    axes = mnlqr_cli.plot("out").axes[0]
    assert axes.get_xlabel() == "iterations"
    assert {"exact_pi", "si, M=2"} <= {line.get_label() for line in axes.lines}
    assert mnlqr("plot", "out", "--x", "data.M").status == 0
    assert mnlqr("resume", "out", "iterations=6").status == 0
    assert mnlqr_cli.rerun("out")


ORACLE = """
import numpy as np
from mnlqr_cli import Learner, solve

class Oracle(Learner):
    needs_system = True

    def update(self, state, batch):
        K = solve(self.problem.system).K
        self.problem.system.B[:] *= 1 + 1e-3 * (batch.count > 0)
        return {"gain": K + np.zeros(state["gain"].shape)}

class Blind(Learner):
    def update(self, state, batch):
        assert self.problem.system is None
        return {}
"""


def test_a_users_method_gets_the_system_only_if_it_declares_that():
    write("oracle.py", ORACLE)
    for name in ("Oracle", "Blind"):
        write(f"method/{name.lower()}.yaml", f"_target_: oracle.{name}")
    rows = mnlqr_cli.run("method=oracle,blind", "iterations=1", "output_dir=out", config_dir="my")
    assert final(rows).set_index("method").samples.to_dict() == {"oracle": 0, "blind": 3000}
    assert mnlqr_cli.summary("out", format="markdown").count("‡") == 2
    # Its system is a copy, so a change of it reaches no score.
    with_data = mnlqr_cli.run("method=oracle", "data=fixed", "iterations=1", config_dir="my")
    assert final(with_data).suboptimality.item() < 1e-20


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ("method=pi data=none", "pi learns from data"),
        ("method=exact_pi data=none observers=[ce]", "ce learns from data"),
        ("method=exact_pi data.M=5", "not a key of data=none"),
        ("method=exact_pi system.K0=0", "whose cost is infinite"),
        ("method=exact_pg method.eta=-1", "method.eta"),
        ("method=pg data=fixed", "pg cannot use"),
    ],
)
def test_what_makes_no_sense_is_refused(keys, reason):
    with pytest.raises(mnlqr_cli.InputError, match=reason):
        mnlqr_cli.run(*keys.split())


def test_value_iteration_needs_no_stable_start():
    system = replace(SYSTEMS["lossy"], K0=np.zeros((1, 2)))
    assert final(mnlqr_cli.run("method=exact_vi", system=system)).suboptimality.item() < 1e-6
