"""A column takes a role only if its values bear that out."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from mnlqr_cli import InputError
from mnlqr_cli.rigs.logs.guesses import peek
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

ROWS = np.arange(len(PLAIN))
RUNS = [
    trajectory(rng, 100, 3 * rng.normal(size=2)) for rng in map(np.random.default_rng, range(4))
]
STACKED = pd.concat(RUNS, ignore_index=True)

# Whatever their name, these have the shape of no role, or one that the signals deny.
JUNK = {
    "noise": lambda rng: rng.normal(size=len(ROWS)),
    "small integers": lambda rng: rng.integers(0, 3, len(ROWS)),
    "large integers": lambda rng: rng.integers(0, 2**62, len(ROWS)),
    "alternating": lambda rng: ROWS % 2,
    "square wave": lambda rng: ROWS // rng.integers(2, 90) % 2,
    "rare flag": lambda rng: rng.random(len(ROWS)) < 0.02,
    "constant": lambda rng: np.full(len(ROWS), rng.choice([0, 1, 2.5])),
    "empty": lambda rng: np.full(len(ROWS), np.nan),
    "huge": lambda rng: rng.choice([1e308, -1e308, np.inf, 0], len(ROWS)),
    "rare notes": lambda rng: np.where(rng.random(len(ROWS)) < 0.01, "checked", ""),
    "words": lambda rng: rng.choice(["ok", "a, b", 'say "x1"', "#3", "1.2.3", "é\nü"], len(ROWS)),
    "long text": lambda rng: np.where(ROWS % 150 == 1, "so, " * 40_000, "").astype(object),
}
# These would be clocks or labels under a usual name.
ORDERLY = {
    "blocks": lambda rng: ROWS // rng.integers(20, 200),
    "sawtooth": lambda rng: ROWS % rng.integers(20, 200),
    "falling": lambda rng: 80 - ROWS / 7,
    "rising": lambda rng: rng.random(len(ROWS)).cumsum(),
}
USUAL = ["time", "t", "step", "timestamp", "trajectory", "run", "episode_id", "trial"]
OTHERS = ["test_signal", "done", "episode_starts", "x1'", "x2'", "x1_next", "x2_next", "cpu_time"]
OTHERS += [
    "T",
    "seed",
    "id",
    "ms",
    "a,b",
    "cov[4,4]",
    "(",
    "7",
    "3.5",
    "#",
    "x1 ref",
    "温度",
    "a.b",
]
names = st.sampled_from(OTHERS) | st.text("abcdefg _-[]/%:=", min_size=1, max_size=8)
extras = st.tuples(st.sampled_from(USUAL) | names, st.sampled_from(sorted(JUNK))) | st.tuples(
    names, st.sampled_from(sorted(ORDERLY))
)


def as_npz(frame):
    arrays = {name: np.asarray(frame[name]) for name in frame}
    return saved(lambda file: np.savez(file, **arrays))


@pytest.mark.slow
@settings(max_examples=120)
@given(
    st.lists(extras, min_size=1, max_size=8, unique_by=lambda extra: extra[0]),
    st.booleans(),
    st.sampled_from([lambda frame: frame, pd.DataFrame.to_parquet, as_npz]),
    st.integers(0, 1000),
)
def test_more_unused_columns_change_nothing(columns, is_timed, save, seed):
    rng = np.random.default_rng(seed)
    frame = PLAIN.assign(time=TIME) if is_timed else PLAIN.copy()
    for name, kind in columns:
        if name not in frame:
            frame.insert(rng.integers(frame.shape[1] + 1), name, (JUNK | ORDERLY)[kind](rng))
    assert_plain(parse(save(frame)), 0.01 if is_timed else None)


def test_hundreds_of_unused_columns_hide_no_clock():
    noise = pd.DataFrame(np.random.default_rng(0).integers(0, 9, (400, 300))).add_prefix("aux")
    assert_plain(parse(pd.concat([noise, PLAIN.assign(time=TIME)], axis=1)), 0.01)


def test_columns_of_units_do_not_make_the_first_row_a_row_of_units():
    assert_plain(parse(PLAIN.assign(a="V", b="m", c="s", d="rad")))


def test_an_unused_struct_does_not_rename_the_fields_of_another():
    variables = {"log": PLAIN.to_dict("list"), "settings": {"gain": 2.0, "table": np.ones(7)}}
    assert_plain(parse(saved(lambda file: scipy.io.savemat(file, variables))))


@pytest.mark.parametrize(
    "columns",
    [
        {"Versuch": ROWS // 100},
        {"test": np.repeat(["a", "b", "a", "b"], 100)},
        {"done": ROWS % 100 == 99},
        {"episode_starts": ROWS % 100 == 0},
        {"new_episode": (ROWS % 100 == 0).astype(int)},
        {"terminated": ROWS == 99, "truncated": (ROWS == 199) | (ROWS == 299)},
        {"czas": ROWS % 100 / 10},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_a_column_parts_trajectories_where_the_signals_break_and_nowhere_else(columns):
    np.testing.assert_array_equal(rows_of(parse(STACKED.assign(**columns))), pairs_of(*RUNS))
    assert_plain(parse(PLAIN.assign(**columns)))


def test_what_is_passed_over_is_listed_and_can_be_named():
    frame = PLAIN.assign(test=ROWS // 100)
    assert "only if named: test (--trajectory)" in parse(frame).notes[0]
    assert len(parse(frame, trajectory="test")) == 396


def test_a_long_shuffled_log_is_sorted_by_its_usual_names(monkeypatch):
    monkeypatch.setattr(peek, "PEEK_ROWS", 30)
    frame = STACKED.assign(run=ROWS // 100, time=ROWS % 100 / 10).sample(frac=1, random_state=0)
    assert sorted(rows_of(parse(frame)).tolist()) == sorted(pairs_of(*RUNS).tolist())


def test_a_primed_name_is_a_state_or_a_derivative_unless_it_holds_the_next_state():
    assert_plain(parse(PLAIN.rename(columns={"x2": "x1'"}), states=["x1", "x1'"]))
    slopes = {f"{name}'": 100 * np.gradient(PLAIN[name]) for name in ("x1", "x2")}
    assert_plain(parse(PLAIN.assign(**slopes)))


@pytest.mark.parametrize(
    ("content", "options", "message", "remedy"),
    [
        (PLAIN.sample(frac=1, random_state=0), {}, "--time and --trajectory", {"next": ["none"]}),
        (PLAIN.assign(time=TIME), {"inputs": ["4"]}, "like a clock.*--time none", {"time": "none"}),
        (
            PLAIN.assign(u1=TIME).to_csv(index=False, header=False),
            {"states": ["1", "2"], "inputs": ["3"]},
            "'column 3' ticks like a clock",
            {"time": "none"},
        ),
        (PLAIN.assign(time=TIME[::-1]), {}, "falls steadily", {"time": "none"}),
        (
            PLAIN.assign(x1_next=2 * PLAIN.x1, x2_next=PLAIN.u1),
            {},
            "it is not the next row's",
            {"next": ["none"]},
        ),
        (
            PLAIN.assign(a=0, b=1)[["x1", "x2", "a", "u1", "b"]]
            .to_csv(index=False)
            .replace(",a,", ",load, kg,"),
            {},
            "line 1 has 6 names, but no row has more than 5 cells",
            {"states": ["1", "2"], "inputs": ["4"]},
        ),
    ],
    ids=["shuffled", "clock", "nameless clock", "falling", "next", "shifted names"],
)
def test_a_table_that_contradicts_itself_stops_with_what_settles_it(
    content, options, message, remedy
):
    with pytest.raises(InputError, match=message):
        parse(content, **options)
    assert len(parse(content, **options | remedy)) == 399


def test_a_plant_that_only_delays_its_input_is_not_taken_for_shuffled_rows():
    assert len(parse(pd.DataFrame({"x": np.roll(PLAIN.u1, 9), "u": PLAIN.u1}))) == 399


def test_a_delimiter_within_brackets_does_not_part_a_name():
    text = PLAIN.assign(a=0, b=1)[["x1", "x2", "a", "u1", "b"]].to_csv(index=False)
    assert_plain(parse(text.replace(",a,", ",cov[4,4],")))
    assert_plain(parse(text.replace(",b\n", ",b,Comment\n")))


def test_a_number_with_a_negative_exponent_is_no_date():
    text = PLAIN.assign(time=0.5 + TIME).to_csv(index=False, float_format="%.6e")
    data = parse(text, start=1.0)
    assert data.clock.times[0] == 1.0
    assert len(data) == len(PLAIN) - 51


def test_a_name_may_run_over_several_lines_and_a_stray_quote_joins_none():
    text = PLAIN.rename(columns={"x1": "Angle\n(rad)", "x2": "Rate\nof turn"}).to_csv(index=False)
    for title in ("", 'A 3" pipe\n', '"Unclosed title\n'):
        assert_plain(parse(title + text, states=["Angle", "Rate of turn"]))
    with pytest.raises(InputError, match="line 5"):
        parse(text.replace(f"\n{PLAIN.x1[1]},", "\n1.2.3,", 1), states=["Angle", "Rate of turn"])
