"""The servo on plants that are simulated here, in Python and as exported C."""

import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mnlqr_cli
from mnlqr_cli import InputError
from mnlqr_cli.rigs.fitting.design.observer import Observer, bounded_at_limits
from tests.benchmarks import loads
from tests.compiled import COMPILER, STRICT, CompiledServo
from tests.plants.linear import PLANTS, Loop

needs_compiler = pytest.mark.skipif(COMPILER is None, reason="no C compiler")


class Heaters:
    """Two coupled temperatures behind two hidden ones. The heaters act 2 steps late."""

    rest, limits, step = np.array([40.0, 30.0, 50.0, 20.0]), (0, 100), np.array([4.0, -1.0])

    def __init__(self):
        self.x, self.hidden, self.under_way = self.rest[:2].copy(), np.zeros(2), [np.zeros(2)] * 2

    def apply(self, u):
        self.under_way.append(u - self.rest[2:])
        self.x = self.x + [[-0.1, 0.02], [0.02, -0.1]] @ (self.x - self.rest[:2]) + self.hidden
        self.hidden = 0.7 * self.hidden + 0.01 * self.under_way.pop(0)

    def exploring(self, rng):
        return self.rest[2:] + 10 * rng.normal(size=2)


class Pendulum:
    """Upright, and so unstable and not linear."""

    rest, limits, step = np.zeros(3), (-8, 8), np.array([0.4])

    def __init__(self):
        self.x = np.zeros(2)

    def apply(self, u):
        rate = self.x[1] + 0.05 * (10 * np.sin(self.x[0]) + 2 * u[0])
        self.x = np.array([self.x[0] + 0.05 * rate, rate])

    def exploring(self, rng):
        return np.array([[-10, -2]]) @ self.x + rng.normal(size=1)


@cache
def log_of(kind, sensor_noise=0.01):
    plant, rng, rows = kind(), np.random.default_rng(0), []
    for _ in range(1500):
        u = plant.exploring(rng)
        rows.append([*plant.x + sensor_noise * rng.normal(size=2), *u])
        plant.apply(u + 0.05 * rng.normal(size=len(u)))
    return np.split(np.array(rows), [2], axis=1)


@cache
def fit_of(kind, *track, **options):
    options = {"limits": kind.limits, "operating_point": "auto", "Q": "auto", "R": "auto"} | options
    return mnlqr_cli.fit(*log_of(kind), track=track, **options)


def run(plant, servo, steps, setpoint=None, load=0.0):
    rows = []
    for _ in range(steps):
        u = servo.step(plant.x, setpoint)
        rows.append([*plant.x, *u])
        plant.apply(u + load)
    return np.split(np.array(rows), [2], axis=1)


def taken_over(kind, servo):
    servo.reset(*np.split(kind.rest, [2]))
    return kind()


def save(kind, names, **more):
    frame = pd.DataFrame(np.hstack(log_of(kind)), columns=names)
    frame.assign(**more).to_csv("log.csv", index=False)


CASES = [(Heaters, (0, 1)), (Heaters, (1,)), (Pendulum, (0,))]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "track"), CASES)
def test_it_follows_a_setpoint_under_a_load_with_no_steady_error(kind, track):
    fit, tracked = fit_of(kind, *track), list(track)
    setpoint = kind.rest[tracked] + kind.step[tracked]
    plant = taken_over(kind, fit.servo)
    x, _ = run(plant, fit.servo, 300, setpoint)
    assert ((x[:, tracked] - setpoint) / kind.step[tracked]).max() < 0.25  # overshoot
    x, _ = run(plant, fit.servo, 600, setpoint, load=0.05 * np.ptp(kind.limits))
    np.testing.assert_allclose(x[-1, tracked], setpoint, atol=1e-4)
    assert fit.servo.stability_shown
    assert fit.servo_count == (400, 400)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hover", "oven", "spring", "slow zero", "column"])
