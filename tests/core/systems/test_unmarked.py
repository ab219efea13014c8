"""A continuous-time model without the key `continuous` gets a hint."""

from pathlib import Path

import pytest

HINT = "continuous=true"
FAILING = {
    "a fast mode that the input hardly reaches": (
        "A: [[0, 10, 0, 0], [-10, -0.2, 0, 0], [0, 0, 0, 1e4], [0, 0, -1e4, -200]]\nB: [0, 1, 0, 0]"
    ),
    "noise": "A: [[0, 1], [-400, -4]]\nB: [0, 1]\nmodes: [{B: [0, 1], variance: 0.1}]",
    "a free pole at -1": "A: [[-1, 0], [0, -0.5]]\nB: [1, 1]\nQ: [0, 1]",
}


@pytest.mark.slow
@pytest.mark.parametrize("text", FAILING.values(), ids=FAILING)
@pytest.mark.parametrize("command", ["solve plant.yaml", "run system=plant.yaml iterations=1"])
def test_a_failure_has_the_hint_once_and_the_hint_mends_it(mnlqr, text, command):
    Path("plant.yaml").write_text(text, "utf-8")
    outcome = mnlqr(*command.split())
    assert outcome.status > 0
    assert outcome.err.count(HINT) == 1
    Path("plant.yaml").write_text(f"{text}\ncontinuous: true\ndt: 0.001", "utf-8")
    outcome = mnlqr(*command.split())
    assert (outcome.status, HINT in outcome.err) == (0, False)


def test_a_run_that_would_only_diverge_gets_it_beforehand(mnlqr):
    Path("plant.yaml").write_text("A: -30\nB: 1\nK0: 0")
    assert HINT in mnlqr("run", "system=plant.yaml", "iterations=1").err


def test_a_sampled_plant_that_cannot_be_stabilized_gets_none(mnlqr):
    outcome = mnlqr("solve", "scalar", "A=2")
    assert (outcome.status, HINT in outcome.err) == (2, False)
