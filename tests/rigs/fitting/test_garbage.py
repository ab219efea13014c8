"""A logger's error codes and overflows are named and left out, and real steps are not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mnlqr_cli
from mnlqr_cli.core.data.transitions import from_arrays
from mnlqr_cli.rigs.fitting.log.garbage import without_garbage

ROWS = 400
FLAGS = "--states", "temp", "--inputs", "power", "--operating-point", "auto"
CODES = [-9999, -999.9, 65535, 32767, -3276.8, -(2.0**31), 9.9e37, 1e30, -127]


def inputs(kind):
    rng = np.random.default_rng(0)
    return {
        "held": 50 + 5 * rng.normal(size=ROWS // 10).repeat(10),
        "white": 50 + 5 * rng.normal(size=ROWS),
        "two levels": 45.0 + 10 * rng.integers(2, size=ROWS // 5).repeat(5),
        "staircase": np.linspace(40, 60, 8).repeat(ROWS // 8),
    }[kind].round(1)


def heater(u, pole=0.9, delay=0, noise=0.05, pushes=0.0):
    drive = (1 - pole) * (np.r_[[u[0]] * (delay + 1), u][: len(u)] - u[0])
    drive += pushes + noise * np.random.default_rng(1).normal(size=len(u))
    return (u[0] + lfilter([1], [1, -pole], drive)).round(4)


def emptied(x, u, x_next=None):
    """The rows and columns of the cells that are taken for garbage."""
    data = from_arrays(x, u, x_next)
    return np.argwhere(np.isnan(without_garbage(data).table) & ~np.isnan(data.table)).tolist()


@pytest.mark.parametrize("value", [*CODES, 8123.4])
@pytest.mark.parametrize("kind", ["held", "white", "two levels", "staircase"])
@pytest.mark.parametrize("column", [0, 1], ids=["state", "input"])
def test_one_garbage_cell_is_found(value, kind, column):
    table = np.column_stack([heater(inputs(kind), delay=3), inputs(kind)])
    table[155, column] = value
    assert emptied(*table.T) == [[155, column]]


@pytest.mark.parametrize("rows", [[0], [ROWS - 2], range(100, 140), range(5, ROWS, 9)])
@pytest.mark.parametrize("columns", [[0], [1], [0, 1]])
def test_codes_are_found_at_the_ends_in_runs_and_in_whole_rows(rows, columns):
    table = np.column_stack([heater(inputs("held")), inputs("held")])
    table[np.ix_(rows, columns)] = -9999
    kept = without_garbage(from_arrays(*table.T))
    assert kept.table[kept.first].min() > 0 < kept.table[kept.second, 0].min()
    assert len(kept) >= ROWS - 1 - 2 * len(rows)


def test_rows_of_zeros_from_failed_reads_are_left_out():
    x, u = heater(inputs("held")), inputs("held")
    x[25::30] = u[25::30] = 0
    assert [row for row, column in emptied(x, u) if column == 0] == list(range(25, ROWS, 30))


def test_several_kinds_of_garbage_hide_none_of_the_others():
    x, u = heater(inputs("held")), inputs("held")
    x[[20, 90, 250]] = 1e30, -9999, 0
    u[[50, 150, 300]] = 65535, -(2.0**31), 1e30
    assert emptied(x, u) == [[20, 0], [50, 1], [90, 0], [150, 1], [250, 0], [300, 1]]


@pytest.mark.parametrize("level", [255, 9999, 65535, 2500.5, 0, 1e7])
@pytest.mark.parametrize("length", [1, 2, 60])
@pytest.mark.parametrize(("pole", "delay"), [(0.9, 0), (0.99, 20), (0.0, 5)])
def test_a_real_step_or_pulse_is_kept(level, length, pole, delay):
    u = inputs("held")
    u[200 : 200 + length] = level
    assert emptied(heater(u, pole, delay), u) == []


def test_a_kick_a_load_and_a_doublet_are_kept():
    u, time = inputs("held"), np.arange(ROWS)
    for pushes in (500.0 * (time == 100), 500.0 * (time >= 100)):
        assert emptied(heater(u, pushes=pushes), u) == []
    doublet = 1.0 * (time == 100) - (time == 101)
    position = np.cumsum(np.roll(doublet, 3) + 1e-3 * np.random.default_rng(0).normal(size=ROWS))
    assert emptied(position, doublet) == []


def test_a_log_that_blows_up_or_has_large_units_or_heavy_tails_is_kept():
    u = inputs("white")
    assert emptied(heater(u, pole=1.1), u) == []
    assert emptied(1e9 * heater(u), 2e7 * u) == []
    for seed in range(20):
        x, u, noise = np.random.default_rng(seed).standard_t(3, size=(3, 3000))
        assert emptied(x, u, 0.5 * x + (1 + noise) * u) == []


@pytest.mark.slow
@pytest.mark.parametrize("column", ["temp", "power"])
@pytest.mark.parametrize("more", [(), ("--from", "20"), ("--every", "2"), ("other.csv",)])
def test_the_line_is_named_and_the_gain_is_that_of_an_empty_cell(mnlqr, column, more):
    u = inputs("held")
    log = pd.DataFrame({"time": np.arange(ROWS), "temp": heater(u), "power": u})
    log.to_csv("other.csv", index=False)
    found = []
    for value in (np.nan, -(2.0**31)):
        log.loc[155, column] = value
        log.to_csv("log.csv", index=False)
        found.append(mnlqr("fit", *more, "log.csv", *FLAGS, "--json").json)
    assert found[0]["K"] == found[1]["K"]
    assert f"'{column}' has 1 garbage cell" in found[1]["warnings"][0]
    assert "-2147483648 in line 157 of log.csv" in found[1]["warnings"][0]


@pytest.mark.slow
def test_the_line_is_named_in_joined_files_and_in_a_table_of_transitions(mnlqr):
    u = inputs("held")
    x = heater(u)
    u[155] = 65535
    pd.DataFrame({"time": np.arange(ROWS), "temp": x}).to_csv("x.csv", index=False)
    pd.DataFrame({"time": np.arange(ROWS), "power": u}).to_csv("u.csv", index=False)
    assert "65535 in line 157 of u.csv" in mnlqr("fit", "x.csv", "u.csv", *FLAGS).err
    table = pd.DataFrame({"temp": x[:-1], "power": u[:-1], "then": x[1:]})
    Path("t.csv").write_text(table.to_csv(index=False, lineterminator="\n"), "utf-8")
    assert "65535 in line 157 of t.csv" in mnlqr("fit", "t.csv", *FLAGS, "--next", "then").err


def test_python_names_the_row():
    u = inputs("held")
    x = heater(u)
    x[[155, ROWS - 1]] = -9999
    fit = mnlqr_cli.fit(x, u, operating_point="auto")
    assert f"-9999 in row 155, -9999 in row {ROWS - 1}." in fit.warnings[0]
    assert fit.dropped["garbage cell"] == 3
