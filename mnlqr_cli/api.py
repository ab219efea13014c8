"""The public API: thin functions over the layers below, and the names that it re-exports."""

from __future__ import annotations  # It keeps the signatures short in `help`.

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Never

import pandas as pd
from numpy.typing import ArrayLike

from mnlqr_cli.core.algebra.svec import svec as svec
from mnlqr_cli.core.algebra.svec import svec_outer as svec_outer
from mnlqr_cli.core.algebra.svec import svec_size as svec_size
from mnlqr_cli.core.algebra.svec import unsvec as unsvec
from mnlqr_cli.core.catalog.loading import load_system as load_system
from mnlqr_cli.core.data.batch import Batch as Batch
from mnlqr_cli.core.data.batch import Weighting as Weighting
from mnlqr_cli.core.data.simulator import Simulator as Simulator
from mnlqr_cli.core.data.single import SingleBatch as SingleBatch
from mnlqr_cli.core.data.transitions import from_arrays
from mnlqr_cli.core.riccati.single import Solution as Solution
from mnlqr_cli.core.riccati.single import solve as solve
from mnlqr_cli.core.scores.gains import Scores as Scores
from mnlqr_cli.core.scores.gains import score_gain
from mnlqr_cli.core.systems.controller import Controller as Controller
from mnlqr_cli.core.systems.description import KEYS, build_system
from mnlqr_cli.core.systems.matrices import matrix
from mnlqr_cli.core.systems.system import System as System
from mnlqr_cli.errors import InputError as InputError
from mnlqr_cli.errors import MnlqrError as MnlqrError
from mnlqr_cli.errors import NotConvergedError as NotConvergedError
from mnlqr_cli.errors import NotStabilizableError as NotStabilizableError
from mnlqr_cli.errors import about
from mnlqr_cli.experiments.calls import resume as resume
from mnlqr_cli.experiments.calls import run as run
from mnlqr_cli.experiments.report.calls import load as load
from mnlqr_cli.experiments.report.calls import plot as plot
from mnlqr_cli.experiments.report.calls import summary as summary
from mnlqr_cli.experiments.report.selection import Where
from mnlqr_cli.experiments.running import rerun as rerunning
from mnlqr_cli.experiments.running.rerun import Rerun as Rerun
from mnlqr_cli.experiments.tracing import call as tracing
from mnlqr_cli.methods.base import Learner as Learner
from mnlqr_cli.methods.base import State as State
from mnlqr_cli.methods.base import Status as Status
from mnlqr_cli.methods.single import SingleLearner as SingleLearner
from mnlqr_cli.rigs.fitting.fit import fit_transitions
from mnlqr_cli.rigs.fitting.log.garbage import without_garbage
from mnlqr_cli.rigs.fitting.options import FitOptions
from mnlqr_cli.rigs.fitting.result import Fit as Fit
from mnlqr_cli.rigs.online.learner import OnlineLearner as OnlineLearner
from mnlqr_cli.rigs.report.header import write_header
from mnlqr_cli.rigs.servo import Servo as Servo


