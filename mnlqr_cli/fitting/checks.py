"""Refusing data from which no gain can be told, with the cause and what to record instead."""

from typing import Any

import numpy as np

from mnlqr_cli.data.batch import regressors
from mnlqr_cli.data.transitions import Transitions
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.methods.weighted import least_transitions
from mnlqr_cli.model.linalg import Array

# Below this share of its own size, what is new in a signal drowns in the rounding of fourth powers.
LEAST_NOVELTY = 1e-3


def check_amount(data: Transitions) -> None:
    signals = len(data.states) + len(data.inputs)
    needed = least_transitions(signals)
    if len(data) < needed:
        dropped = "".join(f", {n} dropped for a {why}" for why, n in data.dropped.items() if n)
        raise InputError(
            f"too few transitions: {len(data)} usable{dropped}, but {signals} states and inputs "
            f"need at least {needed}. Record more: a few thousand give a good gain"
        )


def check_excitation(z: Array, data: Transitions) -> None:
    """Each signal of the sample z must vary in a way that those before it do not explain."""
    centred = z - z.mean(axis=0)
    spread = centred.std(axis=0)
    spread[spread <= 1e-12 * np.abs(z).max(axis=0)] = np.inf
    triangle: Any = np.linalg.qr(centred / spread / np.sqrt(len(z)), mode="r")
    rounding = np.array([_rounding_error(column) for column in z.T]) / spread
    for index, name in enumerate(data.states + data.inputs):
        novelty = abs(triangle[index, index])
        slopes = np.linalg.solve(triangle[:index, :index], triangle[:index, index])
        blur = np.linalg.norm(np.append(slopes, 1) * rounding[: index + 1])
        if novelty < LEAST_NOVELTY or novelty < min(2 * blur, 0.2):
            raise InputError(_unexcited(name, index < len(data.states), np.isinf(spread[index])))

    phi = regressors(_sphered(z))
    phi /= np.linalg.norm(phi, axis=1, keepdims=True)
    phi /= np.linalg.norm(phi, axis=0).clip(min=1e-300)
    if np.linalg.eigvalsh(phi.T @ phi)[0] < 1e-8:
        raise InputError(
            "the excitation has too few levels to tell the sources of noise apart, as with a "
            "two-level signal or only two feedback gains. Record again with exploration of random "
            "size, such as Gaussian noise, added to every input"
        )


def _unexcited(name: str, is_state: bool, is_constant: bool) -> str:
    if is_state:
        cause = "is constant" if is_constant else "is a linear function of the other states"
        return f"the state {quote(name)} {cause}: leave it out with --states, or excite it"
    cause = "is constant" if is_constant else "is a linear function of the rest (as when u = Kx)"
    return (
        f"no excitation: the input {quote(name)} {cause}, so the data cannot show what another "
        "input would do. Record again with random exploration noise added to every input"
    )


def _sphered(z: Array) -> Array:
    return np.linalg.qr(z).Q * np.sqrt(len(z))


def _rounding_error(values: Array) -> float:
    """The deviation of the error of values that were rounded to some decimal place, or else 0."""
    for decimals in range(13):
        if np.allclose(values[:2000].round(decimals), values[:2000], rtol=1e-15, atol=0):
            return float(10.0**-decimals / np.sqrt(12))
    return 0.0
