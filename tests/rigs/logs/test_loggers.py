"""Files as serial monitors, oscilloscopes, Simulink, dSPACE and LabVIEW write them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

from mnlqr_cli import InputError
from tests.rigs.logs.plain import (
    PLAIN,
    TIME,
    assert_plain,
    pairs_of,
    parse,
    rows_of,
    saved,
    trajectory,
)

NAMED = {"states": ["angle", "rate"], "inputs": ["duty"]}
NUMBERED = {"states": ["1", "2"], "inputs": ["3"]}


def printed(form):
    rows = zip(TIME, PLAIN.values.tolist(), strict=True)
    lines = [
        form.format(*row, t=t, ms=round(1000 * t), clock=f"10:15:{t:06.3f}") + "\n"
        for t, row in rows
    ]
    return "".join(lines)


@pytest.mark.parametrize(
    ("form", "options", "step"),
    [
        ("ms: {ms}, angle: {0}, rate: {1} rad/s, duty: {2}%", NAMED, 0.01),
        ("angle:{0},rate:{1},duty:{2}", NAMED, None),
        ("t={t}s angle={0} deg rate={1} duty={2} V", NAMED, 0.01),
        ("angle = {0}\trate = {1}\tduty = {2}\tmode = run", NAMED, None),
        ("{clock} -> angle: {0} rate: {1} duty: {2}", NAMED, 0.01),
        ("[{t:10.3f}] Angle (deg): {0} | Rate: {1} | Duty: {2}", NAMED, 0.01),
        ("\x1b[0;32mI ({ms}) main: angle={0} rate={1} duty={2}\x1b[0m", NAMED, 0.01),
        ("2024-03-01 {clock} INFO angle={0}; rate={1}; duty={2}", NAMED, 0.01),
        ("[INFO] [{t:.3f}]: angle: {0}, rate: {1}, duty: {2}", NAMED, 0.01),
        ("time: {clock}, angle: {0}, rate: {1}, duty: {2}", NAMED, 0.01),
        (">angle:{0}\n>rate:{1}\n>duty:{2}", NAMED, None),
        (
            "imu: angle={0}, rate={1}\nmotor: angle=0, duty={2}\n",
            NAMED | {"states": ["imu angle", "rate"]},
            None,
        ),
        ("x1: {0}, x2: {1}, u1: {2}", {}, None),
        ("{clock} -> {0},{1},{2}", NUMBERED, 0.01),
        ("{clock} -> {0} {1} {2}", NUMBERED, 0.01),
        ("[{clock}] {0}\t{1}\t{2}", NUMBERED, 0.01),
        ("{clock} -> {0} {1} {2}", {"states": ["3", "4"], "inputs": ["5"]}, 0.01),
        ("a: {0} b: {1} c: {2}", {"states": ["2", "4"], "inputs": ["6"]}, None),
    ],
)
def test_a_terminals_dump_is_read(form, options, step):
    assert_plain(parse("boot ok\nversion 1.2\n" + printed(form), **options), step)


def test_values_after_a_stamp_may_have_a_header_or_decimal_commas():
    assert_plain(parse(printed("{clock} -> {0} {1} {2}").replace(".", ","), **NUMBERED), 0.01)
    assert_plain(
        parse("10:14:59.990 -> angle,rate,duty\n" + printed("{clock} -> {0},{1},{2}"), **NAMED)
    )


def test_a_damaged_line_of_a_dump_loses_its_own_transitions_and_a_message_none():
    lines = printed("angle: {0}, rate: {1}, duty: {2} V").splitlines()
    lines[10] = lines[10][:11]
    lines[20:22] = [lines[20] + lines[21]]
    lines[30] += "\nwifi: connected"
    lines[40] += "\nerror: 5"
    expected = np.delete(pairs_of(PLAIN), [9, 10, 19, 20, 21], axis=0)
    np.testing.assert_array_equal(rows_of(parse("\n".join(lines), **NAMED)), expected)


def test_a_dump_is_refused_where_a_unit_changes_or_a_label_is_ambiguous():
    lines = printed("angle: {0}, rate: {1}, duty: {2} V").splitlines()
    lines[9] = lines[9].replace("V", "mV")
    with pytest.raises(InputError, match=r"line 10: .*mV"):
        parse("\n".join(lines), **NAMED)
    with pytest.raises(InputError, match="'rate' stands in 2 places"):
        parse(printed("angle: {0}, rate: {1}\nduty: {2}, rate: 0"), **NAMED)


@pytest.mark.parametrize(
    ("header", "options", "step"),
    [
        ("x-axis,1,2,3\nsecond,Volt,Volt,Volt", NUMBERED, 0.01),
        ("x-axis,1,2,3\nsecond,Volt,Volt,Volt", {"states": ["2", "3"], "inputs": ["4"]}, 0.01),
        ("Time,angle,rate,duty\n(ms),(V),(m/s2),(V)\n", NAMED, 1e-5),
        ("X,angle,rate,duty,Start,Increment\nSequence,Volt,Volt,Volt,0,1e-2", NAMED, 0.01),
    ],
)
def test_an_oscilloscopes_second_header_row_holds_units(header, options, step):
    assert_plain(parse(header + "\n" + printed("{t},{0},{1},{2}"), **options), step)


def structs(fields, *rows):
    array = np.empty((1, len(rows)), dtype=[(field, object) for field in fields])
    for index, row in enumerate(rows):
        array[0, index] = row
    return array


X1, X2, U1 = (PLAIN[[name]].values for name in PLAIN)
SIMULINK, DSPACE = ("values", "dimensions", "label"), ("Name", "Data", "Path")
WORKSPACES = {
    "a scope": {
        "ScopeData": {
            "time": TIME[:, None],
            "signals": structs(SIMULINK, (X1, 1, "angle"), (X2, 1, "rate"), (U1, 1, "duty")),
        },
        "tout": np.arange(5.0),
    },
    "a block for each signal": {
        name: {"time": TIME[:, None], "signals": structs(SIMULINK, (values, 1, ""))}
        for name, values in (("angle", X1), ("rate", X2.T[None]), ("duty", U1))
    },
    "dSPACE": {
        "rec1_001": {
            "X": structs(DSPACE, ("", TIME, "")),
            "Y": structs(
                DSPACE,
                ('"Model Root"/"angle"', X1.T, ""),
                ("rate", X2.T, "Labels"),
                ("duty", U1.T, "Labels"),
            ),
        }
    },
    "a struct for each step": {
        "log": structs(("t", "angle", "rate", "duty"), *map(tuple, np.c_[TIME, PLAIN.values]))
    },
}


@pytest.mark.parametrize("variables", WORKSPACES.values(), ids=WORKSPACES)
def test_signals_in_struct_arrays_go_by_their_labels(variables):
    content = saved(lambda file: scipy.io.savemat(file, variables, do_compression=True))
    assert_plain(parse(content, **NAMED), 0.01)


@pytest.mark.parametrize(
    ("delimiter", "mark", "clock", "length"),
    [("\t", ".", "{t}", 100), ("\t", ",", "", 400), (",", ".", "", 100), ("\t", ",", "{t}", 1)],
)
def test_labviews_segments_and_decimal_mark(delimiter, mark, clock, length):
    rows = printed(clock + "|{0}|{1}|{2}").splitlines(keepends=True)
    segment = "|\nChannels|3|\nDate|2013/02/19|\nX0|0.0E+0|\nDelta_X|0.010000|0.010000|\n"
    segment += "***End_of_Header***||||\nX_Value|x1|x2|u1|Comment\n"
    text = "LabVIEW Measurement|\nDecimal_Separator|.\n***End_of_Header***|\n"
    text += "".join(segment + "".join(rows[i : i + length]) for i in range(0, len(rows), length))
    assert_plain(parse(text.replace(".", mark).replace("|", delimiter)), 0.01)


@pytest.mark.parametrize("clock", ["{t},", ""])
def test_each_channel_may_have_a_file(clock):
    files = [printed(clock + cell) for cell in ("{2}", "{1}", "{0}")]
    column = 1 + bool(clock)
    with pytest.raises(InputError, match="FILE:COLUMN"):
        parse(*files)
    states, inputs = [f"log2.csv:{column}", f"log1:{column}"], [f"log0.csv:{column}"]
    assert_plain(parse(*files, states=states, inputs=inputs), 0.01 if clock else None)


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 0, 2)])
def test_time_is_the_axis_along_which_the_signals_run_on(axes):
    runs = [trajectory(rng, 30, (5, 5)) for rng in map(np.random.default_rng, range(20))]
    z = np.stack(runs).transpose(axes)
    data = parse(saved(lambda file: np.savez(file, x=z[..., :2], u=z[..., 2])))
    np.testing.assert_array_equal(rows_of(data), pairs_of(*runs))


def test_no_unit_is_stated_that_the_file_does_not_give():
    days = parse(PLAIN.assign(time=45000 + TIME / 864))
    assert "a step of 1.157e-05;" in days.notes[1] and not days.in_seconds
    assert "a step of 0.01 s;" in parse(PLAIN.assign(time_ms=1000 * TIME)).notes[1]
    assert "no unit is given" in parse(PLAIN.assign(time=TIME)).notes[1]
    assert parse(saved(lambda file: np.savez(file, dt=2, **PLAIN))).step == 2


def test_a_workbooks_columns_keep_their_numbers_and_whole_numbers_their_spelling():
    frame = pd.DataFrame(np.c_[PLAIN.values], columns=[7, 8, 9])
    content = saved(
        lambda file: frame.to_excel(file, startrow=3, startcol=2, index=False, header=False)
    )
    assert_plain(parse(content, states=["3", "4"], inputs=["5"]))


def test_the_validation_log_may_have_other_names(mnlqr):
    PLAIN.to_csv("log.csv", index=False)
    other = trajectory(np.random.default_rng(1), 100)
    other.to_csv("same.csv", index=False)
    Path("other.csv").write_text(other.to_csv(index=False, header=["a[0,0]", "b", "c"]), "utf-8")
    fit = "fit", "log.csv", "--memory", "none", "--json", "--validate"
    assert "--validate-states" in mnlqr(*fit, "other.csv").err
    names = "--validate-states", "a[0,0],b", "--validate-inputs", "c"
    assert mnlqr(*fit, "other.csv", *names).json == mnlqr(*fit, "same.csv").json
