"""Platforms without cvxpy, or without a long double."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli.core.algebra.extended import Extended
from mnlqr_cli.core.lyapunov import single
from tests.helpers import random_system

WITHOUT_CVXPY = """
import sys
from importlib import metadata
sys.modules["cvxpy"], version = None, metadata.version
metadata.version = lambda name: version("no-such-package" if name == "cvxpy" else name)
from mnlqr_cli.cli.main import run_command
statuses = [run_command(line.split()) for line in sys.argv[1:]]
print(statuses)
"""


def test_without_cvxpy_all_else_works_and_what_needs_it_says_what_to_install():
    working = "run method=si iterations=1 output_dir=a", "resume a iterations=2", "solve satellite"
    needing = (
        "solve satellite --solver sdp",
        "run method=coarse_id",
        "run method=si method.solver=sdp",
    )
    command = [sys.executable, "-c", WITHOUT_CVXPY, *working, *needing]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.stdout.splitlines()[-1] == "[0, 0, 0, 2, 2, 2]", done.stderr
    assert done.stderr.count("pip install cvxpy") == len(needing)


def test_a_solver_that_does_not_load_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    with pytest.raises(mnlqr_cli.InputError, match="clarabel does not load"):
        mnlqr_cli.solve(mnlqr_cli.load_system("satellite"), "sdp")


def test_an_extended_product_has_twice_the_digits_of_a_double():
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(3, 4, 4)) * 10.0 ** rng.integers(-6, 6, size=(3, 4, 4))
    found = Extended.of(A).times(Extended.of(B)).times(Extended.of(C))
    exactly = np.vectorize(Fraction)
    error = exactly(found.high) + exactly(found.low) - exactly(A) @ exactly(B) @ exactly(C)
    assert (np.abs(error) < 1e-30 * (np.abs(A) @ np.abs(B) @ np.abs(C))).all()


@pytest.fixture
def no_long_double(monkeypatch):
    monkeypatch.setattr(single, "HAS_LONG_DOUBLE", False)
    monkeypatch.setattr(single.np, "longdouble", float)


@pytest.mark.parametrize("distance", [1e-9, 1e-10, 1e-11])
def test_the_limit_of_stabilizability_needs_no_long_double(no_long_double, distance):
    """For x₊ = 2x + (1 + v)u, P solves a quadratic equation, and the limit is a variance of 1/3."""
    variance = (1 - distance) / 3
    system = mnlqr_cli.make_system(2, 1, modes=[{"B": 1, "variance": variance}])
    factor = Fraction(system.factors[1, 0, 1]) ** 2
    a, b = float(1 - 3 * factor), float(4 + factor)
    value = mnlqr_cli.solve(system).P[0, 0]
    assert value == pytest.approx((b + np.sqrt(b * b + 4 * a)) / (2 * a), rel=1e-4)


def test_both_kinds_of_precision_give_the_same_optimum(request):
    system = random_system(0, 6, 2)
    usual = mnlqr_cli.solve(system).K
    request.getfixturevalue("no_long_double")
    np.testing.assert_allclose(mnlqr_cli.solve(system).K, usual, rtol=1e-11)
