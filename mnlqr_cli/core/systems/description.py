"""The keys of a system file, to a checked `System` and back."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import svec_size
from mnlqr_cli.core.systems.matrices import (
    MAX_MAGNITUDE,
    is_semidefinite,
    matrix,
    numbers,
    precision,
    scalar,
    vector,
    warn_of_decimal_comma,
    weight,
)
from mnlqr_cli.core.systems.system import DEGREES, NOISE_KINDS, Cost, System
from mnlqr_cli.errors import InputError, about, quote, unknown

log = logging.getLogger(__name__)

MAX_STATES = 500
MAX_INPUTS = 500
MAX_MODES = 1000
MAX_MODE_ENTRIES = 20_000_000

KEYS = (
    "A",
    "B",
    "modes",
    "covariance",
    "noise_scale",
    "noise",
    "degrees",
    "additive_std",
    "additive_covariance",
    "sensor_std",
    "Q",
    "R",
    "N",
    "discount",
    "continuous",
    "dt",
    "Ts",
    "K0",
    "theta0",
    "name",
    "description",
)
MODE_KEYS = ("A", "B", "variance", "probability", "name")
SAME_VARIANCE = 1e-9  # a mode's variance and its entry of `covariance` may differ by this share


def build_system(description: Mapping[str, Any]) -> System:
    """Return the `System` that the keys of a system file describe, after checking each of them."""
    given = _given(description, "key", KEYS)
    A, B = _dynamics(given)
    n, m = B.shape
    for key in ("Q", "R", "covariance", "additive_std", "additive_covariance", "sensor_std"):
        warn_of_decimal_comma(given.get(key), key)
    if n == 1:
        warn_of_decimal_comma(given["B"], "B")
    dt = _step(given)
    continuous = np.hstack([A, B]) if _is_continuous(given) else None
    if continuous is not None:
        A, B = _sampled(A, B, dt)
    discount = scalar(given.get("discount", 1), "discount")
    if not 0 < discount <= 1:
        raise InputError(f"discount must be above 0 and at most 1, but is {discount:g}")
    modes, variances, switches, probabilities = _modes(given.get("modes", []), n, m)
    if _is_continuous(given) and (modes.any() or switches.any()):
        log.warning(
            "continuous samples A and B, but not the modes: they are taken as given, per step. "
            "For an input that can be lost, sample the system first, and put its sampled B in the "
            "mode."
        )
    noise = str(given.get("noise", NOISE_KINDS[0])).strip().lower()
    if noise not in NOISE_KINDS:
        raise unknown("noise", noise, NOISE_KINDS)
    K0, theta0 = given.get("K0"), given.get("theta0")
    sensor_std = _deviations(given, "sensor_std", n)
    cost = build_cost(given.get("Q", 1), given.get("R", 1), n, m, given.get("N"))
    return System(
        A=A,
        B=B,
        cost=replace(cost, discount=discount),
        modes=modes,
        covariance=_noise_scale(given, modes) * _covariance(given.get("covariance"), variances),
        noise=noise,
        switches=switches,
        probabilities=probabilities,
        additive_covariance=_additive_covariance(given, n),
        K0=None if K0 is None else matrix(K0, "K0", m, n),
        theta0=None if theta0 is None else matrix(theta0, "theta0", 1, svec_size(n + m))[0],
        discount=discount,
        dt=dt,
        degrees=_degrees(given, noise),
        sensor_std=sensor_std if sensor_std.any() else None,
        continuous=continuous,
    )


def build_cost(Q: Any, R: Any, n: int, m: int, N: Any = None) -> Cost:
    """Return the `Cost` of the weights as the user gave them, after checking their signs."""
    cost = Cost(weight(Q, "Q", n), weight(R, "R", m, definite=True))
    with about("the cross weight"):
        cross = matrix(0 if N is None else N, "N", n, m)
    if not cross.any():
        return cost
    cost = Cost(cost.Q, cost.R, cross)
    if not is_semidefinite(cost.H, max(map(precision, (Q, R, N)))):
        raise InputError("N is too large: [Q N; N' R] must be positive semidefinite")
    return cost


def describe(system: System) -> dict[str, Any]:
    """Return plain lists from which `build_system` makes the same system, bit for bit."""

    def split(mode: Array) -> dict[str, Any]:
        return {"A": mode[:, : system.n].tolist(), "B": mode[:, system.n :].tolist()}

    switches = zip(system.switches, system.probabilities.tolist(), strict=True)
    rarer = {
        "N": None if system.cost.N is None else system.cost.N.tolist(),
        "discount": None if system.discount == 1 else system.discount,
        "dt": system.dt,
        "degrees": system.degrees if system.noise == "student" else None,
        "sensor_std": None if system.sensor_std is None else system.sensor_std.tolist(),
    }
    return {
        "A": system.A.tolist(),
        "B": system.B.tolist(),
        "modes": [split(mode) for mode in system.modes]
        + [split(mode) | {"probability": p} for mode, p in switches],
        "covariance": system.covariance.tolist() or None,
        "noise": system.noise,
        "additive_covariance": system.additive_covariance.tolist(),
        "Q": system.cost.Q.tolist(),
        "R": system.cost.R.tolist(),
        "K0": None if system.K0 is None else system.K0.tolist(),
        "theta0": None if system.theta0 is None else system.theta0.tolist(),
    } | {key: value for key, value in rarer.items() if value is not None}


def _given(mapping: Any, kind: str, keys: tuple[str, ...]) -> dict[str, Any]:
    """Return the entries that have a value. Refuse a key that is not among `keys`."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"expected {kind}s such as 'A: ...' and 'B: ...', got {quote(mapping)}")
    for key in mapping:
        if key not in keys:
            raise unknown(kind, str(key), keys)
    return {key: value for key, value in mapping.items() if not _is_blank(value)}


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value in ("", "~", "null"))


