"""Products of matrices with twice the digits of a double, on any platform.

A number is kept as the sum of two doubles. The rounding error of a sum is found as by Knuth, and
that of a product as by Dekker. Both errors are doubles themselves, so nothing is lost.
"""

from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array

SPLITTER = 2.0**27 + 1  # It cuts a double into two halves, whose products are exact.


class Extended(NamedTuple):
    """The array `high + low`, in which `low` is what rounding took from `high`."""

    high: Array
    low: Array

    @classmethod
    def of(cls, values: Array) -> "Extended":
        """Return doubles as extended numbers."""
        return cls(values, np.zeros_like(values))

    @property
    def mT(self) -> "Extended":
        """The transpose of each matrix."""
        return Extended(self.high.mT, self.low.mT)

    def times(self, other: "Extended") -> "Extended":
        """Return the matrix product. Leading axes broadcast, as they do for `@`."""
        left = self.high[..., :, :, None]
        right = other.high[..., None, :, :]
        terms = _exact_product(left, right)
        product = Extended(*(np.moveaxis(part, -2, 0) for part in terms)).total()
        small = self.high @ other.low + self.low @ other.high
        return _exact_sum(product.high, product.low + small)

    def total(self) -> "Extended":
        """Return the sum over the first axis."""
        high = np.zeros(self.high.shape[1:])
        low = self.low.sum(axis=0)
        for term in self.high:
            high, error = _exact_sum(high, term)
            low = low + error
        return _exact_sum(high, low)


def _exact_sum(a: Array, b: Array) -> Extended:
    total = a + b
    part_of_b = total - a
    return Extended(total, (a - (total - part_of_b)) + (b - part_of_b))


def _exact_product(a: Array, b: Array) -> Extended:
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    product = a * b
    error = (a_high * b_high - product) + a_high * b_low + a_low * b_high + a_low * b_low
    return Extended(product, error)


def _halves(a: Array) -> tuple[Array, Array]:
    scaled = SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high
