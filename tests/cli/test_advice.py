"""Each hint names only keys and flags that the call which got it accepts."""

import ast
import re
from pathlib import Path

import pytest

from mnlqr_cli.cli.parser import parse
from mnlqr_cli.core.data.settings import MODES
from mnlqr_cli.core.systems.description import KEYS as SYSTEM_KEYS
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.config.compose import Composer, flatten
from mnlqr_cli.experiments.config.schema import KEYS
from mnlqr_cli.experiments.report.study import study_of
from mnlqr_cli.experiments.report.tables.advice import hint_for
from mnlqr_cli.experiments.running import resources
from tests.helpers import NO_KERNEL, ROOT, plan, write

KEY = re.compile(r"(?<![\w./])((?:data|method|tuning|system)\.[A-Za-z_]\w*)(?!\w|\.?[{(])")
FLAG = re.compile(r"(?<![\w-])--[A-Za-z][\w-]*")
# The commands that can reach each part of the package. A hint must suit them all, or name its own.
CALLERS = {
    "experiments/config": ["run", "simulate"],
    "experiments/planning": ["run", "simulate"],
    "experiments/learning": ["run", "resume", "rerun", "simulate"],
    "experiments/running": ["run", "resume", "rerun"],
    "experiments/store": ["run", "resume", "rerun", "summary", "plot"],
    "experiments/report": ["summary", "plot"],
    "experiments/report/tables": ["summary"],
    "experiments/report/tables/advice.py": ["run", "resume", "summary"],
    "experiments/report/tables/terminal.py": ["run", "resume", "summary"],
    "experiments/report/cautions.py": ["run", "resume", "summary", "plot"],
    "experiments/report/selection.py": ["summary", "plot"],
    "experiments/reproducing": ["reproduce"],
    "experiments/tracing": ["trace"],
    "experiments/report/figures": ["plot"],
    "support/output/canvas.py": ["plot"],
    "methods": ["run", "fit"],
    "rigs": ["fit"],
}
NOT_HINTS = ("running/slurm.py", "formats/others.py")  # They name the flags of other programs.


