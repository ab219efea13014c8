"""The trial of a user's method, and the ways in which a user's code can end."""

import json
from pathlib import Path

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli.experiments.config.compose import Composer
from tests.helpers import assert_same_rows, read_rows, start, write

RUN = ("run", "-cd", "my", "data.M=3", "data.T=10", "iterations=4")
METHOD = """
import os, random, sys
from dataclasses import dataclass
import numpy as np
from mnlqr_cli import Learner, Simulator

rng, calls = np.random.default_rng(0), []

@dataclass(frozen=True)
class Own(Learner):
    def start(self):
        return {{"gain": self.problem.K0, "count": 0}}

    def update(self, state, batch):
        gain = self.problem.K0 + 0.05 * np.tanh(batch.transitions()[0][:, :1, :2])
        count = state["count"][0] + 1
        {habit}
        return {{"gain": gain, "count": state["count"] + 1}}
"""
MIXES, UNREPEATABLE = ["mixes_seeds"], ["does_not_repeat"]
HABITS = {
    "gain = np.broadcast_to(gain.mean(axis=0), gain.shape)": MIXES,
    "gain = gain[[0] * len(gain)]": MIXES,
    "gain = gain[[-1] * len(gain)]": MIXES,
    "gain = gain / np.abs(gain).max() if count == 3 else gain": MIXES,
    "gain = gain + 0.01 * batch.generators()[0].normal()": MIXES,
    "gain = gain + 0.01 * np.random.normal(size=gain.shape)": UNREPEATABLE,
    "gain = gain + 0.01 * random.random()": UNREPEATABLE,
    "gain = gain + 0.01 * np.random.default_rng().normal()": UNREPEATABLE,
    "gain = gain + 0.01 * rng.normal()": UNREPEATABLE,
    "gain = gain + 0.01 * np.random.default_rng(0).normal(size=gain.shape)": UNREPEATABLE,
    "calls.append(1); gain = gain + 0.001 * len(calls)": UNREPEATABLE,
    "gain = gain.mean(axis=0) + 0.01 * np.random.normal(size=gain.shape)": UNREPEATABLE + MIXES,
    "gain = gain + np.array([0.01 * g.normal(size=(1, 2)) for g in batch.generators()])": [],
    "gain = gain + 1e-10 * gain.mean()": [],
    "gain = gain * np.nan": [],
    "gain = np.squeeze(gain)[:, None, :]": [],
}


def own(habit):
    write("own.py", METHOD.format(habit=habit))
    write("method/own.yaml", "_target_: own.Own")


def faults(folder):
    return {r["label"]: r["faults"] for r in mnlqr_cli.summary(folder, json=True)["results"]}


@pytest.mark.parametrize("habit", HABITS)
def test_the_trial_finds_each_fault_and_no_other(mnlqr, habit):
    own(habit)
    outcome = mnlqr(*RUN, "method=own", "seed=range(8)", "output_dir=out")
    assert outcome.status == 0
    assert faults("out") == {"own": HABITS[habit]}
    assert ("batch.generators()" in outcome.err) == bool(HABITS[habit])


@pytest.mark.parametrize("more", ["seeds_per_job=1", "hydra/launcher=joblib", "data=online"])
def test_a_method_that_mixes_seeds_is_not_ranked(mnlqr, more):
    own("gain = 0 * gain + 1e-3 * gain.mean(axis=0) + self.problem.K0")
    keys = ("run", "-cd", "my", "method=own,ce,si", "iterations=2", "seed=range(6)", more)
    assert "own lets its seeds depend on one another" in mnlqr(*keys, "output_dir=out").err
    assert "is not ranked" in mnlqr("summary", "out", "--format", "latex").out
    assert not mnlqr_cli.summary("out").set_index("method").unbeaten["own"]


def test_the_best_cell_gets_no_star_for_mixing_seeds(mnlqr):
    best = mnlqr_cli.solve(mnlqr_cli.load_system("satellite")).K.tolist()
    stars = []
    for folder, noise in (("honest", "gain"), ("mixing", "gain.mean(axis=0)")):
        own(f"gain = 0 * gain + {best} + 1e-3 * {noise}")
        mnlqr(*RUN, "method=own,ce,si", "seed=range(8)", f"output_dir={folder}")
        stars.append(list(mnlqr_cli.summary(folder).unbeaten))
    assert stars[0] == [True, False, False]
    assert not stars[1][0] and any(stars[1])


def test_rerun_and_python_know_of_results_that_do_not_repeat(mnlqr, caplog):
    own("gain = gain + 0.01 * np.random.normal(size=gain.shape)")
    mnlqr_cli.run(*RUN[3:], "method=own", "output_dir=out", config_dir="my")
    assert "batch.generators()" in caplog.text
    outcome = mnlqr("rerun", "out")
    assert outcome.status == 1 and "iteration 1" in outcome.out
    assert "batch.generators()" in outcome.out