def _dynamics(given: dict[str, Any]) -> tuple[Array, Array]:
    """Return the checked A and B. A flat list for B is one column, unless there is one state."""
    for key in "AB":
        if key not in given:
            raise InputError(f"{key} is missing: a system needs at least A and B")
    A = np.atleast_2d(numbers(given["A"], "A"))
    B = numbers(given["B"], "B")
    n = len(A)
    if A.shape != (n, n):
        raise InputError(f"A must be square, a list of rows, but is {n}×{A.shape[1]}")
    m = B.size if n == 1 else B.shape[1] if B.ndim == 2 and B.shape != (1, n) else 1
    if n > MAX_STATES or m > MAX_INPUTS:
        raise InputError(
            f"A and B have {n} states and {m} inputs; the limits are {MAX_STATES} and {MAX_INPUTS}"
        )
    return A, matrix(B, "B", n, m)


def _is_continuous(given: dict[str, Any]) -> bool:
    word = str(given.get("continuous", False)).strip("[] ").rstrip(".").lower()
    if word not in ("true", "1", "1.0", "false", "0", "0.0"):
        raise InputError(f"continuous must be true or false, but is {quote(given['continuous'])}")
    return word[0] in "t1"


def _step(given: dict[str, Any]) -> float | None:
    """Return the time between two samples, or None if it is not known.

    MATLAB writes Ts = −1 for a step that is not known, and Ts = 0 for continuous time.
    """
    steps = {key: scalar(given[key], key) for key in ("dt", "Ts") if key in given}
    for key, step in steps.items():
        if step == 0 and not _is_continuous(given):
            raise InputError(
                f"{key} is 0, as for continuous time: give continuous=true and dt=STEP to sample it"
            )
        if step < 0 and step != -1:
            raise InputError(f"{key} must be above 0, but is {step:g}")
    known = {step for step in steps.values() if step > 0}
    if len(known) > 1:
        raise InputError("dt and Ts differ: keep one")
    return known.pop() if known else None


def _sampled(A: Array, B: Array, dt: float | None) -> tuple[Array, Array]:
    """Return the A and B of a continuous system that is sampled with a zero-order hold."""
    import scipy.linalg

    if dt is None:
        raise InputError("continuous needs dt, the time between two samples")
    n, m = B.shape
    with np.errstate(all="ignore"):
        both = scipy.linalg.expm(dt * np.pad(np.hstack([A, B]), ((0, m), (0, 0))))
    if not (np.abs(both) <= MAX_MAGNITUDE).all():
        raise InputError(f"the system grows by over {MAX_MAGNITUDE:g} in one step: lower dt")
    return both[:n, :n], both[:n, n:]


