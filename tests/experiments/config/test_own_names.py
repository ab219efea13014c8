"""A user's own files and names win over ours, whichever we add."""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli.core.catalog.loading import CONF
from mnlqr_cli.experiments.config.compose import Composer
from tests.helpers import GLOBAL, final, plan, read_rows, write

BUILT_IN = sorted(f"{path.parent.name}/{path.stem}" for path in CONF.glob("*/*.yaml"))
HOOKS = [
    name for name in vars(mnlqr_cli.Learner) if name[0] != "_" and name not in ("start", "update")
]
SHRINKING = """
from dataclasses import dataclass
from mnlqr_cli import Learner

@dataclass(frozen=True)
class Mine(Learner):
    def update(self, state, batch):
        return {"gain": 0.99 * state["gain"]}
"""
# For each group, a key that its files can set, and a value that none of ours has.
MARKS = {
    "system": ("system", "name", "marked"),
    "data": ("data", "T", 7),
    "tuning": ("tuning", "eta", 7.0),
    "method": ("method", "mark", 7),
    "simulator": ("simulator", "mark", 7),
    "experiment": ("tuning", "eta", 7.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("group", sorted({name.split("/")[0] for name in BUILT_IN}))
def test_a_file_with_any_name_of_ours_wins_and_can_build_on_ours(group, caplog):
    names = [name.split("/")[1] for name in BUILT_IN if name.startswith(f"{group}/")]
    names = [name for name in names if name != "none"]  # It has no key to change.
    node, key, value = MARKS[group]
    for name in names:
        is_global = (CONF / group / f"{name}.yaml").read_text("utf-8").startswith(GLOBAL)
        mark = f"{node}: {{{key}: {value}}}" if is_global else f"{key}: {value}"
        write(f"{group}/{name}.yaml", f"{GLOBAL * is_global}defaults: [{name}, _self_]\n{mark}")
    ours, mine = Composer(), Composer(Path("my"))
    for name in names:
        expected = ours.compose({group: name}).config
        expected[node] = expected[node] | {key: value}
        assert mine.compose({group: name}).config == expected


def test_the_users_method_runs_with_one_note_and_ours_still_build_on_ours(mnlqr):
    write("mine.py", SHRINKING)
    write("method/si.yaml", "_target_: mine.Mine")
    outcome = mnlqr("run", "-cd", "my", "method=si,si_modes", "iterations=3", "output_dir=out")
    assert outcome.err.count("si.yaml in place of the built-in") == 1
    Path("my/method/si.yaml").unlink()
    assert mnlqr("resume", "out", "iterations=4").status == 0
    mine, modes = final(read_rows("out")).itertuples()
    np.testing.assert_allclose(np.frombuffer(mine.gain), 0.99**4 * np.array([0.5, -0.75]))
    assert modes.suboptimality < 0.1


def test_a_users_preset_wins_and_a_root_config_of_theirs_is_not_ours():
    write("experiment/regret.yaml", GLOBAL + "iterations: 2\nsweep: [{method: [si]}]")
    write("config.yaml", "learning_rate: 1")
    assert [(p.method, p.iterations) for p in plan("experiment=regret").points] == [("si", 2)]


def test_our_preset_runs_a_users_method_that_lacks_our_options():
    write("mine.py", SHRINKING)
    write("method/deepo.yaml", "_target_: mine.Mine")
    points = plan("experiment=benchmark", "system=scalar", "method=deepo").points
    assert [point.methods["deepo"] for point in points] == [{"_target_": "mine.Mine"}] * 4


def test_a_system_file_with_a_name_of_ours_wins():
    Path("laplacian").write_text("A: 0.5\nB: 1")
    Path("scalar").write_text("notes on it")
    assert [p.system["A"] for p in plan("system=laplacian,scalar").points] == [[[0.5]], [[1]]]


@pytest.mark.parametrize("module", ["mine", "control", "random"])
def test_each_folder_gives_its_own_module_as_it_is_now(module):
    for folder, factor in (("a", "0.99"), ("b", "0.50"), ("b", "0.25")):
        write(f"{module}.py", SHRINKING.replace("0.99", factor), folder)
        write("method/mine.yaml", f"_target_: {module}.Mine", folder)
        rows = mnlqr_cli.run("method=mine", "iterations=1", config_dir=folder)
        assert rows.gain[1][0] == 0.5 * float(factor)
    assert hasattr(sys.modules["random"], "shuffle")


@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.parametrize("arguments", ["self", "self, batch", "self, left, right"])
def test_a_function_with_the_name_of_a_hook_is_the_users_own(hook, arguments):
    write("mine.py", f"{SHRINKING}\n    def {hook}({arguments}):\n        return batch.moments()\n")
    write("method/mine.yaml", "_target_: mine.Mine")
    rows = mnlqr_cli.run("method=ce", "observers=[mine]", "iterations=1", config_dir="my")
    assert rows.gain.iloc[-1][0] == 0.5 * 0.99
    learner = mnlqr_cli.OnlineLearner([[1.0]], "mine", config_dir="my")
    assert (learner.update(1, 1, 1), learner.metrics) == (0.99, {})


def test_an_option_and_a_state_with_the_names_of_hooks_are_the_users_own(monkeypatch):
    @dataclass(frozen=True)
    class Own(mnlqr_cli.Learner):
        metrics: list

        def start(self):
            return {"gain": self.problem.K0, "exploration": 0.1}

        def update(self, state, batch):
            return {"exploration": state["exploration"] / 2}

    monkeypatch.setattr(sys.modules["tests.helpers"], "Own", Own, raising=False)
    write("method/own.yaml", "_target_: tests.helpers.Own\nmetrics: [mse]")
    assert set(mnlqr_cli.run("method=own", "iterations=2", config_dir="my").status) == {"ok"}