@pytest.mark.parametrize("factor", [1, 0.001])
def test_it_does_not_overshoot_rivals_the_textbook_and_says_what_it_does(name, factor):
    found = loads.trial(PLANTS[name], seed=0, factor=factor, rows=1500)
    assert found["shown"]
    assert found["overshoot"] < 0.1
    assert found["load"] < 2
    assert found["overshoot_off"] < 0.1
    assert found["load_off"] < 0.3


@pytest.mark.slow
def test_stiffness_trades_load_error_for_jitter_and_the_jitter_is_the_true_one():
    plant = replace(PLANTS["oven"], process=0)
    x, u = plant.log(0)
    fits = [mnlqr_cli.fit(x, u, Q="auto", R="auto", track=0, stiffness=S) for S in (0.2, 1, 5)]
    areas, jitters = np.transpose([plant.trade(Loop.of(fit.servo)) for fit in fits])
    assert (areas[:-1] > 1.3 * areas[1:]).all()
    assert (jitters[1:] > 1.3 * jitters[:-1]).all()
    said = [fit.servo_response.jitter[0] for fit in fits]
    np.testing.assert_allclose(said, jitters * plant.sensor * u.std(), rtol=0.1)


def test_an_offset_of_another_sensor_leaves_no_steady_error():
    fit, plant = fit_of(Pendulum, 0), Pendulum()
    fit.servo.reset(plant.x, [0])
    for _ in range(600):
        plant.apply(fit.servo.step(plant.x + np.array([0, 0.1]), [0.2]))
    assert plant.x[0] == pytest.approx(0.2, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sensor", "rows", "options", "warning"),
    [
        ("oven", 0.1, 200, {"stiffness": 1000}, "--stiffness is cut to"),
        ("lag with delay", 0.01, 2000, {"stiffness": 1000}, "margins at 'u1' are thin"),
        ("inverse response", 0.1, 200, {}, "overshoots by"),
    ],
)
def test_a_poor_loop_is_warned_of_and_the_advice_mends_it(name, sensor, rows, options, warning):
    x, u = replace(PLANTS[name], sensor=sensor).log(0, rows)
    hard = mnlqr_cli.fit(x, u, Q="auto", R=0.001, track=0, **options)
    assert any(warning in each and "--" in each for each in hard.warnings)
    assert not mnlqr_cli.fit(x, u, Q="auto", R=10, track=0).warnings


@pytest.mark.slow
@needs_compiler
def test_gains_with_an_integrator_of_their_own_still_run_in_python_and_in_c():
    fit = fit_of(Heaters)
    tracking = fit_of(Heaters, 0, 1).servo
    N, S, b = tracking.gains.N, tracking.gains.S, np.full(2, 0.1)
    gains = fit.servo.gains._replace(N=N, S=S, Ki=0.02 * N, Kg=0.01 * N, L=0 * N, a=b, b=b)
    fit = replace(fit, servo=replace(tracking, gains=gains))
    fit = replace(fit, closed_loop=replace(fit.closed_loop, servo=fit.servo))
    setpoint = Heaters.rest[:2] + Heaters.step
    paths = [
        run(taken_over(Heaters, servo), servo, 3000, setpoint, load=5.0)[0]
        for servo in (fit.servo, CompiledServo(fit))
    ]
    np.testing.assert_allclose(paths[0][-1], setpoint, atol=1e-3)
    np.testing.assert_allclose(*paths, atol=1e-3)


@pytest.mark.parametrize("cause", [{"setpoint": [300, 300]}, {"load": -80.0}], ids=str)
def test_a_long_time_at_a_limit_winds_nothing_up(cause):
    servo, times = fit_of(Heaters, 0, 1).servo, []
    for steps in (300, 3000):
        plant = taken_over(Heaters, servo)
        _, u = run(plant, servo, steps, **cause)
        assert u.max() == u[-1].min() == 100
        distances = np.linalg.norm(run(plant, servo, 400)[0] - Heaters.rest[:2], axis=1)
        times.append(np.flatnonzero(distances > 0.05 * distances[0])[-1])
    assert times[1] <= times[0] + 1 < 120


