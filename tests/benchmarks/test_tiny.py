"""Each benchmark still runs, and a missed target is a failing status."""

import os
import subprocess
import sys

import pytest

from tests.benchmarks import __main__ as benchmarks
from tests.benchmarks import measure, solvers
from tests.compiled import COMPILER
from tests.helpers import ROOT
from tests.platforms import posix_only


@pytest.mark.slow
@posix_only("`resource`, by which the benchmarks measure memory")
@pytest.mark.parametrize("group", benchmarks.GROUPS)
def test_a_group_runs_at_the_tiny_size(group):
    if group == "servo" and not COMPILER:
        pytest.skip("needs a C compiler")
    command = [sys.executable, "-m", "tests.benchmarks", group]
    tiny = os.environ | {"MNLQR_BENCHMARK_TINY": "1"}
    done = subprocess.run(command, cwd=ROOT, env=tiny, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.strip().splitlines()) > 1


@pytest.mark.parametrize(("value", "status"), [(1, 0), (3, 1), (float("nan"), 1)])
def test_a_missed_target_fails(monkeypatch, value, status):
    monkeypatch.setattr(measure, "missed", [])
    monkeypatch.setattr(solvers, "main", lambda: measure.report("a ratio", value, at_most=2))
    assert benchmarks.main(["solvers"]) == status
