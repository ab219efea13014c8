"""Statistics over seeds, in which an infinite value takes part like any other."""

from collections.abc import Sequence

import numpy as np

from mnlqr_cli.model.linalg import Array

QUANTILES = (0.1, 0.5, 0.9)


def quantiles(values: Array, probabilities: Sequence[float] = QUANTILES) -> Array:
    """Over the last axis, interpolated as NumPy and pandas do."""
    ordered = np.sort(values, axis=-1)
    result = []
    for probability in probabilities:
        index, fraction = divmod(round(probability * (values.shape[-1] - 1), 9), 1)
        low = ordered[..., int(index)]
        high = ordered[..., int(index) + 1] if fraction else low
        result.append((1 - fraction) * low + fraction * high if fraction else low)
    return np.array(result)
