"""Whether the signals run on from one row to another: the evidence for every guess.

If one row follows another, its states are near an affine function of that row's states and inputs.
Across two trajectories, or between rows in the wrong order, they are not.
"""

import numpy as np
from scipy.special import gammaincc

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.rigs.logs.pairing import Pairs

CHANCE = 1e-4  # how often an unrelated column may pass a test: a log can have hundreds
# The mean of −log p over breaks. It is 1 by chance, and a slight excess in many rows is no break.
LEAST_SURPRISE = 1.5
ENOUGH_PAIRS = 200  # to tell a break from noise, and weak dynamics from none
LIKE_A_BREAK = 0.05  # a p-value, against pairs of unrelated rows
TAIL = 0.01  # of the errors
TAIL_INDEX = 1.5  # squared errors are taken to be as heavy-tailed as Student's t with 3 degrees
CLEARLY_LESS = 0.9  # a share of the errors' variance
LONGEST_DELAY = 200  # rows by which an input may act late, and still show the rows' order
STRAY_GAP = 5.0  # times the distance of all other values from their median
MOST_STRAYS = 8  # distinct values of one signal: a logger has few codes
BEYOND_CHANCE = 5  # standard deviations of a correlation, which no lag reaches by chance
NO_VARIANCE = 1e-20  # of a standardised signal: less is rounding