def test_a_setpoint_beyond_the_limits_is_warned_of_once(caplog):
    servo = fit_of(Heaters, 0, 1).servo
    plant, high = taken_over(Heaters, servo), servo.setpoint_range[1]
    assert high[0] == pytest.approx(40 + 50 / 3, rel=0.02)  # A degree takes 3 of the first heater.
    run(plant, servo, 5, [high[0] - 0.1, servo.gains.x0[1]])
    assert not caplog.records
    run(plant, servo, 5, [high[0] + 0.1, servo.gains.x0[1]])
    assert ["cannot hold" in record.message for record in caplog.records] == [True]


@pytest.mark.parametrize("track", [(), (0,), (0, 1)])
def test_it_takes_over_a_plant_at_rest_with_no_jump(track):
    servo, plant, u = fit_of(Heaters, *track).servo, Heaters(), np.array([80.0, 5.0])
    for _ in range(300):
        plant.apply(u)
    servo.reset(plant.x, u)
    x, inputs = run(plant, servo, 400)
    np.testing.assert_allclose(inputs[0], u)
    assert np.abs(np.diff(inputs, axis=0)).max() < 25
    np.testing.assert_allclose(x[-1], Heaters.rest[:2], atol=0.1)


def test_with_no_setpoint_and_no_limits_it_is_the_controller_around_the_operating_point():
    fit = fit_of(Pendulum, limits=None)
    x0, u0 = np.split(fit.operating_point, [2])
    assert fit.controller.order > 0
    fit.controller.reset()
    fit.servo.reset(x0, u0)
    for x in log_of(Pendulum)[0][:30]:
        np.testing.assert_allclose(fit.servo.step(x), u0 + fit.controller.step(x - x0), atol=1e-9)


def test_the_margins_are_those_of_the_loop_that_runs():
    fit = fit_of(Pendulum, 0, limits=None)
    A, B, x0, u0 = fit.system.A, fit.system.B, *np.split(fit.operating_point, [2])

    def grows(factor):
        fit.servo.reset(x0, u0)
        s = B[:, 0]
        for _ in range(1500):
            s = A @ s + factor * B @ (fit.servo.step(x0 + s[:2]) - u0)
        return np.abs(s).max() > np.abs(B).max()

    (low,), (high,), _ = fit.servo_margins
    factors = 0.97 * low, 1.03 * low, 0.97 * high, 1.03 * high
    assert list(map(grows, factors)) == [True, False, False, True]
    assert low != pytest.approx(fit.margins.gain_low[0], rel=0.03)


def test_a_truncated_observer_stays_bounded_at_a_limit():
    A, C = np.array([[1.2, 1.0], [0.0, 0.5]]), np.array([[1.0, 0.3]])
    unbounded = Observer(A, np.ones((2, 1)), C, np.zeros((1, 1)), G=np.zeros((2, 1)), K=C)
    G = bounded_at_limits(unbounded).G
    np.testing.assert_allclose(sorted(np.linalg.eigvals(A - G @ C)), [0.5, 1 / 1.2], atol=1e-3)


