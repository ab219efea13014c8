"""A plant, a noise and a metric of one's own."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mnlqr_cli
from tests.helpers import (
    FIXTURES,
    ROOT,
    SATELLITE,
    assert_same_rows,
    final,
    read_rows,
    write,
)
from tests.test_docs import blocks, write_files

PAGE = ROOT / "docs/simulators.md"
EXAMPLES = ("saturating", "delayed", "bursty", "weakening", "pendulum")
SMALL = ("data.T=12", "iterations=3")


@pytest.fixture
def examples():
    write_files(PAGE)
    for name in EXAMPLES[1:]:
        write(f"simulator/{name}.yaml", f"_target_: {name}.{name.title()}")


def simulator(*lines):
    body = "".join(f"    {line}\n" for line in lines)
    write("mine.py", f"import numpy as np, mnlqr_cli\nclass Mine(mnlqr_cli.Simulator):\n{body}")
    write("simulator/mine.yaml", "_target_: mine.Mine")


def run(*keys, **more):
    return mnlqr_cli.run(*keys, config_dir="my", **more)


def test_the_examples_are_short():
    assert max(block.count("\n") for block in blocks(PAGE, "python")) <= 25


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        "data=off_policy method=robust_si",
        "data=on_policy method=pi data.distribution=gaussian",
        "data=continuous method=si system.sensor_std=0.01",
        "method=pg data.M=40",
        "data=online method=ce system.sensor_std=0.01 system.additive_std=0.1",
    ],
)
def test_a_subclass_that_changes_nothing_gives_the_kernels_rows(keys):
    write("simulator/same.yaml", "_target_: tests.helpers.InNumpy")
    rows = run("simulator=linear,same", "seed=0,5", "iterations=3", *keys.split())
    linear, same = (each.reset_index() for _, each in rows.groupby("simulator"))
    np.testing.assert_allclose(np.stack(same.gain), np.stack(linear.gain), atol=1e-8)
    for column in {"cost", "regret"} & set(rows):
        np.testing.assert_allclose(same[column], linear[column], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("data", ["off_policy", "continuous", "online"])
def test_a_seeds_rows_depend_on_no_grouping_and_no_interruption(examples, mnlqr, data):
    keys = "run", "-cd", "my", "simulator=bursty,weakening,delayed", f"data={data}", "method=ce"
    keys += "system.sensor_std=0.01", "data.T=12", "seed=range(5)", "metrics=[measures.effort]"
    assert mnlqr(*keys, "iterations=4", "output_dir=whole").status == 0
    mnlqr(*keys, "iterations=2", "seeds_per_job=2", "output_dir=parts")
    assert mnlqr("resume", "parts", "iterations=4").status == 0
    order = ["simulator", "seed", "iteration"]
    whole, parts = (read_rows(f).sort_values(order, ignore_index=True) for f in ("whole", "parts"))
    assert_same_rows(whole, parts)


@pytest.mark.slow
def test_it_runs_under_a_launcher_and_resume_notices_a_changed_source(examples, mnlqr):
    keys = "run", "-cd", "my", "simulator=saturating", "simulator.limit=0.1,1", *SMALL
    mnlqr(*keys, "output_dir=here")
    assert mnlqr(*keys, "hydra/launcher=joblib", "output_dir=there").status == 0
    assert_same_rows(read_rows("here"), read_rows("there"))
    assert "has changed" not in mnlqr("resume", "here", "iterations=4").err
    Path("my/saturating.py").write_text(
        Path("my/saturating.py").read_text("utf-8") + "# edited\n", "utf-8"
    )
    assert "saturating.Saturating has changed" in mnlqr("resume", "here", "iterations=5").err


def logged(mnlqr, name, *keys):
    """x, u and what the input did, from a noise-free plant x₊ = x / 2 + u."""
    Path("plant.yaml").write_text("A: 0.5\nB: 1\nK0: 0")
    keys = "system=plant.yaml", f"simulator={name}", "data.M=1", "data.r_nu=2", *keys
    assert mnlqr("simulate", "-cd", "my", *keys, "--out", "log.csv").status == 0
    x, u = pd.read_csv("log.csv")[["x1", "u1"]].to_numpy().T
    return u[:-1], x[1:] - x[:-1] / 2


def test_the_actuator_saturates(examples, mnlqr):
    u, effect = logged(mnlqr, "saturating")
    np.testing.assert_allclose(effect, u.clip(-1, 1), atol=1e-6)


def test_the_input_comes_a_step_late(examples, mnlqr):
    u, effect = logged(mnlqr, "delayed")
    np.testing.assert_allclose(effect, [0, *u[:-1]], atol=1e-6)


def test_the_plant_changes_at_its_time(examples, mnlqr):
    u, effect = logged(mnlqr, "weakening", "+simulator.at=50")
    np.testing.assert_allclose(effect, np.append(u[:50], u[50:] / 2), atol=1e-6)


def test_losses_have_their_share_and_come_in_bursts(examples, mnlqr):
    lost = np.abs(logged(mnlqr, "bursty", "data.T=10000")[1]) < 1e-6
    assert lost.mean() == pytest.approx(0.05 / 0.35, abs=0.02)
    assert lost[1:][lost[:-1]].mean() == pytest.approx(0.7, abs=0.04)


def test_the_pendulums_simulated_cost_falls_to_that_of_the_optimum(examples):
    keys = "system=upright", "simulator=pendulum", "metrics=[simulated_cost]", "method=ce"
    cost = run(*keys, "data.r_x=0.3", "data.r_nu=1", "iterations=2").simulated_cost
    assert cost[0] > 1.5
    assert cost[2] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("def step(self, s, u, r): return s[:, 0]", ["Mine.step", "shape (7,)", "(7, 2)"]),
        ("def start(self, x, r): return x.T", ["Mine.start", "2 or more"]),
        ("def measure(self, s, r): pass", ["Mine.measure(state, random)", "None"]),
        ("def step(self, s, u): return s", ["Mine.step(state, u, random)", "TypeError"]),
        ("def step(self, s, u, r): return self.gain", ["AttributeError", "mine.py, line 3"]),
        ("def step(self, s, u, r): return r.normal(s.shape)", ["number of samples", "line 3"]),
        ("def step(self, s, u, r): return s + np.random.rand()", ["Mine gave different rollouts"]),
        ("def step(self, s, u, r): return s - s.mean(0)", ["no row depend on another"]),
    ],
)
def test_a_mistake_in_a_simulator_is_named_and_the_other_points_finish(mnlqr, line, words):
    simulator(line)
    outcome = mnlqr("run", "-cd", "my", "simulator=mine,linear", *SMALL, "output_dir=out")
    assert outcome.status == 1
    assert all(word in outcome.out for word in words), outcome.out
    assert "Traceback" not in outcome.out + outcome.err
    assert list(read_rows("out").simulator) == ["linear"] * 4


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("simulator._target_=mine.Mien", "cannot load simulator._target_ 'mine.Mien'"),
        ("simulator._target_=mine.np", "must be a subclass of mnlqr_cli.Simulator"),
        ("+simulator.limit=1", "option of Mine"),
        ("metrics=[model_eror]", "model_error"),
        ("metrics=[mine.nothing]", "cannot load the metric 'mine.nothing'"),
    ],
)
def test_a_missing_name_is_refused_before_any_run(mnlqr, key, words):
    simulator("pass")
    outcome = mnlqr("run", "-cd", "my", "simulator=mine", key)
    assert (outcome.status, Path("outputs").exists()) == (2, False)
    assert words in outcome.err


def test_a_misspelt_member_gets_a_warning(mnlqr):
    simulator("def steps(self, s, u, r): return s")
    assert "did you mean step?" in mnlqr("run", "-cd", "my", "simulator=mine", *SMALL).err


def test_a_state_that_is_not_finite_is_a_diverged_seed():
    simulator("def step(self, s, u, r): return np.where(r.uniform(1) < 1e-3, np.nan, s / 2 + u)")
    rows = final(run("simulator=mine", "method=ce", "seed=range(12)", *SMALL))
    assert set(rows.status) == {"ok", "diverged"}
    assert (np.isinf(rows.suboptimality) >= (rows.status == "diverged")).all()


@pytest.mark.slow
def test_regret_is_the_mean_cost_above_the_optimum_under_sensor_noise():
    keys = "system=laplacian", "system.sensor_std=0.5", "data=online", "method=ce"
    rows = final(mnlqr_cli.run(*keys, "iterations=12", "seed=range(400)"))
    P = mnlqr_cli.solve(mnlqr_cli.load_system("laplacian")).P
    # It starts at rest, and ends in a state whose cost to go is still to be paid.
    gap = rows.cost - rows.steps * np.trace(P) - rows.regret
    assert abs(gap.mean() + np.trace(P)) < 4 * gap.sem() < 0.05 * rows.regret.mean()


@pytest.mark.slow
def test_the_built_in_metrics_are_what_the_manual_defines():
    system = mnlqr_cli.make_system(0.8, 1, additive_std=0.3, K0=0)
    names = "metrics=[stationary_suboptimality,model_error,simulated_cost]"
    rows = mnlqr_cli.run(names, "method=ce,pi", "iterations=2", "data.r_nu=1", system=system)
    np.testing.assert_allclose(rows.stationary_suboptimality, rows.suboptimality, atol=1e-12)
    np.testing.assert_allclose(rows.simulated_cost - 1, rows.suboptimality, atol=0.01, rtol=0.15)
    assert rows[rows.method == "pi"].model_error.isna().all()
    assert 0 < final(rows[rows.method == "ce"]).model_error.item() < 0.02

    W = np.diag([1.0, 0.01])
    rows = mnlqr_cli.run(names, "system.additive_std=[1,0.1]", "iterations=1")
    closed = [each @ np.vstack([np.eye(2), SATELLITE.K0]) for each in SATELLITE.white_modes]
    closed.append(SATELLITE.A + SATELLITE.B @ SATELLITE.K0)
    X = np.linalg.solve(np.eye(4) - sum(np.kron(M, M) for M in closed), W.ravel()).reshape(2, 2)
    cost = np.trace((np.eye(2) + SATELLITE.K0.T @ SATELLITE.K0) @ X)
    least = np.trace(mnlqr_cli.solve(SATELLITE).P @ W)
    assert rows.stationary_suboptimality[0] == pytest.approx(cost / least - 1)


@pytest.mark.parametrize(
    ("body", "words"),
    [("return 1.0", "It must be (2,)"), ("return state['K']", "own.py, line 2"), ("pass", "None")],
)
def test_a_mistake_in_a_metric_is_named(mnlqr, body, words):
    write("own.py", f"def size(system, state):\n    {body}\n")
    outcome = mnlqr("run", "-cd", "my", "metrics=[own.size]", "seed=0,1", *SMALL)
    assert outcome.status == 1
    assert "own.size(system, state)" in outcome.out
    assert words in outcome.out


def test_a_random_plant_is_the_same_in_every_release():
    plant = mnlqr_cli.load_system("random", seed=3, states=2, inputs=1)
    assert [plant.mean.tolist(), plant.K0.tolist(), plant.covariance[0, 0]] == [
        [[0.212, -1.2562, -0.01], [1.0491, -1.3128, 0.1665]],
        [[-0.9924, 1.239]],
        0.011,
    ]


@pytest.mark.parametrize(("states", "inputs"), [(1, 1), (2, 3), (4, 2), (9, 1), (20, 5)])
def test_a_random_plant_has_noise_and_a_stabilizing_gain_off_the_optimum(states, inputs):
    for seed in range(60 // states):
        plant = mnlqr_cli.load_system("random", seed=seed, states=states, inputs=inputs)
        assert plant.covariance.diagonal().min() > 0
        assert 0.02 < mnlqr_cli.score(plant, plant.K0).suboptimality <= 1


def test_solve_says_that_it_ignores_the_sensor(mnlqr):
    assert "sensor" in "".join(mnlqr("solve", "satellite", "sensor_std=0.1")[1:])


def test_a_stored_run_with_a_simulator_and_metrics_opens_and_goes_on(mnlqr):
    shutil.copytree(FIXTURES / "format_3", "old")
    assert mnlqr("summary", "old", "--metric", "model_error").status == 0
    assert mnlqr("resume", "old", "iterations=4").status == 0
    mnlqr(
        "run",
        *(FIXTURES / "format_3.txt").read_text("utf-8").split(),
        "iterations=4",
        "output_dir=new",
    )
    old, new = read_rows("old"), read_rows("new")
    np.testing.assert_allclose(old.model_error, new.model_error, rtol=1e-6)
