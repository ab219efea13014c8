import os
import signal
from pathlib import Path

import pytest

from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.running import launchers
from mnlqr_cli.experiments.store.folders import locked
from tests.helpers import assert_same_rows, read_rows, start, stored_files, wait_for
from tests.platforms import posix_only

JOBLIB = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
SUBMITIT = ("hydra/launcher=submitit_local",)
LAUNCHERS = [
    pytest.param(JOBLIB, id="joblib"),
    pytest.param(SUBMITIT, id="submitit", marks=posix_only("SIGKILL, which submitit needs")),
]


def finish(process):
    out, err = process.communicate(timeout=240)
    return process.returncode, out, err


@pytest.mark.slow
@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_blocks_of_seeds_on_a_launcher_give_the_rows_of_a_local_run(mnlqr, launcher):
    sweep = ("run", "method=pi,si", "seed=range(5)", "iterations=10")
    mnlqr(*sweep, "output_dir=local")
    status, _, err = finish(start(*sweep, *launcher, "seeds_per_job=3", "output_dir=l'été 1"))
    assert status == 0, err
    assert len(list(Path("l'été 1").glob("job-*"))) == 4
    assert_same_rows(read_rows("l'été 1"), read_rows("local"))


@pytest.mark.slow
@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_job_that_fails_or_dies_is_named_and_the_others_finish(mnlqr, flaky, launcher):
    faults = "method.fault=none,die,raise"
    status, out, err = finish(
        start("run", *flaky, faults, "iterations=6", *launcher, "output_dir=out")
    )
    assert status == 1, err
    failed = [line for line in out.splitlines() if line.startswith("Failed")]
    assert len(failed) == 2
    assert "method.fault=die" in "".join(failed)
    assert "boom" in "".join(failed)
    assert read_rows("out").groupby("method.fault").iteration.max()["none"] == 6
    Path("repaired").touch()
    assert mnlqr("resume", "out", "hydra/launcher=basic").status == 0


@pytest.mark.slow
@posix_only("SIGUSR2")
def test_a_preempted_job_goes_on_from_its_checkpoint(mnlqr, flaky):
    arguments = ("run", *flaky, "iterations=40")
    options = ("method.pause=0.1", *SUBMITIT, "output_dir=out")
    process = start(*arguments, *options)
    wait_for(lambda: Path("out/job-0000/checkpoint.npz").exists(), process)
    (first,) = Path().glob("steps-*.txt")
    os.kill(int(first.stem.removeprefix("steps-")), signal.SIGUSR2)  # what Slurm sends
    status, _, err = finish(process)
    assert status == 0, err
    (second,) = set(Path().glob("steps-*.txt")) - {first}
    assert int(second.read_text("utf-8").split()[0]) > 1
    mnlqr(*arguments, "output_dir=local")
    assert_same_rows(read_rows("out"), read_rows("local"))


@pytest.mark.slow
def test_joblibs_workers_stop_when_their_parent_is_killed(flaky):
    options = ("method.pause=0.1", "seed=0,1", "seeds_per_job=1", "output_dir=out")
    process = start("run", *flaky, *options, *JOBLIB, stdout=None, stderr=None)
    wait_for(lambda: stored_files("out/job-0000"), process)
    process.kill()
    process.wait()
    with locked(Path("out/job-0000"), wait=True):
        assert read_rows("out").iteration.max() < 5000


def test_workers_share_the_cores(monkeypatch):
    monkeypatch.setattr(launchers, "available_threads", lambda: 8)
    for overrides, workers, threads in (
        (["seed=range(20)"], 8, 1),
        (["seed=range(2)"], 2, 4),
        (["seed=range(20)", "hydra.launcher.n_jobs=4"], 4, 2),
    ):
        plan = Sweep(["hydra/launcher=joblib", "seeds_per_job=1", *overrides]).plan()
        assert launchers.workers_at_once(plan) == workers
        assert launchers._threads_per_worker(plan, len(plan.jobs)) == threads
