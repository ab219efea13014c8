import shutil
from pathlib import Path

import pytest

from tests.helpers import FIXTURES


@pytest.fixture
def flaky():
    """The arguments that choose the method in fixtures/flaky.py."""
    Path("conf/method").mkdir(parents=True)
    shutil.copy(FIXTURES / "flaky.py", "conf")
    options = "defaults: [pi, _self_]\n_target_: flaky.Flaky\npause: 0.0\nfault: none"
    Path("conf/method/flaky.yaml").write_text(options)
    return "--config-dir", "conf", "method=flaky"
