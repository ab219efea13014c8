import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from mnlqr_cli import InputError
from mnlqr_cli.rigs.logs import rows
from mnlqr_cli.rigs.logs.formats import text, variables, xlsx
from tests.helpers import gaussian_rollouts, log_frame, transitions
from tests.rigs.logs.plain import parse, rows_of, saved

X, U = gaussian_rollouts(np.random.default_rng(0), 3, 20)
FRAME = log_frame(X, U)
CLEAN = FRAME.to_csv(index=False)
EXPECTED = np.hstack(transitions(X, U)).round(6)
STAMPS = pd.Timestamp("2024-02-01 23:59:59") + pd.to_timedelta(FRAME.time, unit="s")


def without(*indices):
    return np.delete(EXPECTED, indices, axis=0)


def with_cell(row, column, value, frame=FRAME):
    frame = frame.astype(object)
    frame.loc[row, column] = value
    return frame


VARIANTS = {
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "tabs in utf-16": FRAME.to_csv(index=False, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "aligned spaces": FRAME.to_string(index=False),
    "code page": ("Messung µ°\n" + CLEAN).encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "header style": CLEAN.replace(
        "trajectory,time,x1,x2,u1", "Trajectory, Time (s), X_1 [m],x[2] ,U 1"
    ),
    "titles": "sep=,\nLog of x1 x2 and u1\nx,3\n\n" + CLEAN + "End of log 12,,,,\n",
    "commented header": "# " + CLEAN + "# 63 rows, all fine, really, no doubt, none, at all\n",
    "row of units": CLEAN.replace("u1\n", "u1\n-,s,m,m/s,N\n"),
    "blank rows": CLEAN.replace("\n1,0.5", "\n\n,,,,\n1,0.5"),
    "extra columns": FRAME.assign(note='a, "b"\nc', x1_ref=0.0).iloc[:, ::-1],
    "x0 first": CLEAN.replace("x1,x2,u1", "x0,x1,u0"),
    "interleaved": FRAME.sort_values(["time", "trajectory"]),
    "interleaved by name, without time": FRAME.sort_values(["time", "trajectory"])
    .drop(columns="time")
    .assign(trajectory=lambda frame: "run " + frame.trajectory.astype(str)),
    "newest first": FRAME.sort_values(["trajectory", "time"], ascending=[True, False]),
    "time starts over": FRAME.drop(columns="trajectory"),
    "pasted files": "".join(
        part[["x1", "x2", "u1"]].to_csv(index=False) for _, part in FRAME.groupby("trajectory")
    ),
    "iso timestamps": FRAME.assign(time=STAMPS.dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ")),
    "day first": FRAME.assign(time=STAMPS.dt.strftime("%d.%m.%Y %H:%M:%S,%f")),
    "month first": FRAME.assign(time=STAMPS.dt.strftime("%m/%d/%Y %I:%M:%S.%f %p")),
    "clock": FRAME.assign(time=(STAMPS + pd.Timedelta("1h")).dt.strftime("%H:%M:%S.%f")),
    "jitter": FRAME.assign(time=FRAME.time + np.random.default_rng(0).uniform(0, 0.02, len(FRAME))),
    "parquet": FRAME.assign(
        time=STAMPS, trajectory=FRAME.trajectory.astype("category")
    ).to_parquet(),
    "savetxt's floats": FRAME.assign(time=FRAME.time / 25).to_csv(
        index=False, float_format="%.18e"
    ),
    "a clock of any name": FRAME.drop(columns="trajectory").rename(columns={"time": "czas"}),
    "newest first, by any clock": FRAME.rename(columns={"time": "elapsed"}).sort_values(
        ["trajectory", "elapsed"], ascending=[True, False]
    ),
    "a row for each signal": pd.concat(
        [FRAME.drop(columns="u1"), FRAME.drop(columns=["x1", "x2"])]
    ).sort_values(["trajectory", "time"], kind="stable"),
    "two clocks": FRAME.rename(columns={"time": "stamp"}).assign(time=np.arange(63) // 2 * 0.2),
    "a counter beside the clock": FRAME.drop(columns="trajectory").assign(row=range(63)),
    "a falling temperature": FRAME.drop(columns="time").assign(T=80 - np.arange(63) / 100),
    "episodes of any name": FRAME.drop(columns="time").rename(columns={"trajectory": "Versuch"}),
    "episodeId": FRAME.drop(columns="time").rename(columns={"trajectory": "episodeId"}),
    "done flags": FRAME[["x1", "x2", "u1"]].assign(done=np.arange(63) % 21 == 20),
    "parquet index with a zone": FRAME.drop(columns="time")
    .set_index(pd.DatetimeIndex(STAMPS.values, tz="Asia/Kolkata"))
    .to_parquet(),
    "workbook": saved(
        lambda file: FRAME.assign(time=STAMPS).to_excel(file, startrow=2, index=False)
    ),
    "mat vectors": saved(lambda file: scipy.io.savemat(file, FRAME.to_dict("list") | {"g": 9.8})),
    "mat struct": saved(
        lambda file: scipy.io.savemat(file, {"log": FRAME.to_dict("list")}, do_compression=True)
    ),
    "npz matrices": saved(
        lambda file: np.savez(file, t=FRAME.time, X=FRAME[["x1", "x2"]].T, U=FRAME[["u1"]])
    ),
    "npz rollouts": saved(
        lambda file: np.savez_compressed(file, x=X.round(6), u=U[:, :-1].round(6))
    ),
    **{
        f"transitions with {name}": pd.DataFrame(
            EXPECTED, columns=["x1", "x2", "u1", name.format(1), name.format(2)]
        )
        for name in ("x{}_next", "next_x{}", "x_next_{}", "x{}'", "x{}(t+1)", "xp{}", "x{}+")
    },
    "no last input": with_cell([20, 41, 62], "u1", ""),
}


@pytest.mark.parametrize("block", [200, 4_000_000])
@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_logs_as_people_save_them_hold_the_same_transitions(content, block, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", block)
    data = parse(content)
    np.testing.assert_array_equal(rows_of(data), EXPECTED)
    assert sum(data.dropped.values()) == 0


def test_columns_can_be_named():
    renamed = CLEAN.replace("trajectory,time,x1,x2,u1", "batch,clock,angle [rad],Rate,torque")
    options = {"states": ["angle", "rate"], "inputs": ["torque"], "time": "clock"}
    np.testing.assert_array_equal(rows_of(parse(renamed, trajectory="batch", **options)), EXPECTED)


@pytest.mark.parametrize("token", ["", "NaN", "n/a", "#DIV/0!", "inf", "-"])
def test_a_missing_value_drops_only_the_transitions_that_it_touches(token):
    data = parse(with_cell(5, "x1", token, with_cell(10, "u1", token)))
    np.testing.assert_array_equal(rows_of(data), without(4, 5, 10))
    assert data.dropped["missing value"] == 3
    assert "line 7" in data.notes[-1]


def test_a_gap_in_time_drops_the_transition_across_it():
    data = parse(FRAME.drop(index=5))
    np.testing.assert_array_equal(rows_of(data), without(4, 5))
    assert data.dropped["gap in time"] == 1


def test_a_line_that_was_cut_short_is_not_trusted_nor_skipped_over():
    lines = FRAME.drop(columns="time").to_csv(index=False).splitlines()
    lines[6] = lines[6][:6]
    np.testing.assert_array_equal(rows_of(parse("\n".join(lines))), without(4, 5))


def test_no_transition_spans_two_files_or_an_unexplained_blank_row():
    parts = [part[["x1", "x2", "u1"]] for _, part in FRAME.groupby("trajectory")]
    np.testing.assert_array_equal(rows_of(parse(*parts)), EXPECTED)
    joined = "x1,x2,u1\n" + "\n".join(part.to_csv(index=False, header=False) for part in parts)
    np.testing.assert_array_equal(rows_of(parse(joined)), EXPECTED)


def test_thousands_separators_are_read_only_where_the_file_leaves_no_doubt():
    assert parse('x1,u1\n"1,234.5",0.25\n"2,000",1\n').table[:, 0].tolist() == [1234.5, 2000]
    doubtful = "x1;u1\n1,234;2\n2,500;1\n"
    with pytest.raises(InputError, match="--decimal"):
        parse(doubtful)
    assert parse(doubtful, decimal=",").table[:, 0].tolist() == [1.234, 2.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_cell(5, "x1", "1.2.3"), "line 7: '1.2.3' in column 'x1'"),
        (with_cell(5, "x1", "0,5"), "line 7: '0,5'"),
        (CLEAN.replace(".", ","), "line 2 has 9 cells.*semicolons"),
        (CLEAN.replace("x2", "x3"), "x2 is missing"),
        (CLEAN.replace("x2", "X1"), "x1 occurs twice"),
        (FRAME.drop(columns="u1"), "--inputs"),
        (FRAME.to_csv(index=False, header=False), "no header, and 5 columns"),
        (FRAME[:0], "no rows"),
        ("x1,x2,u1\n,,\n,,\n", "only blank rows"),
        (FRAME.assign(u1=None), "'u1' is empty"),
        (FRAME.sort_values("time").drop(columns="trajectory"), "--trajectory"),
        (FRAME.assign(time=np.random.default_rng(0).random(len(FRAME)).cumsum()), "irregular"),
        (CLEAN.replace("\n0,0.5,", '\n0,0.5,"'), "line 7: a quote"),
        (b"PK\x03\x04", "workbook"),
        ('{"x1": [1, 2]}', "JSON.*formats that are read"),
        ('[\n  {"x1": 1}]', "JSON"),
        (b"ULog\x01\x125", "ULog.*ulog2csv"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"#ROSBAG V2.0\n", "ROS bag"),
        (FRAME.drop(columns="time").assign(t=80 - np.arange(63)), "--time t or --time none"),
        ("Time (s), Pump 1, Level 1\n0,1,2\n", "'Pump 1', 'Level 1'"),
        ("Pump 1   Level 1\n0.5      1.5\n", "'Pump 1', 'Level 1'"),
        (b"PAR1 cut", "damaged"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_log_is_named_with_its_fault(content, message):
    with pytest.raises(InputError, match=f"log0.csv: .*{message}"):
        parse(content)


def test_logs_that_do_not_belong_together_are_refused():
    with pytest.raises(InputError, match="time step"):
        parse(FRAME, FRAME.assign(time=2 * FRAME.time))
    with pytest.raises(InputError, match="other states or inputs"):
        parse(FRAME, FRAME.drop(columns="x2"))


def test_without_a_header_columns_go_by_number():
    options = {"states": ["3", "4"], "inputs": ["5"]}
    for content in (
        FRAME.to_csv(index=False, header=False),
        FRAME.to_string(index=False, header=False),
    ):
        np.testing.assert_array_equal(rows_of(parse(content, **options)), EXPECTED)


def test_labviews_preamble_gives_the_step_and_hides_no_name():
    rows = "".join(f"\t{u:f}\t{x:f}\n" for u, x in FRAME[["u1", "x1"]].values)
    preamble = "LabVIEW Measurement\t\nChannels\t2\t\nX0\t0.0E+0\t0.0E+0\nDelta_X\t0.004\t0.004\n"
    content = f"{preamble}***End_of_Header***\t\t\t\nX_Value\tdrive\tspeed\tComment\n{rows}"
    with pytest.raises(InputError, match="'X_Value', 'drive', 'speed'"):
        parse(content)
    data = parse(content, states=["speed"], inputs=["drive"])
    assert (len(data), data.step) == (62, 0.004)


def test_files_with_a_signal_each_are_joined_on_time():
    run = FRAME[:21]
    files = (
        run[["time", "x2"]],
        run[["time", "u1"]].assign(time=run.time + 0.01),
        run[["time", "x1"]],
    )
    data = parse(*files)
    np.testing.assert_array_equal(rows_of(data), EXPECTED[:20])
    assert "Joined on time" in " ".join(data.notes)
    with pytest.raises(InputError, match="share no time"):
        parse(run[["time", "x1"]], run[["time", "u1"]].assign(time=run.time + 100))


def test_signals_that_are_blank_between_samples_are_used_or_their_rates_are_told():
    fine = FRAME.loc[FRAME.index.repeat(5)].reset_index(drop=True)
    fine["time"] += fine.index % 5 / 50
    slow_states = fine.assign(
        **{name: fine[name].where(fine.index % 5 == 0) for name in ("x1", "x2")}
    )
    np.testing.assert_array_equal(rows_of(parse(slow_states)), EXPECTED)
    with pytest.raises(InputError, match=r"rates differ: x1 every 0.1, u1 every 0.02"):
        parse(slow_states.assign(u1=np.random.default_rng(0).normal(size=len(fine))))
    slow_input = parse(FRAME.assign(u1=FRAME.u1.where(FRAME.index % 7 == 0)))
    np.testing.assert_array_equal(rows_of(slow_input)[:14, 2], FRAME.u1[[0, 7]].repeat(7))


def test_transitions_under_unknown_names_are_not_taken_for_a_trajectory():
    z = np.random.default_rng(0).normal(size=(200, 2))
    table = pd.DataFrame({"x1": z[:, 0], "u1": z[:, 1], "after": z @ [0.9, 0.5]})
    with pytest.raises(InputError, match=r"\['after'\].*--next"):
        parse(table)
    assert len(parse(table, next=["after"])) == 200
    assert len(parse(table, next=["none"])) == 199


def test_true_and_false_are_numbers():
    frame = FRAME.assign(u1=FRAME.u1 > 0)
    for content in (frame, frame.to_parquet(), saved(frame.to_excel)):
        np.testing.assert_array_equal(rows_of(parse(content))[:, 2], EXPECTED[:, 2] > 0)


def test_a_time_zone_is_never_looked_up():
    stamps = pa.array(STAMPS).cast(pa.timestamp("us", "Nowhere/Land"))
    table = pa.Table.from_pandas(FRAME[["trajectory", "x1", "x2", "u1"]]).append_column(
        "at", stamps
    )
    assert parse(saved(lambda file: pq.write_table(table, file))).step == pytest.approx(0.1, 1e-4)


def test_of_two_sheets_that_could_be_the_log_the_user_chooses():
    def write(file):
        with pd.ExcelWriter(file) as book:
            for name, frame in (("notes", FRAME[["time"]]), ("a", FRAME), ("b", FRAME[:21])):
                frame.to_excel(book, sheet_name=name)

    with pytest.raises(InputError, match=r"\['a', 'b'\].*--sheet"):
        parse(saved(write))
    assert len(parse(saved(write), sheet="b")) == 20


def test_the_account_names_each_role_and_what_was_done():
    account = " ".join(parse(FRAME.assign(note="ok").drop(index=5)[::-1]).notes)
    for part in ("states: x1, x2", "inputs: u1", "time: time", "trajectory: trajectory"):
        assert part in account
    for part in (
        "ignored: note",
        "reversed",
        "step of 0.1",
        "3 trajectories",
        "1 dropped for a gap",
    ):
        assert part in account


def test_what_unpacks_past_the_limit_is_refused_unread(monkeypatch):
    for module in (variables, xlsx):
        monkeypatch.setattr(module, "MAX_BYTES", 100_000)
    zeros = {"log": {"x": np.zeros(20_000), "u": np.zeros(20_000)}}
    for write in (
        lambda file: scipy.io.savemat(file, zeros, do_compression=True),
        lambda file: np.savez_compressed(file, **zeros["log"]),
        pd.DataFrame(zeros["log"]).to_excel,
    ):
        with pytest.raises(InputError, match="unpacks to more"):
            parse(saved(write))


def test_a_log_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(rows, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="the limit is 100"):
        parse(CLEAN)


junk = st.binary(max_size=5) | st.text('0,;."\n\t-e:x1 #', max_size=6).map(str.encode)


@pytest.mark.slow
@settings(max_examples=600)
@given(
    st.sampled_from(sorted(VARIANTS)),
    st.lists(st.tuples(st.integers(0, 9000), st.integers(0, 40), junk), min_size=1, max_size=3),
)
def test_any_damage_gives_transitions_or_a_clear_error(variant, edits):
    content = VARIANTS[variant]
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for position, length, replacement in edits:
        position %= len(content)
        content[position : position + length] = replacement
    try:
        data = parse(bytes(content))
    except InputError as error:
        assert str(error).startswith("log0.csv: ")
    else:
        assert np.isfinite(data.table[data.first]).all()


@given(st.sets(st.integers(0, len(FRAME) - 1), max_size=8), st.randoms(use_true_random=False))
def test_whatever_rows_are_lost_or_shuffled_every_transition_is_a_true_one(lost, random):
    kept = [index for index in FRAME.index if index not in lost]
    random.shuffle(kept)
    surviving = [i - i // 21 for i in kept if i + 1 in kept and i % 21 < 20]
    assert sorted(rows_of(parse(FRAME.loc[kept])).tolist()) == sorted(EXPECTED[surviving].tolist())
