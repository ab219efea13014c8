import signal
from pathlib import Path

import pytest

from tests.helpers import read_rows, wait_for
from tests.platforms import send, stoppable

MAIN = "from mnlqr_cli.cli.main import main; main()"
SWALLOWER = """
import pathlib, time
from mnlqr_cli import Learner

class Swallower(Learner):
    def update(self, state, batch):
        self.__dict__["calls"] = self.__dict__.get("calls", 0) + 1
        while self.calls > 3:
            try:
                pathlib.Path("stuck").touch()
                time.sleep(100)
            except BaseException:
                pass
        return state
"""


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_saves_and_ends_a_run_even_inside_code_that_swallows_everything(number):
    Path("method").mkdir()
    Path("swallower.py").write_text(SWALLOWER, "utf-8")
    Path("method/swallower.yaml").write_text("_target_: swallower.Swallower")
    process = stoppable(MAIN, "run", "--config-dir", ".", "method=swallower", "output_dir=out")
    wait_for(Path("stuck").exists, process)
    send(process, number)
    assert "mnlqr resume out" in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert read_rows("out").iteration.tolist() == [0, 1, 2, 3]


def test_a_second_signal_does_not_wait_for_the_saving():
    script = """
import pathlib, time
from mnlqr_cli.support.process import stops
stops.listen()
with stops.on_stop(lambda: (pathlib.Path("saving").touch(), time.sleep(1000))):
    pathlib.Path("ready").touch()
    time.sleep(1000)
"""
    process = stoppable(script)
    for name in ("ready", "saving"):
        wait_for(Path(name).exists, process)
        send(process, signal.SIGINT)
    process.communicate(timeout=60)
    assert process.returncode == 130
