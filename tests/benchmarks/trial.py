"""What the trial adds to a run of a user's method"""

from pathlib import Path
from unittest.mock import patch

from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.running import runner, trials
from tests.benchmarks.measure import (
    SHORT_RUN,
    report,
    seconds,
    some,
)
from tests.helpers import write

SLOW = """
import time
from dataclasses import dataclass
from mnlqr_cli.methods.pi import PolicyIteration

@dataclass(frozen=True)
class Slow(PolicyIteration):
    pause: float = 0.0

    def update(self, state, batch):
        time.sleep(self.pause * len(state["gain"]))
        return super().update(state, batch)
"""
CASES = {
    "a fast method, 25 seeds": ["iterations=2000", "seed=range(25)"],
    "0.2 s an update, one seed": ["iterations=10", "method.pause=0.2"],
    "0.5 s an update and seed, 4 seeds": ["iterations=3", "method.pause=0.5", "seed=range(4)"],
    "a sweep of 1000 points": ["iterations=20", "tuning.beta0=range(1,1001)", "seed=range(4)"],
}


def main():
    write("slow.py", SLOW)
    write("method/slow.yaml", "defaults: [pi, _self_]\n_target_: slow.Slow\npause: 0.0")
    for number, (name, keys) in enumerate(some(CASES.items())):
        planned = Sweep(["method=slow", *keys, *SHORT_RUN], Path("my")).plan()
        with runner.new_run(planned, Path(str(number))) as (folder, plan):
            with patch.object(runner, "try_methods"):
                iteration = (
                    seconds(lambda: runner.execute(folder, plan)) / plan.points[0].iterations
                )
            trial = seconds(lambda: trials.try_methods(folder, plan))
        report(f"{name}: over a second or an iteration", trial / max(1, iteration), at_most=1)
