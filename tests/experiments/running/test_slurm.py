"""Slurm, played by scripts."""

import os
from pathlib import Path

import pytest

from mnlqr_cli.experiments.running import slurm
from tests.helpers import assert_same_rows, read_rows
from tests.platforms import posix_only

pytestmark = posix_only("Slurm")

RUN = ("run", "iterations=2", "seeds_per_job=1", "hydra/launcher=submitit_slurm", "output_dir=out")
COUNT = """
tasks=$(sed -n 's/.*--array=0-\\([0-9]*\\).*/\\1/p' "$1"); echo $((tasks + 1)) >> arrays
id=$(wc -l < arrays); echo "Submitted batch job $id"
"""
EXECUTE = """
export SLURM_NTASKS=1 SLURM_PROCID=0 SLURM_LOCALID=0 SLURM_JOB_NODELIST=here SLURM_JOB_ID=$id
echo $id > running-$id
(for task in $(seq 0 ${tasks:-0}); do
    [ -z "$tasks" ] || export SLURM_ARRAY_JOB_ID=$id SLURM_ARRAY_TASK_ID=$task
    bash "$1"
done; : > running-$id) >> nodes.log 2>&1 &
"""


@pytest.fixture
def commands(monkeypatch):
    Path("bin").mkdir()
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}:{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "POLL_SECONDS", 0.01)

    def install(**scripts):
        srun = 'while [ "$2" != -u ]; do shift; done; exec "$@"'
        for name, script in ({"srun": srun, "squeue": "", "scontrol": "exit 1"} | scripts).items():
            Path("bin", name).write_text(f"#!/bin/bash\n{script}\n")
            Path("bin", name).chmod(0o755)

    return install


@pytest.mark.slow
def test_jobs_go_out_in_arrays_of_the_clusters_size_and_give_the_local_rows(mnlqr, commands):
    commands(sbatch=COUNT + EXECUTE, scontrol="echo 'MaxArraySize  = 2'", squeue="cat running-*")
    assert mnlqr(*RUN, "seed=range(3)").status == 0, Path("nodes.log").read_text("utf-8")
    assert Path("arrays").read_text("utf-8").split() == ["2", "1"]
    mnlqr("run", "iterations=2", "seed=range(3)", "output_dir=local")
    assert_same_rows(read_rows("out"), read_rows("local"))


def test_without_a_word_from_the_cluster_an_array_fits_slurms_default(mnlqr, commands):
    commands(sbatch=COUNT)
    mnlqr(*RUN, "seed=range(1003)")
    assert Path("arrays").read_text("utf-8").split() == ["1000", "3"]


def test_a_refusal_is_one_message_with_slurms_reason(mnlqr, commands):
    commands(sbatch="echo 'sbatch: error: invalid partition specified' >&2; exit 1")
    outcome = mnlqr(*RUN, "seed=range(5)")
    assert outcome.status == 1
    assert (outcome.out + outcome.err).count("invalid partition") == 1
    assert "queued" not in outcome.err


def test_a_job_is_lost_once_the_queue_answers_and_lacks_it(mnlqr, commands):
    answers = "1|2) echo '1_[0-1]';; 3|4|5) echo timeout >&2; exit 1;;"
    commands(sbatch=COUNT, squeue=f"echo >> asked; case $(wc -l < asked) in {answers} esac")
    outcome = mnlqr(*RUN, "seed=0,1")
    assert (outcome.status, outcome.out.count("left Slurm's queue")) == (1, 2)
    assert Path("asked").read_text("utf-8").count("\n") == 7


def test_an_override_of_resume_is_merged_into_the_stored_settings(mnlqr, commands):
    commands(sbatch='cp "$1" script; exit 1')
    more = ("hydra.launcher.timeout_min=77", "+hydra.launcher.additional_parameters.qos=low")
    mnlqr(*RUN, "hydra.launcher.partition=wrong", *more)
    for named in ([], ["hydra/launcher=submitit_slurm"]):
        Path("script").unlink()
        mnlqr("resume", "out", f"hydra.launcher.partition=batch{len(named)}", *named)
        for flag in (f"--partition=batch{len(named)}", "--time=77", "--qos=low"):
            assert flag in Path("script").read_text("utf-8")
    assert mnlqr("resume", "out", "hydra.launcher.partitio=batch").status == 2
    assert mnlqr("resume", "out", "hydra/launcher=basic").status == 0
