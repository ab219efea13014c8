import errno
import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from mnlqr_cli.experiments.running import job
from mnlqr_cli.experiments.store.folders import new_folder
from tests.helpers import FIXTURES, assert_same_rows, read_rows, start, stored_files, wait_for
from tests.platforms import KILLED, posix_only, send, stoppable

SWEEP = ("method=pi,weighted_si", "observers=[si]", "data=continuous", "seed=range(5)")

# The command line, but with a checkpoint every few iterations.
HASTY = """
from mnlqr_cli.experiments.running import job
from mnlqr_cli.cli.main import main
job.FIRST_CHECKPOINT_SECONDS = job.CHECKPOINT_SECONDS = 0.02
main()
"""


@pytest.mark.slow
def test_a_run_killed_again_and_again_ends_with_the_same_rows(mnlqr):
    mnlqr("run", *SWEEP, "iterations=1500", "output_dir=whole")
    whole, rng = read_rows("whole"), np.random.default_rng(0)
    arguments = ["run", *SWEEP, "iterations=1500", "output_dir=killed"]
    for number in ["kill", signal.SIGINT, "kill", signal.SIGTERM] * 2:
        count = len(stored_files("killed"))
        process = stoppable(HASTY, *arguments)
        wait_for(lambda count=count: len(stored_files("killed")) > count, process)
        time.sleep(rng.uniform(0, 0.04))
        if number == "kill":
            process.kill()
        else:
            send(process, number)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == (KILLED if number == "kill" else 130)
        assert 0 < len(read_rows("killed")) < len(whole)
        assert "partial" in mnlqr("summary", "killed").out
        arguments = ["resume", "killed"]
    assert "partial" in mnlqr("plot", "killed").err
    Path("killed").rename("moved")
    assert mnlqr("resume", "moved").status == 0
    assert_same_rows(read_rows("moved"), whole)
    assert not list(Path("moved").rglob(".writing-*"))


