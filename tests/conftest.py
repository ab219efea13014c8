import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.helpers")


def pytest_configure(config):
    """One kernel cache for the whole test run, workers and subprocesses included."""
    if "MNLQR_CACHE_DIR" not in os.environ:
        folder = os.environ["MNLQR_CACHE_DIR"] = tempfile.mkdtemp()
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def mnlqr(capsys):
    """The command line, in this process."""
    from mnlqr_cli.cli.main import run_command

    def call(*arguments):
        capsys.readouterr()
        return Outcome(run_command(list(map(str, arguments))), *capsys.readouterr())

    return call


@pytest.fixture
def flaky():
    """The arguments that choose the method in fixtures/flaky.py."""
    Path("conf/method").mkdir(parents=True)
    shutil.copy(Path(__file__).parent / "fixtures/flaky.py", "conf")
    options = "defaults: [pi, _self_]\n_target_: flaky.Flaky\npause: 0.0\nfault: none"
    Path("conf/method/flaky.yaml").write_text(options, "utf-8")
    return "--config-dir", "conf", "method=flaky"