def texts(path):
    """The strings of a module that are sentences, but no docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_text and id(node) not in docstrings and " " in node.value:
            yield node.value


def accepts(command, flag):
    """Whether the parser knows the flag. It may still find fault with the value."""
    required = {"simulate": ["--out", "x"], "trace": ["x", "--out", "x"]}.get(command, ["x"])
    try:
        parse([command, *required, f"{flag}=1"])
    except InputError as error:
        return "unrecognized" not in str(error)
    return True


@pytest.mark.slow
def test_every_hint_in_the_package_names_only_flags_and_keys_that_exist_for_its_callers():
    composer, package, checked = Composer(), ROOT / "mnlqr_cli", 0
    keys = {*KEYS, *(f"system.{key}" for key in (*SYSTEM_KEYS, "seed"))}
    for name in composer.options("method"):
        keys |= flatten(composer.method(name), "method.").keys()
    for path in package.rglob("*.py"):
        name = path.relative_to(package).as_posix()
        parts = [part for part in CALLERS if name.startswith(part)]
        for text in texts(path) if parts and not name.endswith(NOT_HINTS) else ():
            assert set(KEY.findall(text)) <= keys, (name, text)
            named = re.findall(
                r"(?:mnlqr |^)(run|resume|rerun|reproduce|list|summary|plot|solve|fit)\b", text
            )
            for flag in FLAG.findall(text):
                for command in named or CALLERS[max(parts, key=len)]:
                    assert accepts(command, flag), (name, command, text)
                    checked += 1
    assert checked > 50


def follow(keys, hint):
    """Plan the same call again with the keys that the hint names."""
    plan(*keys, *(f"{key}={'[0,0]' if key == 'system.K0' else 2}" for key in KEY.findall(hint)))


@pytest.mark.slow
@pytest.mark.parametrize("mode", [mode for mode in MODES if mode != "none"])
def test_the_hint_for_each_status_suits_each_method_and_each_kind_of_data(mnlqr, mode):
    write("own.py", "from mnlqr_cli.methods.pi import PolicyIteration as P\nclass Own(P): pass")
    write("method/own.yaml", "defaults: [pi, _self_]\n_target_: own.Own")
    names = [n for n in (*Composer().options("method"), "own") if n != "pg" or mode == "perturbed"]
    keys = f"data={mode}", "data.T=5", *(["data.M=3"] if mode != "online" else []), "iterations=1"
    mnlqr("run", "-cd", "my", f"method={','.join(names)}", *keys, NO_KERNEL, "output_dir=out")
    results = study_of(["out"], {}).results.values()
    assert len(results) == len(names)
    for result in results:
        hints = {hint_for(status, result) for status in ("held", "no_solution", "diverged")}
        follow([*keys, f"method={result.method}"], " ".join(hints))
        assert ("step" in " ".join(hints)) == (result.method in ("pg", "deepo", "exact_pg"))


@pytest.mark.slow
def test_a_nan_from_a_users_method_points_to_that_method(mnlqr):
    code = "class Own(Learner):\n    def update(self, s, b): return {'gain': s['gain'] * 1e400 * 0}"
    write("own.py", f"from mnlqr_cli import Learner\n{code}")
    write("method/own.yaml", "_target_: own.Own")
    assert "Look in its update" in mnlqr("run", "-cd", "my", "method=own", "iterations=1").out


@pytest.mark.slow
def test_an_online_run_is_told_of_its_own_keys(mnlqr, monkeypatch):
    online = "run", "data=online", "data.priming=2", "data.T=1", "iterations=1"
    assert "(data.explore_std)" in mnlqr(*online, "method=weighted_si").out
    assert "which has data.priming, " in mnlqr(*online, "data.distribution=gaussian").err
    mnlqr(*online, "output_dir=out")
    monkeypatch.setattr(resources, "free_memory", lambda: 0)
    assert mnlqr(*online).err.endswith("split the seeds with seeds_per_job\n")
    assert mnlqr("resume", "out", "iterations=2").err.endswith("or use a larger machine\n")


def test_resume_is_told_only_of_what_it_can_change(mnlqr):
    mnlqr("run", "data=online", "data.growth=double", "iterations=1", "output_dir=out")
    assert mnlqr("resume", "out", "iterations=99").err.endswith("lower iterations\n")


def test_simulate_refuses_to_pass_k0s_data_for_a_methods(mnlqr):
    assert "trace" in mnlqr("simulate", "data=on_policy", "method=ce", "--out", "log.csv").err
    assert "data=off_policy data.M=1" in mnlqr("simulate", "data=online", "--out", "log.csv").err
    assert (
        mnlqr("simulate", "data=online", "data=off_policy", "data.M=1", "--out", "a.csv").status
        == 0
    )
    assert not Path("log.csv").exists()


def test_a_tab_in_yaml_is_named_as_the_cause(mnlqr):
    Path("plant.yaml").write_text("A: 0.5\nB: 1\nmodes:\n    - B: 1\n\t  variance: 0.1\n")
    assert "Line 5 is indented with a tab" in mnlqr("solve", "plant.yaml").err


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("data.r_nu=sort(range(1.3,0,-0.5))", [0.3, 0.8, 1.3]),
        ("data.r_nu=sort(range(0.3,1.5,0.5),reverse=true)", [1.3, 0.8, 0.3]),
        ("data.r_nu=sort(sweep=range(10,0,-3))", [1, 4, 7, 10]),
    ],
)
def test_a_sorted_range_has_the_values_of_the_range(text, values):
    assert [point.data["r_nu"] for point in plan(text).points] == values


def test_an_output_dir_that_differs_between_points_is_refused_but_the_time_is_one(mnlqr):
    sweep = "run", "data.M=5,10", "iterations=1"
    outcome = mnlqr(*sweep, "output_dir=out/M${data.M}")
    assert outcome.status == 2 and "refers to a swept key" in outcome.err
    assert not Path("out").exists()
    assert mnlqr(*sweep, "output_dir=out/${now:%S_%f}_T${data.T}").status == 0
