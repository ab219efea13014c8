"""Units, steps and labels that could be misread in silence."""

import datetime
from pathlib import Path

import numpy as np
import pytest

from mnlqr_cli import InputError
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.rigs.logs.read import read_logs
from tests.rigs.logs.plain import PLAIN, pairs_of, parse, rows_of
from tests.rigs.logs.test_loggers import NAMED, printed


def two_logs(*headers):
    for name, header in zip("ab", headers, strict=True):
        Path(f"{name}.csv").write_text(f"{header}\n" + printed("{t},{0},{1},{2}"), "utf-8")
    return read_logs([Path("a.csv"), Path("b.csv")], LogOptions())


@pytest.mark.parametrize(
    "headers",
    [
        ("t,x1 (deg),x2,u1", "t,x1 [rad],x2,u1"),
        ("t,x1,x2,u1\n(s),(V),(V),(V)", "t,x1,x2,u1\n(s),(V),(V),(mV)"),
        ("t,x1,x2,u1 (mW)", "t,x1,x2,u1\ns,V,V,W"),
    ],
)
def test_logs_in_different_units_are_never_joined(headers, mnlqr):
    with pytest.raises(InputError, match=r"b\.csv: .* is in '.+' here, but in '.+' in a\.csv"):
        two_logs(*headers)
    assert "convert one" in mnlqr("fit", "a.csv", "--validate", "b.csv").err


@pytest.mark.parametrize("other", ["t,x1 [°],x2 (Volts),u1", "t,x(1),x(2),u(1)", "t,x1,x2,u1 (-)"])
def test_other_spellings_of_a_unit_and_indices_are_no_other_unit(other):
    assert len(two_logs("t,x1 (deg),x2 (V),u1 (N)", other)) == 2 * (len(PLAIN) - 1)


def test_a_cells_duration_wins_over_its_columns_name():
    frame = PLAIN.copy()
    frame.insert(
        0, "Elapsed time (hours)", [datetime.timedelta(seconds=2 * k) for k in range(len(frame))]
    )
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (list(frame), *frame.astype(object).values.tolist()):
        book.active.append(row)
    book.save("log.xlsx")
    assert read_logs([Path("log.xlsx")], LogOptions()).step == pytest.approx(2)


def test_an_oscilloscopes_increment_is_the_step():
    head = "X,CH1,CH2,CH3,Start,Increment,\nSequence,Volt,Volt,Volt,-2.0e+00,2.5e-02\n"
    rows = "".join(f"{k},{a},{b},{c},\n" for k, (a, b, c) in enumerate(PLAIN.values))
    assert parse(head + rows, states=["CH1", "CH2"], inputs=["CH3"]).step == 0.025


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("2024-01-01 {clock} - rig - INFO - angle={0} rate={1} duty={2}", NAMED),
        ("Recv:  T:{0} /180.00 B:{1} /60.00 @:{2} B@:22", {"states": ["T", "B"], "inputs": ["@"]}),
        ("Stats {t:.2f}: a: v={0} b: v={1} pwm={2}", {"states": ["a v", "b v"], "inputs": ["pwm"]}),
        ("v={0}, v={1}, duty={2}", {"states": ["v #1", "v #2"], "inputs": ["duty"]}),
    ],
)
def test_labels_are_found_behind_any_prefix_and_told_apart(form, options):
    np.testing.assert_array_equal(rows_of(parse(printed(form), **options)), pairs_of(PLAIN))


def test_a_label_that_recurs_is_refused_with_the_names_that_tell_it_apart():
    with pytest.raises(InputError, match="'v' could be 'a v' or 'b v'"):
        parse(printed("a: v={0} b: v={1} pwm={2}"), states=["v"], inputs=["pwm"])
