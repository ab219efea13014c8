"""`mnlqr trace` replays one seed of a stored run."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mnlqr_cli
from tests.helpers import SATELLITE

ONLINE = "data=online", "system.additive_std=1", "iterations=6", "seed=range(3)", "output_dir=out"


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        "method=ce",
        "method=adaptive_si",
        "method=adaptive_si system.sensor_std=0.5",
        "method=thompson simulator._target_=tests.helpers.InNumpy",
        "method=ce data.priming=0",
    ],
)
def test_the_tables_cost_is_the_stored_one(keys):
    rows = mnlqr_cli.run(*ONLINE, *keys.split()).query("seed == 1 and iteration > 0")
    table = mnlqr_cli.trace("out", 1)
    assert len(table) == rows.samples.max()
    assert ("y1" in table) == ("sensor" in keys)
    paid = table[table.iteration > 0]
    costs = (paid[["x1", "x2", "u1"]] ** 2).sum(axis=1).groupby(paid.iteration).sum().cumsum()
    np.testing.assert_allclose(costs, rows.cost, rtol=1e-9)
    assert list(paid.time) == list(range(len(paid))) and paid.trajectory.nunique() == 1
    one = mnlqr_cli.trace("out", 1, iteration=4)
    pd.testing.assert_frame_equal(one, table[table.iteration == 4].reset_index(drop=True))


def test_on_policy_rollouts_run_under_the_stored_gains_and_read_as_a_log(mnlqr):
    keys = "data=on_policy", "method=si,ce", "data.M=4", "data.r_nu=0.5,1", "iterations=3"
    rows = mnlqr_cli.run(*keys, "seed=4,5", "output_dir=out")
    where = "--where", "method=ce", "--where", "data.r_nu=1"
    assert mnlqr("trace", "out", "--seed", "5", *where, "--out", "seed.csv").status == 0
    table = pd.read_csv("seed.csv")
    assert list(table) == ["iteration", "trajectory", "time", "x1", "x2", "u1"]
    assert table.trajectory.nunique() == 12
    gains = np.stack(rows.query("method == 'ce' and seed == 5 and `data.r_nu` == 1").gain)
    nu = table.u1 - (table[["x1", "x2"]] * gains[table.iteration - 1]).sum(axis=1)
    assert 0.99 < nu.abs().max() <= 1
    fit = mnlqr("fit", "seed.csv", "--states", "x1,x2", "--inputs", "u1", "--method", "ce")
    assert fit.status == 0


def test_off_policy_data_are_those_of_simulate_and_fixed_ones_stand_once(mnlqr):
    mnlqr("run", "data=fixed", "data.M=3", "method=ce", "output_dir=out")
    mnlqr("simulate", "data.M=3", "--out", "log.csv")
    log = pd.read_csv("log.csv").query("time < 100").reset_index(drop=True)
    pd.testing.assert_frame_equal(mnlqr_cli.trace("out").drop(columns="iteration"), log)


def test_a_seed_that_blew_up_is_shown_up_to_there():
    keys = "method=pg", "tuning.eta=10", "data.M=5", "iterations=9", "output_dir=out"
    last = mnlqr_cli.run(*keys).query("status == 'diverged'").iteration.min()
    assert mnlqr_cli.trace("out", out="seed.png").iteration.max() == last
    assert Path("seed.png").read_bytes().startswith(b"\x89PNG")


def test_the_figure_has_k0_in_the_priming_and_then_each_stored_gain(monkeypatch):
    rows, figures = mnlqr_cli.run(*ONLINE, "method=ce").query("seed == 0"), []
    monkeypatch.setattr("mnlqr_cli.support.output.canvas.save", lambda f, _: figures.append(f))
    mnlqr_cli.trace("out", 0, out="seed.pdf")
    drawn = figures[0].axes[2].patches[0].get_data().values
    np.testing.assert_array_equal(drawn, [SATELLITE.K0[0, 0], *np.stack(rows.gain)[:-1, 0]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--where method=ce", "give --seed"),
        ("--seed 7", "seed 7 is not stored"),
        ("--seed 0", "--where method=ce (or exact_pi)"),
        ("--seed 0 --where method=cee", "did you mean 'ce'"),
        ("--seed 0 --where M=3", "key for --where"),
        ("--seed 0 --where ce", "must be KEY=VALUE"),
        ("--seed 0 --where method=exact_pi", "no rollouts"),
        ("--seed 0 --where method=ce --iteration 9", "from 1 to 2"),
        ("--seed 0 --where method=ce", "give --iteration"),
        ("--seed 0 --out kept.csv", "the file exists"),
        ("--seed 0 --out seed.txt", "must end in"),
    ],
)
def test_a_slip_gets_its_fix_and_nothing_is_written(mnlqr, monkeypatch, arguments, message):
    monkeypatch.setattr("mnlqr_cli.experiments.tracing.call.MAX_VALUES", 10_000)
    mnlqr("run", "method=ce,exact_pi", "iterations=2", "seed=0,1", "output_dir=out")
    Path("kept.csv").write_text("mine")
    outcome = mnlqr("trace", "out", "--out", "seed.csv", *arguments.split())
    assert outcome.status == 2
    assert message in " ".join(outcome.err.split())
    assert not Path("seed.csv").exists() and Path("kept.csv").read_text("utf-8") == "mine"