@pytest.mark.slow
@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_stop_at_every_single_write_loses_nothing(mnlqr, monkeypatch, failure):
    arguments = ("run", *SWEEP, "data.M=2", "iterations=2")
    mnlqr(*arguments, "output_dir=whole")
    monkeypatch.setattr(job, "FIRST_CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(job, "CHECKPOINT_SECONDS", 0)
    for writes in range(1, 9):
        left = iter(range(writes))

        def fsync(_, left=left):
            if next(left, None) is None:
                raise failure

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            assert mnlqr(*arguments, f"output_dir={writes}").status in (1, 130)
        assert mnlqr("summary", writes).status == 0
        assert mnlqr("resume", writes).status == 0
        assert_same_rows(read_rows(str(writes)), read_rows("whole"))


@posix_only("limit on a file's size")
def test_a_write_that_the_system_cuts_short_is_a_plain_failure(mnlqr):
    import resource

    arguments = ("run", "iterations=300", "seed=range(20)")
    mnlqr(*arguments, "output_dir=whole")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    process = start(*arguments, "output_dir=cut", preexec_fn=limit)
    out, err = process.communicate()
    assert process.returncode == 1
    assert "too large" in out
    assert "Traceback" not in err
    assert mnlqr("resume", "cut").status == 0
    assert_same_rows(read_rows("cut"), read_rows("whole"))


def test_a_finished_run_is_extended_from_its_stored_system(mnlqr):
    Path("plant.yaml").write_text("A: 1.1\nB: 1\nmodes: [{B: 1, variance: 0.1}]")
    for name, iterations in (("whole", 30), ("short", 10)):
        mnlqr("run", "system=plant.yaml", f"iterations={iterations}", f"output_dir={name}")
    Path("plant.yaml").unlink()
    for refused in ("iterations=5", "data.M=3", "iterations=20,30"):
        assert mnlqr("resume", "short", refused).status == 2
    assert mnlqr("resume", "short", "iterations=30", "threads=1").status == 0
    assert_same_rows(read_rows("short"), read_rows("whole"))


def test_a_damaged_or_lost_file_is_named_and_can_be_computed_again(mnlqr):
    mnlqr("run", *SWEEP, "iterations=10", "output_dir=out")
    mnlqr("resume", "out", "iterations=20")
    whole, victim = read_rows("out"), stored_files("out")[0]
    intact = victim.read_bytes()
    # How many rows a file holds depends on the clock, so its own index says where its values lie.
    group = pq.read_metadata(victim).row_group(0)
    chunks = {chunk.path_in_schema: chunk for chunk in map(group.column, range(group.num_columns))}
    scores = chunks["suboptimality"]
    last = scores.data_page_offset + scores.total_compressed_size - 1
    flipped = intact[:last] + bytes([intact[last] ^ 1]) + intact[last + 1 :]
    for content in (intact[:-20], b"", flipped):
        victim.write_bytes(content)
        for command in ("summary", "plot"):
            outcome = mnlqr(command, "out")
            assert outcome.status == 2
            assert f"{victim}: the file is damaged" in outcome.err
    victim.unlink()
    assert "is missing" in mnlqr("summary", "out").err
    checkpoint = victim.with_name("checkpoint.npz")
    checkpoint.write_bytes(checkpoint.read_bytes()[:100])
    assert f"{checkpoint}: the file is damaged" in mnlqr("resume", "out").err
    checkpoint.unlink()
    assert mnlqr("resume", "out").status == 0
    assert_same_rows(read_rows("out"), whole)


def test_a_failed_job_is_reported_at_once_and_the_others_go_on(mnlqr, flaky):
    outcome = mnlqr("run", *flaky, "method.fault=raise,none", "iterations=6", "output_dir=out")
    assert outcome.status == 1
    reason = "Flaky.update(state, batch) raised RuntimeError: [bold]boom"
    assert outcome.err.index(f"failed: {reason}") < outcome.err.index("100%")
    assert f"job-0000 (method=flaky method.fault=raise): {reason}" in outcome.out
    assert read_rows("out").groupby("method.fault").iteration.max().to_dict() == {
        "none": 6,
        "raise": 3,
    }
    Path("repaired").touch()
    assert mnlqr("resume", "out").status == 0
    assert not mnlqr("summary", "out", "--json").json["failures"]


def test_two_processes_cannot_write_to_one_folder(mnlqr, flaky):
    process = start("run", *flaky, "method.pause=0.1", "output_dir=out")
    try:
        wait_for(lambda: stored_files("out"), process)
        assert "another process" in mnlqr("resume", "out").err
        assert mnlqr("run", "output_dir=out").status == 2
    finally:
        process.kill()
        process.communicate()


def test_runs_started_in_the_same_second_get_folders_of_their_own():
    with new_folder(None) as first, new_folder(None) as second, new_folder(None) as third:
        assert len({first, second, third}) == 3


def test_a_stored_run_of_format_1_still_opens_and_goes_on(mnlqr):
    shutil.copytree(FIXTURES / "format_1", "old")
    stored = read_rows("old")
    assert len(mnlqr("summary", "old", "--json").json["results"]) == 6
    assert mnlqr("plot", "old").status == 0
    assert mnlqr("resume", "old", "iterations=6").status == 0
    mnlqr(
        "run",
        *(FIXTURES / "format_1.txt").read_text("utf-8").split(),
        "iterations=6",
        "output_dir=new",
    )
    extended, fresh = read_rows("old"), read_rows("new")
    assert_same_rows(extended[extended.iteration <= 3].reset_index(drop=True), stored)
    np.testing.assert_allclose(extended.suboptimality, fresh.suboptimality, rtol=1e-5)


def test_a_stored_run_of_robust_si_goes_on_from_its_sums(mnlqr):
    shutil.copytree(FIXTURES / "format_1_robust_si", "old")
    stored = read_rows("old")
    assert mnlqr("resume", "old", "iterations=20").status == 0
    settings = "method=robust_si data.M=8 data.T=20 seed=0,1 iterations=20 output_dir=new"
    mnlqr("run", *settings.split())
    extended, fresh = read_rows("old"), read_rows("new")
    assert_same_rows(extended[extended.iteration <= 3].reset_index(drop=True), stored)
    late = extended.iteration >= 10
    np.testing.assert_allclose(extended.suboptimality[late], fresh.suboptimality[late], rtol=1e-5)


@pytest.mark.slow
def test_stored_runs_under_sensor_noise_go_on_with_the_estimator_that_each_seed_had(mnlqr):
    shutil.copytree(FIXTURES / "format_3_sensor", "old")
    before = dict(np.load("old/job-0000/checkpoint.npz"))
    assert mnlqr("resume", "old", "iterations=4").status == 0
    after = np.load("old/job-0000/checkpoint.npz")
    found = before["robust_si/sensor/found"]
    assert 0 < found.sum() < len(found)
    for method in ("robust_si", "adaptive_si"):
        assert (after[f"{method}/progress/transitions"] == 4 * 400).all()
        rows = after[f"{method}/instrumental/rows"] - before[f"{method}/sensor/rows"]
        assert (rows[found] == 399).all()
        assert (after[f"{method}/instrumental/G"] > before[f"{method}/G"])[found, -1, -1].all()
    assert (after["bootstrap/count"] == 4 * 400).all()
    assert mnlqr("resume", "old", "iterations=20").status == 0
    last = read_rows("old").query("iteration == 20 and method != 'bootstrap'")
    assert last.suboptimality.max() < 0.01


@pytest.mark.parametrize("command", ["summary", "plot", "resume"])
def test_a_newer_format_is_refused(mnlqr, command):
    shutil.copytree(FIXTURES / "format_1", "new")
    manifest = Path("new/run.yaml")
    manifest.write_text(
        manifest.read_text("utf-8").replace("format_version: 1", "format_version: 99"), "utf-8"
    )
    outcome = mnlqr(command, "new")
    assert outcome.status == 2
    assert "format version 99" in outcome.err
    assert "upgrade" in outcome.err
