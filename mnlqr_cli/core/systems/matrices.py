"""Numbers and matrices as people write them, converted once to checked arrays."""

import logging
import re
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, is_positive_definite, of_eigenvalues
from mnlqr_cli.errors import InputError, quote

log = logging.getLogger(__name__)

MAX_SIDE = 1000  # rows or columns: those of z for the largest system
MAX_MAGNITUDE = 1e30  # of an entry, so that products of several do not overflow
DOUBLE = 1e-10  # the relative error that a user's computation in double precision may have left
DEFINITE = 1e-14  # a pivot below this share of its diagonal entry is only rounding


def numbers(value: Any, key: str, may_be_infinite: bool = False) -> Array:
    """Return an array of at most two axes, from a number, lists, or text such as `[1 2; 3 4]`."""
    is_flat = isinstance(value, list | tuple) and len(value) <= MAX_SIDE**2
    if is_flat and value and all(type(item) in (str, int, float) for item in value):
        joined = ",".join(str(item) for item in value if isinstance(item, str))
        # YAML cuts an unquoted [1, 2; 3, 4] at its commas.
        if ";" in joined or (joined and len(value) == 1):
            value = ",".join(map(str, value))
    nested = _nested(value, key, depth=0)
    try:
        array = np.array(nested, dtype=float)
    except ValueError:
        raise InputError(f"{key} has rows of different lengths") from None
    except OverflowError:
        array = np.array(np.inf)
    if array.size == 0 or array.ndim > 2:
        raise InputError(f"{key} must be a number, a list of numbers or a list of rows")
    if not ((np.abs(array) <= MAX_MAGNITUDE) | (may_be_infinite & np.isinf(array))).all():
        raise InputError(f"{key} must hold finite numbers below {MAX_MAGNITUDE:g}, and no NaN")
    return array


def scalar(value: Any, key: str) -> float:
    """Return a value as one number, and refuse anything else."""
    array = numbers(value, key)
    if array.size != 1:
        raise InputError(f"{key} must be one number, with a decimal point; got {quote(value)}")
    return float(array.item())


def vector(value: Any, key: str, size: int, may_be_infinite: bool = False) -> Array:
    """Return `size` numbers, from as many or from one that stands for all."""
    array = numbers(value, key, may_be_infinite)
    if array.size not in (1, size) or np.squeeze(array).ndim > 1:
        raise InputError(f"{key} must be one number or a list of {size}; got {_shape(array)}")
    return np.broadcast_to(array.ravel(), size).copy()


def matrix(value: Any, key: str, rows: int, columns: int) -> Array:
    """Return a value as a matrix of that shape.

    A flat list is accepted for one row or column, and 0 for a matrix of zeros.
    """
    array = numbers(value, key)
    if array.shape == (rows, columns):
        return array
    if array.size == 1 and not array.any():
        return np.zeros((rows, columns))
    if 1 in (rows, columns) and array.size == rows * columns == max(array.shape, default=1):
        return array.reshape(rows, columns)
    hint = ": transpose it" if array.shape == (columns, rows) else ""
    raise InputError(f"{key} must be {rows}×{columns}, but is {_shape(array)}{hint}")


def weight(value: Any, key: str, size: int, definite: bool = False) -> Array:
    """Return a value as a symmetric matrix that is ⪰ 0, or ≻ 0 if `definite`.

    A scalar or the diagonal is accepted too.
    """
    array = numbers(value, key)
    if np.squeeze(array).ndim < 2:
        if array.size not in (1, size):
            raise InputError(
                f"{key} must be {size}×{size}, its diagonal or one number, but is {_shape(array)}"
            )
        array = np.diag(vector(array, key, size))
    array = matrix(array, key, size, size)
    unit = _in_own_units(array)
    tolerance = precision(value)
    if np.abs(unit - unit.T).max() > 10 * tolerance:
        raise InputError(f"{key} must be symmetric")
    if definite and not is_positive_definite(unit, DEFINITE):
        raise InputError(f"{key} must be positive definite")
    if not is_semidefinite(array, tolerance):
        raise InputError(f"{key} must be positive semidefinite")
    array = (array + array.T) / 2
    if tolerance > DOUBLE and not definite and not is_positive_definite(unit, size * tolerance):
        scale = np.sqrt(np.diag(array))  # What single precision cannot tell from zero, is zero.
        cleaned = of_eigenvalues(lambda v: v * (v > size * tolerance), (unit + unit.T) / 2)
        array = (cleaned + cleaned.T) / 2 * np.outer(scale, scale)
    return array