class Signals:
    """The first rows of the states and inputs. A blank or a stray holds the last value."""

    def __init__(self, values: Array, states: int) -> None:
        known = np.isfinite(values)
        self.rows = np.flatnonzero(known[:, 0])  # those that can take part in a pair
        self.filled = np.flatnonzero(known.any(axis=1))
        known &= ~np.column_stack([_is_stray(column) for column in values.T])
        latest = np.maximum.accumulate(np.where(known, np.arange(len(values))[:, None], 0))
        z = standardised(np.take_along_axis(values, latest, axis=0))
        self.z = np.column_stack([z, np.ones(len(z))])
        self.x = z[:, :states]
        self.u = z[:, states:]

    def can_judge(self, pairs: Pairs) -> bool:
        """Return whether there are enough pairs to fit a model to them."""
        return self.x.size > 0 and len(pairs.first) >= 3 * self.z.shape[1]

    def breaks(self, kept: Pairs, first: Array, second: Array) -> bool:
        """Return whether these pairs have larger errors than the kept ones.

        Each error's rank among the kept ones is a p-value, and Fisher's method combines them.
        """
        if not self.can_judge(kept):
            return False
        usual = np.sort(self._errors(kept, kept.first, kept.second))
        errors = self._errors(kept, first, second)
        # The largest of the usual errors may be other breaks, so a power law stands in for them.
        edge = usual[int((1 - TAIL) * len(usual))]
        larger = len(usual) - np.searchsorted(usual, np.minimum(errors, edge))
        surprise = np.log((len(usual) + 1) / (larger + 1))
        surprise += TAIL_INDEX * np.log(np.maximum(errors / edge, 1))
        is_real = gammaincc(len(errors), surprise.sum()) < CHANCE
        return bool(is_real and surprise.mean() > LEAST_SURPRISE)

    def may_break(self, kept: Pairs, first: Array, second: Array) -> bool:
        """Return whether the log is too short to show a break here, or that there is none."""
        if len(kept.first) + len(first) >= ENOUGH_PAIRS or len(first) > len(kept.first):
            return False
        if not self.can_judge(kept):
            return True
        any_two = np.meshgrid(kept.first, kept.second)
        unrelated = np.sort(self._errors(kept, any_two[0].ravel(), any_two[1].ravel()))
        smaller = np.searchsorted(unrelated, self._errors(kept, first, second))
        surprise = np.log((len(unrelated) + 1) / (smaller + 1))
        return bool(gammaincc(len(first), surprise.sum()) > LIKE_A_BREAK)

    def _errors(self, kept: Pairs, first: Array, second: Array) -> Array:
        """Return the squared errors of these pairs under the model that fits the kept pairs.

        Each state's error is divided by its mean over the kept pairs.
        """
        z, x = self.z[kept.first], self.x[kept.second]
        for _ in range(2):  # The second fit leaves out the largest errors of the first.
            model = np.linalg.lstsq(z, x)[0]
            squares = (x - z @ model) ** 2
            scale = squares.mean(axis=0) + NO_VARIANCE
            sizes = (squares / scale).sum(axis=1)
            is_usual = sizes <= np.quantile(sizes, 1 - TAIL)
            z, x = z[is_usual], x[is_usual]
        return np.asarray(
            ((self.x[second] - self.z[first] @ model) ** 2 / scale).sum(axis=1) + 1e-6
        )

    def predicts_better(self, pairs: Pairs, others: Pairs) -> bool:
        """Return whether one way to pair the rows leaves clearly smaller errors than another."""
        if not self.can_judge(pairs):
            return False
        ratio = (1 - self.explained(pairs) + 1e-12) / (1 - self.explained(others) + 1e-12)
        gain = -np.log(ratio).sum()
        is_real = len(pairs.first) * gain / 4 > -np.log(CHANCE)
        return bool(is_real and gain > -np.log(CLEARLY_LESS))

    def explained(self, pairs: Pairs) -> Array:
        """Return the share of each state's variance that the row before explains."""
        return explained(self.z[pairs.first], self.x[pairs.second])

    def follow(self, pairs: Pairs) -> bool:
        """Return whether the first row of a pair tells more of the second than chance would."""
        return bool(is_beyond_chance(self.explained(pairs), self.z[pairs.first].shape).any())

    def respond_late(self) -> bool:
        """Return whether a state is correlated with an input of many rows before."""
        x, u = self.x[self.rows], self.u[self.rows]
        lags = range(2, min(LONGEST_DELAY, len(x) // 2))
        largest = max((np.abs(u[:-lag].T @ x[lag:]).max(initial=0) for lag in lags), default=0)
        return bool(largest > BEYOND_CHANCE * np.sqrt(len(x)))


def _is_stray(values: Array) -> Array:
    """Return where a signal has one of a few values far beyond all others, such as −9999.

    One such cell would outweigh all the rest. Whether it is garbage is decided later, by the plant.
    """
    known = values[np.isfinite(values)]
    if not len(known):
        return np.zeros(len(values), bool)
    distances = np.abs(values - np.median(known))
    outermost = np.unique(distances[distances > 0])[-MOST_STRAYS - 1 :]
    gaps = np.flatnonzero(outermost[1:] > STRAY_GAP * outermost[:-1])
    if not len(gaps) or len(np.unique(known)) < 2 * MOST_STRAYS:
        return np.zeros(len(values), bool)
    return np.asarray(distances > outermost[gaps[0]])


def standardised(values: Array) -> Array:
    """Return each column with mean 0 and variance 1. A missing value becomes the mean."""
    known = np.isfinite(values)
    values = np.where(known, values, 0.0)
    values = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
    centred = known * (values - values.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    return np.asarray(centred / np.maximum(centred.std(axis=0), 1e-15))


def explained(z: Array, targets: Array) -> Array:
    """Return R² of each target, by least squares on z, which holds a constant."""
    if len(z) <= z.shape[1]:
        return np.zeros(targets.shape[1])
    errors = targets - z @ np.linalg.lstsq(z, targets)[0]
    variance = targets.var(axis=0)
    return np.where(variance > NO_VARIANCE, 1 - errors.var(axis=0) / (variance + 1e-300), 0).clip(
        0, 1
    )


def is_beyond_chance(share: Array, shape: tuple[int, ...]) -> Array:
    """Return whether an R² is larger than unrelated regressors of this shape would give.

    For such regressors, the number of rows times R² follows a χ² distribution.
    """
    return np.asarray(gammaincc((shape[1] - 1) / 2, shape[0] * share / 2) < CHANCE)
