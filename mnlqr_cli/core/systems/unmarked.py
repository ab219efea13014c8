"""A hint for a continuous-time model that was saved without the key `continuous`.

Its A is then taken for one step's. No check can prove that mistake, but it shows in the poles:
those of a sampled plant lie inside the unit circle, or else near 1.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mnlqr_cli.core.systems.system import System
from mnlqr_cli.errors import MnlqrError

ON_THE_CIRCLE = 1 - 1e-9  # A pole of this modulus is not stable, but for rounding.
LARGEST_ANGLE = np.pi / 4  # of a sampled plant's unstable pole: eight samples in a period
LARGEST_GROWTH = 10.0  # of a sampled plant in one step
_QUESTION = "Is this a continuous-time model?"


def continuous_hint(system: System, least_modulus: float = ON_THE_CIRCLE) -> str:
    """Return the hint if a pole of at least that modulus suits no sampled plant, or else ""."""
    if system.continuous is not None:
        return ""
    poles = np.linalg.eigvals(system.A)
    is_odd = (np.abs(np.angle(poles)) > LARGEST_ANGLE) | (np.abs(poles) > LARGEST_GROWTH)
    odd = poles[is_odd & (np.abs(poles) >= least_modulus)]
    if not len(odd):
        return ""
    pole = complex(odd[np.abs(odd).argmax()])
    text = f"{pole.real:.3g} ± {abs(pole.imag):.3g}i" if pole.imag else f"{pole.real:.3g}"
    return (
        f"{_QUESTION} A has a pole at {text}, which a sampled plant rarely has. If so, give the "
        "system continuous=true, and its sampling time as dt."
    )


@contextmanager
def hinting_at_continuous(system: System) -> Iterator[None]:
    """Add the hint, if there is one, to a failure in this block."""
    try:
        yield
    except MnlqrError as error:
        hint = continuous_hint(system)
        if not hint or _QUESTION in str(error):
            raise
        raise type(error)(f"{str(error).rstrip('.')}. {hint}") from None
