"""Whatever a sweep or a preset asks for is run, or refused before anything runs."""

import itertools
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import mnlqr_cli
from mnlqr_cli import InputError
from mnlqr_cli.experiments.config.compose import spell_value
from mnlqr_cli.experiments.planning.sweep import Sweep
from tests.helpers import GLOBAL, final, plan, write

CHOICES = {
    "method": ["pi", "si"],
    "data.M": [1, 2, 3],
    "tuning.beta0": [1.0, 10.0],
    "method.solver": ["newton", "sdp"],
    "seed": [0, 1, 2],
}
DEFAULTS = {
    "method": "pi",
    "data.M": 30,
    "tuning.beta0": 2000.0,
    "method.solver": "newton",
    "seed": 0,
}


def grids(*keys):
    lists = {k: st.lists(st.sampled_from(CHOICES[k]), min_size=1, max_size=3) for k in keys}
    return st.fixed_dictionaries({}, optional=lists)


def product(grid):
    return [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]


def by_the_manual(typed, sweep, cases):
    """Each (point, seed), and whether all that was asked for has a use."""
    asked, matched = [], set()
    for point in (each for grid in sweep for each in product(grid | typed)):
        more = {}
        for number, (method, values, grid) in enumerate(cases):
            if method == point.get("method", "pi"):
                more |= {key: each[:1] for key, each in values.items()} | grid
                matched.add(number)
        asked += [
            point | each for each in product({k: v for k, v in more.items() if k not in typed})
        ]
    has_solver = {each.get("method") for each in asked if "method.solver" in each}
    own = {method for grid in sweep for method in grid.get("method", ["pi"])}
    if "method" in typed and not any("method" in grid for grid in sweep):
        own = set(CHOICES["method"])
    is_valid = all(number in matched or case[0] in own for number, case in enumerate(cases))
    points = [DEFAULTS | each for each in asked]
    runs = {
        tuple((p | {"method.solver": None} if p["method"] == "pi" else p).values()) for p in points
    }
    return runs, is_valid and (not has_solver or "si" in has_solver)


@pytest.mark.slow
@settings(max_examples=30)
@given(
    grids(*CHOICES),
    st.lists(grids(*CHOICES), min_size=1, max_size=2),
    st.lists(
        st.tuples(
            st.sampled_from(["pi", "si"]), grids("data.M", "seed"), grids("data.M", "tuning.beta0")
        ),
        max_size=3,
    ),
    st.booleans(),
)
def test_the_planned_points_are_the_product_that_the_manual_describes(
    typed, sweep, cases, as_mappings
):
    listed = [
        {"when": {"method": method}, "sweep": grid} | {key: each[0] for key, each in values.items()}
        for method, values, grid in cases
    ]
    write("experiment/x.yaml", GLOBAL + yaml.safe_dump({"sweep": sweep, "cases": listed}))
    overrides = ["experiment=x"]
    for key, values in typed.items():
        if as_mappings and "." in key:
            key, name = key.split(".")
            values = [{name: value} for value in values]
        overrides.append(f"{key}={','.join(map(spell_value, values))}")
    expected, is_valid = by_the_manual(typed, sweep, cases)
    if not is_valid:
        with pytest.raises(InputError, match=r"matches no point|unknown key"):
            plan(*overrides)
        return
    points = plan(*overrides).points
    planned = [
        (p.method, p.data["M"], p.tuning["beta0"], p.methods[p.method].get("solver"), seed)
        for p in points
        for seed in p.seeds
    ]
    assert sorted(planned, key=repr) == sorted(expected, key=repr)
    assert len({repr(point.swept) for point in points}) == len(points)


def test_mappings_sweep_like_their_keys():
    rows = final(mnlqr_cli.run("data={M:100,T:2},{M:10,T:20}", "iterations=1"))
    assert rows[["data.M", "data.T"]].to_numpy().tolist() == [[100, 2], [10, 20]]
    assert [p.tuning["beta0"] for p in plan("tuning={beta0:1},{beta0:1000}").points] == [1, 1000]
    assert [p.system["R"] for p in plan("system={R:1},{R:10}").points] == [[[1]], [[10]]]
    (point,) = plan("data=strong", "data={M:3}").points
    assert (point.data["r_nu"], point.data["M"]) == (1, 3)