def _modes(listed: Any, n: int, m: int) -> tuple[Array, dict[str, float | None], Array, Array]:
    """Return the zero-mean modes, their variances by key, the switches and their probabilities."""
    listed = [listed] if isinstance(listed, Mapping) else listed
    if not isinstance(listed, list | tuple):
        raise InputError("modes must be a list of entries such as {A: ..., variance: 0.1}")
    limit = min(MAX_MODES, MAX_MODE_ENTRIES // (n * (n + m)))
    if len(listed) > limit:
        raise InputError(f"modes has {len(listed)} entries; the limit at this size is {limit}")
    modes, switches, probabilities = [], [], []
    variances: dict[str, float | None] = {}
    for index, entry in enumerate(listed):
        key = f"modes[{index}]"
        mode = _given(entry, f"{key} key", MODE_KEYS)
        if "A" not in mode and "B" not in mode:
            raise InputError(f"{key} needs an A or a B")
        A, B = mode.get("A", 0), mode.get("B", 0)
        stacked = np.hstack([matrix(A, f"{key}.A", n, n), matrix(B, f"{key}.B", n, m)])
        if "probability" not in mode:
            modes.append(stacked)
            variance = mode.get("variance")
            variances[key] = None if variance is None else scalar(variance, f"{key}.variance")
        elif "variance" in mode:
            raise InputError(f"{key} has both a variance and a probability: keep one")
        else:
            switches.append(stacked)
            probabilities.append(scalar(mode["probability"], f"{key}.probability"))
            if not 0 <= probabilities[-1] <= 1:
                raise InputError(f"{key}.probability must lie between 0 and 1")
    shape = (-1, n, n + m)
    return np.reshape(modes, shape), variances, np.reshape(switches, shape), np.array(probabilities)


def _covariance(full: Any, variances: dict[str, float | None]) -> Array:
    """Return the modes' covariance, from the `full` matrix or else from their variances."""
    if full is None:
        for key, variance in variances.items():
            if variance is None:
                raise InputError(f"{key} needs a variance or a probability")
            if variance < 0:
                raise InputError(f"{key}.variance must not be negative")
        return np.diag(np.array(list(variances.values()), dtype=float))
    if not variances:
        raise InputError("covariance is given, but no mode that it could belong to")
    covariance = weight(full, "covariance", len(variances))
    for (key, variance), entry in zip(variances.items(), np.diag(covariance), strict=True):
        if variance is not None and not np.isclose(variance, entry, rtol=SAME_VARIANCE, atol=0):
            raise InputError(f"{key}.variance contradicts covariance: keep one")
    return covariance


def _noise_scale(given: dict[str, Any], modes: Array) -> float:
    """Return the factor on the modes' covariance."""
    scale = scalar(given.get("noise_scale", 1), "noise_scale")
    if scale < 0:
        raise InputError("noise_scale must not be negative")
    if scale != 1 and not len(modes):
        log.warning(
            "noise_scale has no effect: it scales the modes with a variance, and there are none."
        )
    return scale


def _additive_covariance(given: dict[str, Any], n: int) -> Array:
    """Return the covariance of w, from whichever of its two keys is given."""
    if "additive_std" not in given:
        return weight(given.get("additive_covariance", 0), "additive_covariance", n)
    if "additive_covariance" in given:
        raise InputError("additive_std and additive_covariance are both given: keep one")
    return np.diag(_deviations(given, "additive_std", n) ** 2)


def _deviations(given: dict[str, Any], key: str, n: int) -> Array:
    deviations = vector(given.get(key, 0), key, n)
    if (deviations < 0).any():
        raise InputError(f"{key} must not be negative")
    return deviations


def _degrees(given: dict[str, Any], noise: str) -> float:
    """Return the degrees of freedom of Student's noise."""
    if noise != "student":
        if "degrees" in given:
            log.warning(f"degrees has no effect with noise={noise}: it is for noise=student.")
        return DEGREES
    degrees = scalar(given.get("degrees", DEGREES), "degrees")
    if not degrees > 2:
        raise InputError(f"degrees must be above 2, or no variance exists; it is {degrees:g}")
    return degrees
