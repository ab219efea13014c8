"""The calls that each release's manual describes still work, and give the values that they gave."""

import json
import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import mnlqr_cli
from tests.helpers import ROOT
from tests.releases import RELEASES, values_of_commands, values_of_program

ROUNDING = {"rtol": 1e-6, "atol": 1e-12}  # Another processor changes the last digits.
SEARCHED = {"rtol": 1e-3, "atol": 1e-6}  # The searches in `fit` stop at a tolerance.
# `fit` has had a better estimator since ef238e4. Its values have moved by under 0.02.
REFINED = {"atol": 0.02}
BEFORE_REFINING = ("e63a6ed", "a836f86")
# The servo has had a load observer in the place of an integrator since 23cb6f7.
BEFORE_REDESIGN = ("ef238e4",)


@pytest.fixture(params=["e63a6ed", "a836f86", "ef238e4", "23cb6f7"])
def release(request):
    shutil.copytree(RELEASES / "files", ".", dirs_exist_ok=True)
    return request.param


def compare(release, values, of_commands):
    """Compare with the recorded values. The names of the commands' values start with a number."""
    recorded = json.loads((RELEASES / f"{release}.json").read_text("utf-8"))
    recorded = {name: old for name, old in recorded.items() if name[0].isdigit() == of_commands}
    assert recorded and recorded.keys() <= values.keys()
    for name, old in recorded.items():
        if "fit.servo." in name and release in BEFORE_REDESIGN:
            continue
        of_fit = REFINED if release in BEFORE_REFINING else SEARCHED
        tolerance = of_fit if "fit." in name else ROUNDING
        np.testing.assert_allclose(np.array(values[name], float), old, err_msg=name, **tolerance)


@pytest.mark.slow
def test_its_commands_give_its_values(release, mnlqr):
    def run(arguments):
        outcome = mnlqr(*arguments)
        assert outcome.status == 0, (arguments, outcome.err)
        return outcome.out

    compare(release, values_of_commands(release, run), of_commands=True)


def test_its_python_program_gives_its_values(release):
    names = runpy.run_path(str(RELEASES / f"{release}.py"))
    compare(release, values_of_program(names), of_commands=False)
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