def make_system(
    A: Any,
    B: ArrayLike | None = None,
    *,
    modes: Sequence[Mapping[str, Any]] = (),
    covariance: ArrayLike | None = None,
    noise_scale: float | None = None,
    noise: str | None = None,
    degrees: float | None = None,
    additive_std: ArrayLike | None = None,
    additive_covariance: ArrayLike | None = None,
    sensor_std: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    N: ArrayLike | None = None,
    discount: float | None = None,
    continuous: bool | None = None,
    dt: float | None = None,
    Ts: float | None = None,
    K0: ArrayLike | None = None,
    theta0: ArrayLike | None = None,
    name: str | None = None,
    description: str | None = None,
    **unknown_keywords: Never,
) -> System:
    """Return a system with multiplicative noise, and its cost.

    The system is x₊ = (A + Σ vᵢAᵢ) x + (B + Σ vᵢBᵢ) u + w, with n states and m inputs. A step
    costs xᵀQx + uᵀRu + 2xᵀNu. The keywords are the keys of a system file. A matrix may be an array,
    a list of rows, or MATLAB's text, such as "[1 0.2; 0 1]".

    Parameters
    ----------
    A : array_like, (n, n), or control.StateSpace
        The dynamics. A `StateSpace` of python-control stands for both A and B.
    B : array_like, (n, m), optional
        The inputs' effect.
    modes : sequence of dict
        The multiplicative noise. Each dict has "A" or "B" or both, for Aᵢ and Bᵢ. With "variance",
        vᵢ has mean zero. With "probability", vᵢ is 1 that often, and else 0.
    covariance : array_like, optional
        E[vvᵀ] of the modes with mean zero, in place of their variances.
    noise_scale : float, default 1
        A factor on all of those variances.
    noise : {"ellipsoid", "gaussian", "student"}, default "ellipsoid"
        The distribution of v. With "student", w has it too.
    degrees : float, default 5
        The degrees of freedom of Student's t. They must be above 2.
    additive_std : float or array_like, (n,), default 0
        The standard deviations of w, in the states' units.
    additive_covariance : array_like, (n, n), optional
        E[wwᵀ], in place of `additive_std`.
    sensor_std : float or array_like, (n,), default 0
        The standard deviations of white noise on the states that a learner sees.
    Q, R : float or array_like, default 1
        The weights of the states and of the inputs: a number, a diagonal or a matrix.
    N : array_like, (n, m), default 0
        The cross weight.
    discount : float, default 1
        The cost of step t is multiplied by this number to the power t.
    continuous : bool, default False
        Whether A and B are in continuous time. They are then sampled with a zero-order hold.
        The modes, the noise and the cost still hold for one step.
    dt, Ts : float, optional
        The sampling time, under either name.
    K0 : array_like, (m, n), optional
        The gain from which learners start, for u = K0 x.
    theta0 : array_like, optional
        The svec of the Q-function from which the method `pi` starts.
    name, description : str, optional
        For your own use.

    Returns
    -------
    System
        The checked matrices.

    Raises
    ------
    InputError
        If a keyword is unknown, or a matrix has the wrong shape or is no valid weight.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> noise = [{"B": [0, 0.2], "variance": 0.5}]
    >>> system = mnlqr.make_system("[1 0.2; 0 1]", [0, 0.2], modes=noise, Q=[10, 1])
    >>> system.n, system.m
    (2, 1)
    """
    keys = {key: value for key, value in locals().items() if key in KEYS and value is not None}
    if B is None and hasattr(A, "dt"):
        if not (hasattr(A, "B") and (A.dt or (A.dt == 0 and "dt" in keys))):
            raise InputError("the plant must be a discrete-time StateSpace, or come with dt=STEP")
        timing = {"continuous": True} if A.dt == 0 else {} if A.dt is True else {"Ts": A.dt}
        keys = timing | keys | {"A": A.A, "B": A.B}
    return build_system(keys | unknown_keywords)  # It names the keyword that a misspelt one means.


def score(system: System, K: ArrayLike) -> Scores:
    """Return the exact scores of a gain on a known system.

    Parameters
    ----------
    system : System
        The true system.
    K : array_like, (m, n)
        The gain, for u = Kx. A gain from MATLAB or python-control needs the opposite sign.

    Returns
    -------
    Scores
        The suboptimality, the gain's error and the spectral radius.

    Raises
    ------
    InputError
        If K has the wrong shape.
    NotStabilizableError, NotConvergedError
        If the system's optimum, against which K is scored, cannot be found.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> scores = mnlqr.score(mnlqr.load_system("satellite"), [[0.5, -0.75]])
    >>> print(f"{scores.suboptimality:.3f}, {scores.spectral_radius:.3f}")
    0.123, 0.721
    """
    scores = score_gain(system, solve(system), matrix(K, "K", system.m, system.n))
    return Scores(*(value[()] for value in scores))


def rerun(folder: str | Path, out: str | Path | None = None) -> Rerun:
    """Compute a stored run again, with its stored plan and code, and compare the rows.

    This executes the Python files in the run's `source/`. Read them first if you do not trust them.

    Parameters
    ----------
    folder : str or Path
        The folder of one run. It is only read.
    out : str or Path, optional
        A new folder for the new rows. Without it, nothing stays on disk.

    Returns
    -------
    Rerun
        Whether the rows agree, and where they first do not.

    Raises
    ------
    InputError
        If `out` already holds results, or the run lacks a file that it needs.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> rows = mnlqr.run("iterations=3", "output_dir=first")
    >>> mnlqr.rerun("first").agrees
    True
    """
    with TemporaryDirectory() as scratch:
        return rerunning.rerun(Path(folder), Path(out or scratch))