def precision(value: Any) -> float:
    """Return the relative error that rounding may have left in a matrix which the user computed."""
    is_single = getattr(value, "dtype", None) in (np.float32, np.float16)
    return 5 * float(np.finfo(value.dtype).eps) if is_single else DOUBLE


def is_semidefinite(M: Array, tolerance: float) -> bool:
    """Return whether a symmetric matrix is ⪰ 0 up to a relative tolerance, in any units."""
    slack = (tolerance if tolerance == DOUBLE else len(M) * tolerance) * np.eye(len(M))
    return bool((np.diag(M) >= 0).all() and is_positive_definite(_in_own_units(M) + slack))


def warn_of_decimal_comma(value: Any, key: str) -> None:
    """Warn of a text such as "0,5", which could mean one number or two."""
    if isinstance(value, str) and re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", value.strip()):
        log.warning(
            f"{key}: {quote(value)} is ambiguous: write {value.replace(',', '.')} for one number, "
            f"or [{value.replace(',', ', ')}] for two. It is taken as two."
        )


def _in_own_units(M: Array) -> Array:
    """Return M, scaled to have ones on its diagonal."""
    scale = np.sqrt(np.abs(np.diag(M)))
    scale = np.where(scale > 0, scale, scale.max() or 1.0)
    with np.errstate(all="ignore"):
        return np.asarray(M / scale / scale[:, None])


def _shape(array: Array) -> str:
    if array.ndim == 2:
        return "{}×{}".format(*array.shape)
    return "one number" if array.size == 1 else f"a flat list of {array.size}"


def _nested(value: Any, key: str, depth: int) -> Any:
    """Return a value as nested lists of numbers, or as an array. `depth` counts the lists above."""
    if isinstance(value, str):
        parsed = _parse(value, key)
        if depth >= 2 and isinstance(parsed, list):
            raise InputError(f"{key} has {quote(value)} where a number belongs")
        return parsed
    if isinstance(value, list | tuple):
        if len(value) > MAX_SIDE or depth >= 2:
            raise InputError(f"{key} must be a matrix of at most {MAX_SIDE} rows and columns")
        return [_nested(item, key, depth + 1) for item in value]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "iuf":
        return np.asarray(value)
    raise InputError(f"{key} must hold real numbers, but has {quote(value)}")


def _parse(text: str, key: str) -> Any:
    """Return the number, the row or the rows that a text such as `[1 2; 3 4]` holds."""
    try:
        return float(text)
    except ValueError:
        text = text.replace("−", "-").strip().rstrip(";")
    text = re.sub(r"\]\s*,?\s*\[", ";", text).strip("[] \n\t")
    rows = []
    for line in re.split(r"[;\n]", text):
        if re.search(r"\d,\d", line) and re.search(r"\d\s+[+-]?\d", line):
            raise InputError(f"{key}: {quote(line)} seems to have decimal commas: write points")
        row = []
        words = re.split(r"\s*,\s*|\s+", line.strip().removesuffix(",")) if line.strip() else ()
        for word in words:
            try:
                row.append(float(word))
            except ValueError:
                raise InputError(f"{key} has {quote(word)} where a number belongs") from None
        if row:
            rows.append(row)
    if len(rows) != 1:
        return rows
    return rows[0] if len(rows[0]) > 1 else rows[0][0]