@pytest.mark.parametrize(("R", "is_stuck"), [(0.01, True), (100, False)])
def test_coupled_inputs_that_stay_at_their_limits_are_warned_of(R, is_stuck):
    A = [[105, -17, -2, 19], [-15, 98, 25, 5], [22, -3, 79, 7], [-20, 15, 3, 68]]
    A, B = np.array(A) / 100, np.array([[17, 10], [-5, -9], [6, -24], [-17, 19]]) / 100
    rng, x = np.random.default_rng(0), np.zeros((1000, 4))
    u = rng.normal(size=(1000, 2))
    for t in range(999):
        x[t + 1] = A @ x[t] + B @ u[t] + 0.01 * rng.normal(size=4)
    fit = mnlqr_cli.fit(x[:, :3], u, R=R, track=[0, 1], limits=(-1, 1))
    assert any("at a limit" in warning for warning in fit.warnings) == is_stuck

    s, held = np.zeros(4), np.linalg.solve(np.eye(4) - A, B.sum(axis=1))[:2]
    for size in [5] * 300 + [0.3] * 2000:
        s = A @ s + B @ fit.servo.step(s[:3], size * held)
    assert (np.abs(s[:2] - 0.3 * held).max() > 0.05) == is_stuck


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"track": [1]}, "can hold 'x2'"),
        ({"track": [0, 1]}, "at most 1"),
        ({"track": [0, 0]}, "twice"),
        ({"track": [2]}, "from 0 to 1"),
        ({"track": ["x1"]}, "indices"),
        ({"limits": (1, 2)}, "operating point"),
        ({"limits": (2, -2)}, "low one first"),
        ({"limits": (np.nan, 2)}, "no NaN"),
        ({"limits": [-1, 0, 1]}, r"\(low, high\)"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        mnlqr_cli.fit(*log_of(Pendulum, 0.0), memory="none", **options)


@pytest.mark.parametrize("language", ["Python", pytest.param("C", marks=needs_compiler)])
def test_a_value_that_is_not_finite_changes_nothing(language):
    fit, measured = fit_of(Heaters, 0), log_of(Heaters)[0][:40]
    servo = fit.servo if language == "Python" else CompiledServo(fit, "-ffast-math")
    servo.reset(measured[0], [60, 10])
    assert servo.step([np.nan, 0]).tolist() == [60, 10]
    expected = [servo.step(x, [45]) for x in measured]

    servo.reset(measured[0], [60, 10])
    for x, u in zip(measured, expected, strict=True):
        np.testing.assert_array_equal(servo.step(x, [45]), u)
        for bad in (([x[0], np.inf], [45]), ([np.nan, x[1]], [44]), (x, [np.nan]), (x, [-np.inf])):
            np.testing.assert_array_equal(servo.step(*bad), u)

    servo.reset([np.nan, 30], [np.inf, 10])
    np.testing.assert_allclose(servo.step([fit.operating_point[0], 30]), [50, 10], atol=0.5)


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize(
    "arguments", [(Heaters, 0, 1), (Heaters, 1), (Heaters,), (Pendulum, 0), "static"], ids=str
)
def test_the_header_does_what_python_does(arguments):
    is_static = arguments == "static"
    kind, *track = (Pendulum,) if is_static else arguments
    fit = fit_of(kind, method="ce", limits=(-8, np.inf)) if is_static else fit_of(*arguments)
    inputs = []
    for servo in (fit.servo, CompiledServo(fit)):
        plant, parts = kind(), []
        servo.reset(plant.x, kind.rest[2:] + 1)
        for size in (1, 30 if kind is Heaters else -1, 0):
            setpoint = (kind.rest[track] + size * kind.step[track]) if size and track else None
            parts.append(run(plant, servo, 500, setpoint, load=0.5)[1])
        inputs.append(np.vstack(parts))
    np.testing.assert_allclose(*inputs, atol=1e-4 * np.ptp(kind.limits))


def test_it_says_when_single_precision_is_not_enough(caplog):
    x, u = log_of(Pendulum, 0.0)
    for name, offset in (("near.h", 0), ("far.h", 1e6)):
        fit = mnlqr_cli.fit(x + offset, u, track=[0], memory="none", operating_point="auto")
        mnlqr_cli.export(fit, name)
        assert ("Single precision changes" in Path(name).read_text("utf-8")) == bool(offset)
        assert ("Single precision changes" in caplog.text) == bool(offset)


@needs_compiler
def test_any_name_stays_text_in_the_header_and_no_file_is_overwritten(mnlqr):
    names = ["a */ int x; /* ??/", "b@\u202e\n#error \\ ", "θ %s \\"]
    save(Pendulum, names, time=np.arange(1500) * 0.05)
    call = "fit", "log.csv", "--states", "1,2", "--inputs", "3", "--track", "1", "--export"
    assert mnlqr(*call, "2-axis.h").status == 0
    text = Path("2-axis.h").read_text(encoding="utf-8")
    for part in ("Sample time: 0.05 s", 'u[0] is "θ %s', "400 of 400"):
        assert part in text

    Path("use.c").write_text(
        '#include "2-axis.h"\n' * 2 + "servo_2_axis_state state;\nint x[1];\n", "utf-8"
    )
    for compiler, standard in ((COMPILER, "c99"), ("c++", "c++11"), ("avr-gcc", "c99")):
        if shutil.which(compiler):
            subprocess.run([compiler, f"-std={standard}", *STRICT, "-c", "use.c"], check=True)

    outcome = mnlqr(*call, "2-axis.h")
    assert (outcome.status, outcome.out) == (2, "")
    assert "exists" in outcome.err
    assert Path("2-axis.h").read_text(encoding="utf-8") == text


@pytest.mark.slow
def test_the_command_leads_with_the_servo_and_draws_it_on_the_logs_clock(mnlqr, monkeypatch):
    long = "temperature of the left block, as the $lower$ thermistor reads it"
    save(Heaters, [long, "T2", "u1", "u2"], **{"time (ms)": 5000 + np.arange(1500) * 20})
    call = ["fit", "log.csv", "--states", "1,2", "--operating-point", "auto", "--track", "T2"]
    call += ["--limits", "[0 100; -5 inf]"]
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    out = mnlqr(*call, "--plot", "fit.png").out
    places = [
        out.index(part) for part in ("Servo", "this servo is", "Margins", "for u - u0", "Found")
    ]
    assert places == sorted(places)

    axes = drawn[0].get_axes()
    assert long.replace("$", r"\$") in axes[0].get_title("left").replace("\n", " ")
    assert [each.get_title("left")[:2] for each in axes[6:12:3]] == ["u1", "u2"]
    assert axes[9].get_xlabel() == "time (ms)"
    times, measured = axes[3].lines[0].get_data()
    np.testing.assert_allclose(measured, log_of(Heaters)[0][(times.astype(int) - 5000) // 20, 1])
    response, setpoint = (line.get_ydata() for line in axes[4].lines[:2])
    errors = np.abs(response - setpoint[-1]) / np.ptp(setpoint)
    assert errors[-1] < 0.03 < errors[len(errors) // 8]

    servo = mnlqr(*call, "--json").json["servo"]
    assert (servo["track"], servo["low"], servo["high"]) == ([1], [0, -5], [100, None])
    assert servo["stability_shown"]
    assert f"load error up to {servo['response']['load_error'][0]:.3g}" in out
    assert "load of" in axes[2].get_title()


def test_the_responses_include_the_plants_that_fail():
    x, u = log_of(Pendulum)
    fit = mnlqr_cli.fit(x[:12], u[:12], memory="none")
    responses = fit.closed_loop.responses()
    assert 0 < responses.failing.shape[1] <= 400 - fit.servo_count.stable
    sizes = [np.median(np.abs(paths[-1, :, 0])) for paths in (responses.failing, responses.stable)]
    assert sizes[0] > 3 * sizes[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--track x3", "unknown state"),
        ("--limits 3", "LOW HIGH"),
        ("--limits -1,1;-1,1", "1 input"),
        ("--stiffness 2", "give --track"),
        ("--track x1 --stiffness 0", "from 0.001 to 1000"),
        ("--track x1 --stiffness nan", "from 0.001 to 1000"),
        ("--export loop.c", "end in .h"),
        ("--tra nothing", "unknown column"),
    ],
)
def test_bad_flags_get_a_message(mnlqr, flags, message):
    save(Pendulum, ["x1", "x2", "u1"])
    outcome = mnlqr("fit", "log.csv", *flags.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
