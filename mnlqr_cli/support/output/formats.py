"""Numbers and matrices as text, and documents as strict JSON."""

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

CONVENTION = "u = Kx"
MAX_PRINTED_COLUMNS = 12


def scientific(value: float) -> str:
    """Return a number with two digits and a short exponent, as in "2.9e-3"."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def percent(share: float) -> str:
    """Return a share as a percentage. A share above zero never shows as 0%."""
    return f"{100 * share:.3g}%"


def radius(value: float, least: int = 6) -> str:
    """Return a spectral radius with enough digits to show on which side of 1 it lies."""
    digits = next((d for d in range(least, 17) if float(f"{value:.{d}g}") != 1), least)
    return f"{value:.{digits}g}"


def matrix_text(matrix: NDArray[Any], digits: int, whole: bool = False, see: str = "--json") -> str:
    """Return a matrix as aligned rows.

    For a wide one that is not asked for `whole`, return only its size, and where to `see` it.
    """
    if matrix.shape[1] > MAX_PRINTED_COLUMNS and not whole:
        return f"{len(matrix)}×{matrix.shape[1]}: see {see}"
    cells = [[f"{value + 0.0:.{digits}g}" for value in row] for row in matrix]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(f"[{'  '.join(map(str.rjust, row, widths))}]" for row in cells)


def to_json(document: Any) -> str:
    """Return a document as strict JSON. Infinity and NaN become null."""
    return json.dumps(_plain(document), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