def trace(
    folder: str | Path,
    seed: int | None = None,
    *,
    out: str | Path | None = None,
    where: Where = None,
    iteration: int | None = None,
) -> pd.DataFrame:
    """Replay one seed of a stored run, and return its states and inputs.

    This executes the Python files in the run's `source/`. Read them first if you do not trust them.

    Parameters
    ----------
    folder : str or Path
        A run, or a folder above some runs. It is only read.
    seed : int, optional
        The seed to replay. It is needed if the run has several.
    out : str or Path, optional
        A new file for the table (.csv, .tsv, .parquet) or for a figure (.png, .pdf, .svg).
    where : dict, optional
        Values of config keys that choose one point of a sweep, as in {"method": "ce"}.
    iteration : int, optional
        Return only the rollouts of that iteration.

    Returns
    -------
    pandas.DataFrame
        A row for each transition, with the columns `iteration`, `trajectory`, `time`, the true
        states `x1`, …, and the inputs `u1`, …. Under a sensor, `y1`, … are what it has measured.

    Raises
    ------
    InputError
        If the arguments choose no stored seed or several, if the table would pass its limit of
        20 million values, or if `out` exists.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> rows = mnlqr.run("iterations=3", "seed=0,1", "output_dir=first")
    >>> list(mnlqr.trace("first", seed=1, iteration=2).columns)
    ['iteration', 'trajectory', 'time', 'x1', 'x2', 'u1']
    """
    return tracing.trace(Path(folder), seed, None if out is None else Path(out), where, iteration)


def fit(
    x: ArrayLike,
    u: ArrayLike,
    x_next: ArrayLike | None = None,
    *,
    method: str = "robust_si",
    Q: ArrayLike | str = 1,
    R: ArrayLike | str = 1,
    N: ArrayLike | None = None,
    operating_point: ArrayLike | None = None,
    memory: int | str = "auto",
    delay: int | str = "auto",
    track: Sequence[int] | int | None = None,
    limits: tuple[ArrayLike, ArrayLike] | None = None,
    stiffness: float = 1.0,
    disturbances: ArrayLike | None = None,
) -> Fit:
    """Return a model, a controller and a verdict on its stability, from recorded data.

    This is `mnlqr fit` for arrays, with n states and m inputs. All values are in the data's own
    units, and NaN marks a missing one. The sign is u = Kx. Read the result's `stability_shown`,
    `reasons` and `warnings` before you use its gain.

    Parameters
    ----------
    x : array_like, (T, n)
        The measured states, with a row for each step.
    u : array_like, (T, m)
        The commanded inputs. Each row holds the input that followed that row's state.
    x_next : array_like, (T, n), optional
        The state after each row. Without it, the rows are one trajectory.
    method : {"robust_si", "ce", "weighted_si", "weighted_pi", "si", "pi"}
        What designs the gain. All but the first are baselines, which give a static gain.
    Q, R : float, array_like or "auto"
        The weights in the cost xᵀQx + uᵀRu + 2xᵀNu: a number, a diagonal or a matrix. With "auto",
        each signal is weighted by one over its variance. A smaller R gives a faster loop.
    N : array_like, (n, m), optional
        The cross weight.
    operating_point : array_like, (n + m,), or "auto", optional
        The states and then the inputs at which the plant rests. With "auto", it is the model's
        equilibrium nearest to the data's mean. By default it is zero.
    memory : int, "auto" or "none"
        The number of states that are not in the data, up to 8. With "none", the model also has no
        sensor noise and no delay.
    delay : int or "auto"
        The inputs' delay in steps, up to 200. Give -1 if each input stands beside the state that
        it produced.
    track : int or sequence of int, optional
        The indices of the states that follow a setpoint, at most one for each input.
    limits : (low, high), optional
        The actuators' limits. Each is one number, or one for each input.
    stiffness : float
        Above 1, the servo has less error under a load, and its inputs jitter more.
    disturbances : array_like, (T, k), optional
        Recorded signals that act on the plant and cannot be commanded, such as the weather.

    Returns
    -------
    Fit
        The gain, the controller and the servo, each with its verdict, and the model.

    Raises
    ------
    InputError
        If an argument is wrong, or the data cannot determine a model. The message says what to
        record instead.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> x, u, noise = np.random.default_rng(0).normal(size=(3, 2000))
    >>> result = mnlqr.fit(x, u, 0.9 * x + 0.5 * u + 0.01 * noise)
    >>> result.K.round(2), result.stability_shown
    (array([[-0.62]]), True)
    """
    options = FitOptions(method, Q, R, N, operating_point, memory, delay, track, limits, stiffness)
    return fit_transitions(without_garbage(from_arrays(x, u, x_next, disturbances)), options)


def export(fit: Fit, path: str | Path) -> None:
    """Write a fit's servo to a new C header, as `mnlqr fit --export` does.

    The header is C99 and C++, in single precision. It allocates nothing and calls no library.

    Parameters
    ----------
    fit : Fit
        What `fit` has returned.
    path : str or Path
        The new file. For `loop.h`, the functions are called `loop_reset` and `loop_step`.

    Raises
    ------
    InputError
        If the file exists, or its name does not end in `.h`.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> x, u, noise = np.random.default_rng(0).normal(size=(3, 2000))
    >>> result = mnlqr.fit(x, u, 0.9 * x + 0.5 * u + 0.01 * noise, track=[0])
    >>> mnlqr.export(result, "loop.h")
    """
    with about(path):
        write_header(fit, Path(path))
