"""In a host program, mnlqr leaves the process as it found it."""

import subprocess
import sys
from pathlib import Path

import pytest

from mnlqr_cli.support.process import machine

HOST = """
import signal, sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import hydra, numpy, scipy.linalg, threadpoolctl
from hydra.core.config_store import ConfigStore
from hydra.core.utils import JobRuntime
from omegaconf import OmegaConf

import mnlqr_cli

@dataclass
class Schema:
    x: int = 0

ConfigStore.instance().store(name="schema", node=Schema)
threadpoolctl.threadpool_limits(2)
signal.signal = None  # as good as a handler that C code installed: it cannot be put back

def state():
    blas = {library["num_threads"] for library in threadpoolctl.threadpool_info()}
    now = OmegaConf.create({"a": "${now:x}"}).a
    return hydra.version.getbase(), JobRuntime().get("name"), blas, now, list(sys.path)

def run(_):
    mnlqr_cli.run("method=flaky", "iterations=3", "method.pause=0.05", config_dir="conf")

@hydra.main(version_base="1.2", config_path=None, config_name="schema")
def main(config):
    OmegaConf.register_new_resolver("now", lambda _: "the host's", replace=True)
    before = state()
    list(ThreadPoolExecutor(3).map(run, range(3)))
    run(0)
    assert state() == before, (state(), before)
    print("job", config.x)

main()
"""


@pytest.mark.slow
def test_a_hosts_multirun_goes_on_undisturbed(flaky):
    Path("host.py").write_text(HOST, "utf-8")
    host = subprocess.run(
        [sys.executable, "host.py", "-m", "x=1,2"], capture_output=True, text=True
    )
    assert "job 2" in host.stdout, host.stderr


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/a/b",
            {
                "a/cpu.max": "250000 100000",
                "a/b/cpu.max": "max 1",
                "a/b/memory.max": "199",
                "a/b/memory.current": "130",
                "a/b/memory.stat": "anon 100\ninactive_file 20\nactive_file 10",
            },
        ),
        (
            "3:cpu,cpuacct:/a\n2:memory:/elsewhere",
            {
                "cpu,cpuacct/a/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/a/cpu.cfs_period_us": "100000",
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "199",
                "memory/memory.usage_in_bytes": "130",
                "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 30",
            },
        ),
    ],
    ids=["v2", "v1"],
)
def test_a_containers_limits_are_honoured(monkeypatch, membership, files):
    for name, text in (files | {"own": membership}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, "utf-8")
    monkeypatch.setattr(machine, "CGROUPS", Path())
    monkeypatch.setattr(machine, "MEMBERSHIPS", Path("own"))
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    assert (machine.available_threads(), machine.free_memory()) == (3, 99)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "2")
    assert machine.available_threads() == 2
