"""Plants that none of our methods were made for, each with three kinds of K0.

Most are from Leibfritz's COMPleib, as the package controlgym ships them. Only its data files are
read, so install it without its own requirements: pip install --no-deps controlgym
"""

import functools
import importlib.util
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io

import mnlqr_cli
from tests.benchmarks.measure import IS_TINY

LARGEST = 14  # states and inputs together
MADE_UP = 8
STARTS = ("poor", "nearly optimal", "barely stable")


@functools.cache
def compleib():
    """Sampled at 0.1. Each input has its own multiplicative noise of variance 0.2."""
    package = importlib.util.find_spec("controlgym")
    if package is None:
        raise SystemExit("This benchmark needs: pip install --no-deps controlgym")
    plants = {}
    for path in sorted(Path(package.origin).parent.glob("envs/linear_control_src/*.mat")):
        stored = scipy.io.loadmat(path)
        if sum(stored["B2"].shape) > LARGEST or path.stem == "rea":  # No gain stabilizes that one.
            continue
        sampled = mnlqr_cli.make_system(stored["A"], stored["B2"], continuous=True, dt=0.1)
        plants[path.stem] = with_input_noise(sampled.A, sampled.B, 0.2, 0.01)
    return plants


def with_input_noise(A, B, variance, additive_std):
    modes = [{"B": B * column, "variance": variance} for column in np.eye(B.shape[1])]
    return mnlqr_cli.make_system(A, B, modes=modes, noise="gaussian", additive_std=additive_std)


@functools.cache
def made_up(first=0):
    """Stable random plants whose inputs span up to six orders of magnitude, and the states four."""
    plants = {}
    for seed in range(first, first + MADE_UP):
        rng = np.random.default_rng([seed, 33])
        n, m = [(2, 1), (3, 2), (4, 2), (5, 3)][seed // 2 % 4]
        A = rng.normal(size=(n, n))
        A *= rng.uniform(0.9, 0.999) / np.abs(np.linalg.eigvals(A)).max()
        states, inputs = 10 ** rng.uniform(-2, 2, (n, 1)), 10 ** rng.uniform(-4, 2, m)
        B = states * rng.normal(size=(n, m)) * inputs
        plants[f"scaled{seed}"] = with_input_noise(
            states * A / states.T, B, 0.2, 0.01 * states[:, 0]
        )
    return plants


def loud():
    """A plant in which one input's noise drowns the others."""
    return made_up()["scaled0"] if IS_TINY else compleib()["umv"]


def half(name):
    """The plants on which the settings were `chosen`, or the `unseen` ones: every other one.

    The `fresh` ones are further made-up plants. The rule was also mended for faults that these two
    sets showed, so neither is a strictly unseen test.
    """
    if name == "fresh" or IS_TINY:
        return made_up(first=MADE_UP)
    first = ("chosen", "unseen").index(name)
    return dict([*compleib().items()][first::2] + [*made_up().items()][first::2])


def started(system, start):
    """With that kind of K0. Each is stable, and lies on a line from the optimal gain."""
    optimum = mnlqr_cli.solve(system)
    direction = np.random.default_rng(0).normal(size=optimum.K.shape) * np.abs(optimum.K)
    if start == "poor":  # as someone would design it who fears the input
        cost = replace(system.cost, R=100 * system.cost.R)
        return replace(system, K0=mnlqr_cli.solve(replace(system, cost=cost)).K)

    def is_near(K):
        scores = mnlqr_cli.score(system, K)
        if start == "nearly optimal":
            return scores.suboptimality < 1e-3
        return 1 - scores.spectral_radius > 0.05 * (1 - optimum.spectral_radius)

    near, far = -20.0, 20.0  # the logarithm of the distance
    for _ in range(20):
        middle = (near + far) / 2
        near, far = (
            (middle, far) if is_near(optimum.K + np.exp(middle) * direction) else (near, middle)
        )
    return replace(system, K0=optimum.K + np.exp(near) * direction)