def test_the_trial_changes_no_row_and_leaves_the_generators_as_they_were():
    own("gain = gain + 0.01 * (rng.normal() + np.random.normal())")
    np.random.seed(1)
    keys = *RUN[3:], "method=own", "iterations=1"
    rows = [mnlqr_cli.run(*keys, "data.r_x=0", "data.M=1,2", config_dir="my") for _ in range(2)]
    gains = [gain[0] - 0.5 for each in rows for gain in each[each.iteration == 1].gain]
    expected = np.random.default_rng(0).normal(size=4) + np.random.RandomState(1).normal(size=4)
    np.testing.assert_allclose(gains, 0.01 * expected)


def test_a_run_that_was_never_checked_says_so_and_resume_checks_it(mnlqr):
    own(next(iter(HABITS)))
    mnlqr(*RUN, "method=own", "seed=range(3)", "output_dir=out")
    Path("out/job-0000/trial.yaml").unlink()
    assert "mnlqr resume out" in mnlqr("summary", "out").err
    mnlqr("resume", "out")
    assert faults("out") == {"own": MIXES}


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        ["data=on_policy", "data.M=1", "data.T=4", "data.r_nu=1", "iterations=12"],
        ["data=online", "system.additive_std=1", "iterations=6"],
        ["simulator._target_=tests.helpers.InNumpy", "data.M=4", "data.T=40", "iterations=5"],
    ],
    ids=["few samples", "online", "in NumPy"],
)
def test_no_built_in_method_is_accused_and_its_rows_are_those_without_a_trial(mnlqr, data):
    names = Composer().options("method")
    classes = ["import mnlqr_cli"]
    for name in names:
        module, _, kind = Composer().method(name)["_target_"].rpartition(".")
        classes.append(f"import {module}\nclass {name}({module}.{kind}): pass")
        options = Composer().method(name) | {"_target_": f"copies.{name}"}
        write(f"method/{name}.yaml", json.dumps(options))
    write("copies.py", "\n".join(classes))
    others = f"method={','.join(name for name in names if name != 'pg')}"
    for folder, keys in (("a", [others, *data]), ("b", ["method=pg", "data=perturbed", *RUN[3:]])):
        outcome = mnlqr("run", "-cd", "my", *keys, "seed=range(5)", f"output_dir=own/{folder}")
        assert outcome.status == 0 and "checked" not in outcome.err
        mnlqr("run", *keys, "seed=range(5)", f"output_dir=ours/{folder}")
    assert len(list(Path("own").rglob("trial.yaml"))) == len(names)
    assert not any(faults("own").values())
    for folder in "ab":
        assert_same_rows(read_rows(f"own/{folder}"), read_rows(f"ours/{folder}"))


ENDS = ["sys.exit()", "sys.exit(0)", "os._exit(0)", "raise GeneratorExit", "raise StopIteration"]
OTHERS = """
class Plant(Simulator):
    def step(self, state, u, random):
        {end}

def metric(system, state):
    if "count" in state:
        {end}
    return state["gain"][:, 0, 0]
"""


@pytest.mark.slow
@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("where", ["method", "simulator", "metric"])
def test_however_a_users_code_ends_its_job_fails_and_the_others_run(mnlqr, where, end):
    own(end if where == "method" else "pass")
    write("own.py", Path("my/own.py").read_text("utf-8") + OTHERS.format(end=end))
    write("simulator/plant.yaml", "_target_: own.Plant")
    keys = {
        "method": ["method=own,ce"],
        "simulator": ["simulator=plant,linear"],
        "metric": ["method=own,ce", "metrics=[own.metric]"],
    }
    outcome = mnlqr(*RUN, *keys[where], "output_dir=out")
    assert outcome.status == 1
    assert "own.py, line" in outcome.err
    assert f": {end})" in outcome.err
    assert (read_rows("out").iteration == 4).sum() == 1


def test_a_module_that_exits_as_it_is_imported_is_bad_input(mnlqr):
    own("pass")
    write("own.py", "import sys\nsys.exit()")
    outcome = mnlqr(*RUN, "method=own")
    assert outcome.status == 2 and "SystemExit() (own.py, line 2" in outcome.err


@pytest.mark.slow
def test_a_worker_that_ends_with_status_0_fails_its_job():
    own("import ctypes; ctypes.CDLL(None).exit(0)")
    process = start(*RUN, "method=own,ce", "hydra/launcher=joblib", "output_dir=out")
    out, _ = process.communicate(timeout=240)
    assert process.returncode == 1 and "method=own" in out
