"""A researcher's day: reuse, list and SingleLearner"""

import runpy
import shutil
from pathlib import Path

import numpy as np

import mnlqr_cli
from mnlqr_cli.experiments.running.simulate import trajectories
from tests.benchmarks.measure import (
    mnlqr,
    ratio,
    report,
    seconds,
    sized,
    some,
)
from tests.helpers import SATELLITE, edit, plan, write

BASELINES = sized("pi,si,pg,lspi,deepo,ce,weighted_pi,weighted_si,robust_si,si_modes", "ce")
SEEDS, ITERATIONS, ROLLOUTS = sized(25, 2), sized(200, 2), 30

LEAST_SQUARES = """
import numpy as np
from scipy.linalg import solve_discrete_are

from mnlqr_cli import SingleLearner

RIDGE = 1e-9


def step(state, z, x_next, Q, R):
    zz, zx = state["zz"] + z.T @ z, state["zx"] + z.T @ x_next
    A, B = np.hsplit(np.linalg.solve(zz + RIDGE * np.eye(len(zz)), zx).T, [len(Q)])
    try:
        P = solve_discrete_are(A, B, Q, R)
    except np.linalg.LinAlgError:
        return {"gain": state["gain"], "zz": zz, "zx": zx}
    return {"gain": -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), "zz": zz, "zx": zx}


def first_state(K0):
    m, n = K0.shape
    return {"gain": K0, "zz": np.zeros((n + m, n + m)), "zx": np.zeros((n + m, n))}


class Mine(SingleLearner):
    def start(self):
        return first_state(self.problem.K0)

    def update(self, state, batch):
        return step(state, *batch.transitions(), self.problem.cost.Q, self.problem.cost.R)
"""


def reuse():
    words = "run", "--config-dir", "my", "experiment=benchmark", f"method={BASELINES},mine"
    words += sized((), ("system=satellite",))
    first = seconds(lambda: mnlqr(*words, "threads=1", "output_dir=runs/first"))
    edit("my/mine.py", "1e-9", "1e-8")
    again = seconds(lambda: mnlqr(*words, "threads=1", "output_dir=runs/again", "--reuse", "runs"))
    report("the benchmark with --reuse, over its first run", again / first, at_most=0.1)


def listing():
    for M in some(range(1, 11)):
        mnlqr_cli.run("method=pi,si", f"data.M={M}", "iterations=2", f"output_dir=ten/{M}")
    for count in (100, 1000):
        for copy in some(range(count // 10)):
            shutil.copytree("ten", f"{count}/{copy}")
    slower = ratio(lambda: mnlqr("list", "1000"), lambda: mnlqr("list", "100"), rounds=3)
    report("list of 1000 runs, over 100 runs", slower, at_most=12)


def single_learner():
    """The run is timed whole, with its planning, scores and files. The loop only learns."""
    code = runpy.run_path("my/mine.py")
    seeds = f"seed=range({SEEDS})"

    def simulated():
        z = trajectories(plan(seeds, f"data.M={ROLLOUTS * ITERATIONS}", "threads=1"))
        return z.reshape(SEEDS, ITERATIONS, ROLLOUTS, -1, 3)

    def plain(data):
        for batches in data:
            state = code["first_state"](np.array(SATELLITE.K0))
            for each in batches:
                z, x_next = each[:, :-1].reshape(-1, 3), each[:, 1:, :2].reshape(-1, 2)
                state = code["step"](state, z, x_next, SATELLITE.cost.Q, SATELLITE.cost.R)

    def ours():
        words = "method=mine", seeds, f"iterations={ITERATIONS}", "threads=1"
        mnlqr_cli.run(*words, config_dir=Path("my"))

    slower = ratio(ours, lambda: plain(simulated()), rounds=3)
    report("a SingleLearner, over a plain loop with simulate's data", slower, at_most=1.5)
    data = simulated()
    report("the same, if the loop's data cost no time", ratio(ours, lambda: plain(data), rounds=3))


def main():
    write("mine.py", LEAST_SQUARES)
    write("method/mine.yaml", "_target_: mine.Mine")
    single_learner()
    listing()
    reuse()
