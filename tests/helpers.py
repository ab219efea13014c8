"""Systems, data and result readers that tests and benchmarks share."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mnlqr_cli
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.core.data.source import Source
from mnlqr_cli.experiments.config.compose import Composer
from mnlqr_cli.experiments.learning.building import build_learner, learner_class
from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.methods.base import Problem, Tuning

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = (sys.executable, "-m", "mnlqr_cli")
SATELLITE = mnlqr_cli.load_system("satellite")
# The paper's methods fail on these, as docs/benchmark.md shows.
STANDARD_PLANTS = ("batch_reactor", "boeing747", "laplacian", "spring_mass", "suspension")
OPTIMUM = mnlqr_cli.solve(SATELLITE)
GLOBAL = "# @package _global_\n"


def write(name, text, folder="my"):
    """A file of a user's config folder."""
    path = Path(folder, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def edit(path, old, new):
    text = Path(path).read_text("utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), "utf-8")


class InNumpy(mnlqr_cli.Simulator):
    """It changes nothing, yet the kernel cannot know that."""

    def step(self, state, u, random):
        return super().step(state, u, random)


NO_KERNEL = "simulator._target_=tests.helpers.InNumpy"  # For a short run, compiling takes longer.


def source_of(system, data, seeds, threads=1, kind=mnlqr_cli.Simulator):
    return Source(kind(system), data, seeds, threads)


def plan(*overrides):
    return Sweep(overrides, Path("my") if Path("my").exists() else None).plan()


def random_system(seed, n, m, modes=3, radius=1.05, variance=0.03, **keys):
    """Dense Gaussian matrices, with A scaled to the spectral radius."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    noise = rng.normal(size=(modes, n, n + m)) / np.sqrt(n)
    listed = [{"A": mode[:, :n], "B": mode[:, n:], "variance": variance} for mode in noise]
    return mnlqr_cli.make_system(A, rng.normal(size=(n, m)), modes=listed, **keys)


def gaussian_rollouts(rng, count, T, system=SATELLITE, exploration=0.3, additive=0.1, K=None):
    """x (count, T + 1, n) and u (count, T + 1, m), by NumPy's generator and none of our code."""
    K = system.K0 if K is None else K
    modes = system.modes * np.sqrt(np.diag(system.covariance))[:, None, None]
    x, u = np.empty((count, T + 2, system.n)), np.empty((count, T + 1, system.m))
    x[:, 0] = rng.normal(size=(count, system.n))
    for t in range(T + 1):
        u[:, t] = x[:, t] @ K.T + exploration * rng.normal(size=(count, system.m))
        z = np.hstack([x[:, t], u[:, t]])
        x[:, t + 1] = x[:, t] @ system.A.T + u[:, t] @ system.B.T
        for mode in modes:
            x[:, t + 1] += rng.normal(size=(count, 1)) * (z @ mode.T)
        x[:, t + 1] += additive * rng.normal(size=(count, system.n))
    return x[:, :-1], u


def transitions(x, u):
    """x, u and x₊ with one transition in each row."""
    return [part.reshape(-1, part.shape[-1]) for part in (x[:, :-1], u[:, :-1], x[:, 1:])]


def batch_of(x, u):
    x, u, x_next = transitions(x, u)
    return ArrayBatch(np.hstack([x, u])[None], x_next[None])


def learner(method, system=SATELLITE, beta0=2000.0, data=None, modes=None, **options):
    config = Composer().method(method) | options
    problem = Problem(system.cost, system.K0, Tuning(beta0, 7.5e-3, system.theta0), data, modes)
    return build_learner(learner_class(config), config, problem)


def log_frame(x, u):
    count, times, _ = x.shape
    columns = {
        "trajectory": np.arange(count).repeat(times),
        "time": np.tile(np.arange(times), count) / 10,
    }
    for letter, values in (("x", x), ("u", u)):
        for index in range(values.shape[-1]):
            columns[f"{letter}{index + 1}"] = values[..., index].ravel().round(6)
    return pd.DataFrame(columns)


def read_rows(folder):
    """Every stored row, read as the docs tell users to."""
    return in_order(pd.concat(map(pd.read_parquet, Path(folder).rglob("metrics*.parquet"))))


def in_order(rows):
    """Sorted, with each gain as bytes so that frames compare bit for bit."""
    keys = ["method", *rows.columns[10:], "seed", "iteration"]
    rows = rows.sort_values(keys).reset_index(drop=True)
    return rows.assign(gain=[np.nan_to_num(gain).tobytes() for gain in rows.gain])


def assert_same_rows(left, right):
    pd.testing.assert_frame_equal(left, right, check_exact=True)


def final(rows):
    return rows[rows.iteration == rows.iteration.max()]


def final_medians(rows):
    return final(rows).groupby("method").suboptimality.median()


def start(*arguments, **options):
    """`mnlqr` as a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, encoding="utf-8", **pipes | options)


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def stored_files(folder):
    return sorted(Path(folder).rglob("metrics*.parquet"))


EXACT_METHODS = ("exact_pi", "exact_vi", "exact_pg")


def _lossy(probability):
    modes = [{"B": [0, 1], "probability": probability}]
    return mnlqr_cli.make_system([[1.02, 0.2], [0, 0.9]], [0, 0], modes=modes, K0=[-0.5, -0.8])


HEAVY_TAILED = {
    "one input of 1000 lost": _lossy(0.999),
    "one input of 200 lost": _lossy(0.995),
    "Student's t of 3 degrees": mnlqr_cli.load_system("satellite", noise="student", degrees=3),
}


def found_noise(system, data, iterations, seeds):
    """For each seed, whether robust_si has found sensor noise."""
    method, source = learner("robust_si", system), source_of(system, data, range(seeds))
    state = method.initial_state(seeds)
    for iteration in range(1, iterations + 1):
        with np.errstate(all="ignore"):
            state = method.update(state, source.batch(iteration, source.fixed_gains))
    return state["progress/has_sensor_noise"]