@pytest.mark.parametrize(
    "values", ["{a:1},{a:2}", "1,'1'", "[1],[2]", "true,1,null", f"{2**70},{2**70 + 1}"]
)
def test_values_of_any_type_get_rows_that_tell_them_apart(values):
    write(
        "own.py",
        "from dataclasses import dataclass\nfrom mnlqr_cli import Learner\n"
        "@dataclass(frozen=True)\nclass Own(Learner):\n    x: object\n"
        "    def update(self, state, batch): return {}",
    )
    write("method/own.yaml", "_target_: own.Own\nx: 0")
    rows = mnlqr_cli.run("method=own", f"method.x={values}", "iterations=1", config_dir="my")
    assert rows["method.x"].nunique() == values.count(",") + 1


def preset(text):
    write("experiment/x.yaml", GLOBAL + text)
    return "experiment=x"


def test_a_case_takes_commas_and_seeds_and_sees_the_data_that_a_method_brings():
    cases = (
        '[{when: {method: "pi,si"}, data.r_nu: 0.5}, {when: {method: pi}, seed: [0, 1]},'
        " {when: {data: perturbed}, seed: range(3), data: {M: 9}}]"
    )
    points = plan(
        preset(f"sweep: [{{method: [pi, si, pg], seed: range(4)}}]\ncases: {cases}")
    ).points
    found = [(p.data["r_nu"], len(p.seeds), p.data["M"]) for p in points]
    assert found == [(0.5, 2, 30), (0.5, 4, 30), (0, 3, 9)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "sweep: [{method: [pi, si]}]\ncases: [{when: {method: pii}, data.M: 5}]",
            "nearest is 'pi'",
        ),
        ("sweep: [{method: [pi, si]}]\ncases: [{when: {method: [pi, sii]}}]", "nearest is 'si'"),
        ("sweep: [{method: [pi, si]}]\ncases: [{when: {method: weighted_si}}]", "nearest is 'si'"),
        ("cases: [{when: {method: pi, data: strong}}]", "nearest is 'off_policy'"),
        ("cases: [{when: {method: pi}, system: 3}]", "unknown system '3'"),
        ("cases: [{when: {method: pi}, seed: a}]", "seed must be"),
        ("cases: [{when: {method: pi}, method.solver: sdp}]", "unknown key 'method.solver'"),
        ("cases: [{when: {method: pi}, experiment: regret}]", "cannot set experiment"),
        ("sweep: [{output_dir: a}, {output_dir: b}]", "output_dir holds for the whole run"),
        ("hydra: {job: {env_set: {A: b}}}", "not supported"),
    ],
)
def test_a_key_that_cannot_apply_is_refused(mnlqr, text, message):
    outcome = mnlqr("run", "-cd", "my", preset(text), "iterations=1")
    assert (outcome.status, list(Path().iterdir())) == (2, [Path("my")])
    assert message in outcome.err


def test_a_narrowed_sweep_leaves_its_cases_unused():
    name = preset("sweep: [{method: [pi, si]}]\ncases: [{when: {method: si}, data.M: 5}]")
    assert [point.data["M"] for point in plan(name, "method=pi").points] == [30]
    name = preset("defaults: [benchmark, _self_]\nsweep: [{method: ce, seed: range(4)}]\ntune: []")
    assert [point.method for point in plan(name).points] == ["ce"]


def test_a_presets_keys_reach_a_system_file_and_name_the_folder():
    Path("plant.yaml").write_text("A: 0.5\nB: 1")
    name = preset("system: {R: 10}\nhydra: {run: {dir: here}}")
    assert plan(name, "system=plant.yaml").points[0].system["R"] == [[10]]
    assert Sweep([name], Path("my")).output_dir == Path("here")
