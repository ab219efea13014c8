"""Keys are typed and limited in the same way, whichever route they come by."""

import json
import shutil
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import mnlqr_cli
from mnlqr_cli.experiments.config.schema import KEYS
from mnlqr_cli.experiments.planning.sweep import Sweep
from tests.helpers import GLOBAL, plan, start, write
from tests.platforms import IS_WINDOWS

VALUES = [
    0,
    2,
    -1,
    1.5,
    2.0,
    1e300,
    "abc",
    True,
    None,
    [],
    [1, 2],
    ["a"],
    {"a": 1},
    "${seed}",
    "???",
]


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.sampled_from([*KEYS, "experiment", "method.confidence", "method.instruments", "system.Q"]),
    st.sampled_from(VALUES),
    st.sampled_from(["command line", "preset", "resume"]),
)
def test_any_value_of_any_key_runs_or_is_refused_with_nothing_written(mnlqr, key, value, route):
    for path in Path().iterdir():
        shutil.rmtree(path)
    override = f"{key}={json.dumps(value).replace(chr(34), '')}"
    small = ["iterations=1"] * (key != "iterations")
    arguments = ["run", *small, override]
    if route == "preset":
        group, _, name = key.rpartition(".")
        entry = {group: {name: value}} if group else {name: value}
        write("experiment/mine.yaml", GLOBAL + yaml.safe_dump(entry))
        arguments = ["run", *small, "--config-dir", "my", "experiment=mine"]
    if route == "resume":
        mnlqr("run", "iterations=1", "output_dir=old")
        arguments = ["resume", "old", override]
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    outcome = mnlqr(*arguments)
    assert outcome.status in (0, 2), outcome.err
    if outcome.status == 2:
        assert before == {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize("value", ["1.5", "abc", "true", "[1]"])
@pytest.mark.parametrize("key", ["iterations", "threads", "seeds_per_job"])
def test_counts_must_be_whole_numbers(key, value):
    with pytest.raises(mnlqr_cli.InputError, match=f"{key} must be a whole number"):
        plan(f"{key}={value}")


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("range(0.1,0.4,0.1)", [0.1, 0.2, 0.3]),
        ("range(0.7,1.0,0.1)", [0.7, 0.8, 0.9]),
        ("range(3e-9,0,-1e-9)", [3e-9, 2e-9, 1e-9]),
        ("sort(range(0.1,0.4,0.1),reverse=true)", [0.3, 0.2, 0.1]),
    ],
)
def test_float_ranges_give_the_values_that_were_meant(sweep, values):
    assert [point.data["r_nu"] for point in plan(f"data.r_nu={sweep}").points] == values


def bomb(template):
    levels = (template.format(i, ", ".join([f"@{i - 1}@"] * 10)) for i in range(1, 10))
    return "\n".join(levels)


ALIASES = "a0: &a0 1\n" + bomb("a{0}: &a{0} [{1}]").replace("[@", "[*a").replace(" @", " *a")
ALIASES = ALIASES.replace("@", "")
REFERENCES = bomb('a{0}: "{1}"').replace('"@', '"${.a').replace(" @", " ${.a").replace("@", "}")
TEXT = f'name: &r "{"0 " * 1000}"\nB: &q [{"*r," * 1000}]\nA: [{"*q," * 1000}]'


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "text", "override", "message"),
    [
        ("experiment/x.yaml", GLOBAL + ALIASES, "experiment=x", "too large alias"),
        ("method/x.yaml", "a0: 1\n" + REFERENCES, "method=x", "expand to over"),
        ("system/x.yaml", TEXT, "system=x", "too large alias"),
        ("x.yaml", TEXT, "system=my/x.yaml", "too large alias"),
        ("x.json", '{"A": ' + "[" * 900 + "]" * 900 + "}", "system=my/x.json", "too deeply"),
        ("x", "", "seed=shuffle(range(1000000000))", "1,000,000 values"),
        ("x", "", "data.r_nu=sort(shuffle(range(0,1,1e-12)))", "1,000,000 values"),
    ],
    ids=range(7),
)
def test_input_past_a_limit_is_refused_within_a_cap(name, text, override, message):
    def cap():
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    write(name, text)
    process = start("run", "--config-dir", "my", override, preexec_fn=None if IS_WINDOWS else cap)
    assert message in process.communicate()[1]
    assert process.returncode == 2


def test_a_system_file_means_the_same_by_either_route():
    write("system/x.yaml", "A: [0.5, 0; 0, 5e-1]\nB: [1, 1]\nQ: 010\nR: 1e1\nname: no")
    (by_name,), (by_path,) = (plan(f"system={name}").points for name in ("x", "my/system/x.yaml"))
    assert by_name.system == by_path.system
    assert by_name.system["Q"] == [[10, 0], [0, 10]]


def test_lists_in_a_presets_grid_sweep_unless_the_key_takes_a_list():
    grid = "{method: [pi, si], data.M: [10, 100], seed: [0, 1, 2], observers: [si_modes]}"
    write("experiment/x.yaml", f"{GLOBAL}sweep: [{grid}, {{method: si, method.solver: [sdp]}}]")
    points = plan("experiment=x").points
    assert [(len(point.seeds), len(point.methods)) for point in points] == [(3, 2)] * 4 + [(1, 1)]
    assert points[-1].methods["si"]["solver"] == "sdp"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("iterations: 3", "add it: # @package _global_"),
        (GLOBAL + "defaults: [override hydra/launcher: joblib]", "write '- override /hydra/"),
        (GLOBAL + "defaults: [/method: si]", "write '- override /method: si'"),
        (GLOBAL + "method: si", "as '- override /method: si'"),
        (GLOBAL + "iteration: 3", "did you mean 'iterations'"),
        (GLOBAL + "defaults: [override /hydra/launcher: joblib]", "the presets differ"),
        (GLOBAL + "threads: 1", "the presets differ"),
    ],
)
def test_a_slip_in_a_preset_gets_its_fix(text, message):
    write("experiment/x.yaml", text)
    with pytest.raises(mnlqr_cli.InputError, match=message):
        plan("experiment=off_policy,x")


OTHER_PRESETS = {"thompson", "adaptive_si", "bootstrap", "regularized"}  # regret, few_samples
OTHER_PRESETS |= {"coarse_id", "exact_pi", "exact_vi", "exact_pg"}


@pytest.mark.slow
def test_the_benchmark_covers_all_that_is_built_in_and_gives_a_users_method_the_same_data():
    sweep = Sweep(["experiment=benchmark", "system=scalar"])
    methods = {variant.assignment["method"] for variant in sweep.variants}
    assert methods == set(sweep.composer.options("method")) - OTHER_PRESETS
    write("method/mine.yaml", "defaults: [si, _self_]")
    mine, si = (
        plan("experiment=benchmark", f"method={name}", "iterations=3").points
        for name in ("mine", "si")
    )
    assert {point.system_name for point in mine} == {*sweep.composer.options("system")} - {"random"}
    assert [(p.system, p.data, p.seeds) for p in mine] == [(p.system, p.data, p.seeds) for p in si]
    assert {p.system_name: p.data["r_nu"] for p in mine}["boeing747"] == 5
