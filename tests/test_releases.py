"""The calls that each release's manual describes still work, whatever today's manual shows."""

import pickle
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import mnlqr_cli
from tests.helpers import ROOT

RELEASES = ROOT / "tests/fixtures/releases"


@pytest.fixture(params=["e63a6ed", "a836f86", "ef238e4"])
def release(request):
    shutil.copytree(RELEASES / "files", ".", dirs_exist_ok=True)
    return request.param


def test_its_commands_succeed_and_give_its_keys(release, mnlqr):
    for call in yaml.safe_load((RELEASES / f"{release}.yaml").read_text("utf-8")):
        command, keys = (call, []) if isinstance(call, str) else (call["call"], call["keys"])
        outcome = mnlqr(*shlex.split(command))
        assert outcome.status == 0, (command, outcome.err)
        if keys:
            assert set(keys) <= set(outcome.json), command
            Path(command.split()[0] + ".json").write_text(outcome.out, "utf-8")


def test_its_python_program_learns_the_gain(release):
    names = runpy.run_path(str(RELEASES / f"{release}.py"))
    fit = pickle.loads(pickle.dumps(names["fit"]))
    np.testing.assert_array_equal(fit.K, names["fit"].K)
    for gain in (fit.K, names["learner"].gain):
        assert mnlqr_cli.score(names["system"], gain).suboptimality < 0.05


def test_a_stored_run_tells_the_releases_apart(mnlqr):
    mnlqr("run", "iterations=1", "output_dir=new")
    old, new = (
        yaml.safe_load((folder / "run.yaml").read_text("utf-8"))["versions"]["mnlqr"]
        for folder in (ROOT / "tests/fixtures/format_1", Path("new"))
    )
    assert old != new
