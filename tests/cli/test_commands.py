import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import mnlqr_cli
from mnlqr_cli.cli.main import run_command
from mnlqr_cli.support.output import progress
from tests.helpers import OPTIMUM, start
from tests.platforms import posix_only

COMMANDS = "run list plot summary reproduce resume rerun trace solve simulate fit".split()  # noqa: SIM905


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "mnlqr_cli", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_nothing_heavy(flag):
    modules = imported_by(flag)
    assert "argparse" in modules
    assert not modules & {"numba", "pandas", "cvxpy", "matplotlib", "numpy", "hydra"}


def test_a_warm_run_needs_none_of_the_slow_imports():
    mnlqr_cli.run("iterations=1")
    assert not imported_by("run", "iterations=1") & {
        "numba",
        "cvxpy",
        "matplotlib",
        "scipy",
    }


@pytest.mark.parametrize("command", COMMANDS)
def test_every_help_has_examples(command, capsys):
    with pytest.raises(SystemExit) as stop:
        run_command([command, "--help"])
    assert stop.value.code == 0
    assert f"examples:\n  mnlqr {command}" in capsys.readouterr().out


@posix_only("pty")
def test_a_terminal_gets_a_bar_and_a_pipe_gets_plain_lines(mnlqr):
    import pty

    assert "\x1b" not in mnlqr("run", "iterations=1").err
    reader, writer = pty.openpty()
    process = start("run", "iterations=1", stderr=writer, env=os.environ | {"TERM": "xterm"})
    process.communicate()
    assert "left:" in os.read(reader, 100_000).decode()
    os.close(reader)
    os.close(writer)


def test_solve_reports_the_optimum_and_scores_other_gains(mnlqr):
    document = mnlqr("solve", "satellite", "--gain", "0.5,-0.75", "--json").json
    assert (document["K"], document["P"]) == (OPTIMUM.K.tolist(), OPTIMUM.P.tolist())
    assert document["gain"]["suboptimality"] == pytest.approx(0.1230339852)
    assert (
        mnlqr("solve", "satellite", "--gain", "-0.5,0.75", "--json").json["gain"]["suboptimality"]
        is None
    )
    text = mnlqr("solve", "scalar", "A=2", "modes.0.variance=0.33").out
    assert "u = Kx" in text
    assert "ignores the noise is NOT mean-square stable" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve scalar A=2", "cannot be stabilized"),
        ("solve satellite --gain 1", "--gain must be 1×2"),
        ("solve satellite --gain fit.json", "fit.json: no such file"),
        ("solve .", "folder"),
        ("solve network size=100 --solver sdp", "at most 60 states"),
        ("fit log.csv", "log.csv: no such file"),
        ("fit log.csv --method pg", "unknown method"),
        ("fit log.csv --plot fit.bmp", "must end in"),
        ("simulate --out log.xlsx", "must end in"),
        ("simulate data.M=1,2 --out log.csv", "only seed"),
        ("simulate data.M=10000000 --out log.csv", "limit"),
        ("slove", "invalid choice"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(mnlqr, arguments, message):
    outcome = mnlqr(*arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_plain_progress_gives_a_line_every_few_seconds(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with progress.progress("run") as report:
        for clock.now in range(1, 11):
            report(clock.now / 10)
    assert capsys.readouterr().err.splitlines() == [
        "run: 10% after 0:00:01",
        "run: 60% after 0:00:06, 0:00:04 left",
        "run: 100% after 0:00:10",
    ]
