"""The static curves of a staircase's inputs: taking them out of a log, and what they say."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.transitions import Transitions
from mnlqr_cli.core.estimation.plausible import GainRange
from mnlqr_cli.errors import quote

NOTABLE = 1.15  # the largest slope over the least. Any loop with usual margins stands less.
FLAT = 0.1  # of the mean slope: a part with less is a dead zone or a saturation
SLOWEST = 0.75  # of a level's length: a longer time constant leaves a quarter of a step to come
REVERSAL = 0.1  # of a curve's rise: if it falls back by more, the gain changes its sign


@dataclass(frozen=True, eq=False)
class Curve:
    """What an input does at each level, in the input's own units. The mean slope is 1."""

    levels: Array  # the knots, rising
    values: Array  # at the knots

    def __call__(self, u: Array) -> Array:
        """Return the values at those levels. Beyond the knots, the outermost slopes go on."""
        beyond = np.where(np.isfinite(u), u - u.clip(self.levels[0], self.levels[-1]), 0)
        slope = np.where(beyond < 0, self.slopes[0], self.slopes[-1]).clip(min=0)
        offset = np.interp(u, self.levels, self.values - self.levels)
        return np.asarray(u + offset + (slope - 1) * beyond)

    @property
    def slopes(self) -> Array:
        """The gain between each two knots, over the mean gain."""
        return np.asarray(np.diff(self.values) / np.diff(self.levels))

    def level_of(self, value: float) -> float:
        """Return the first level at which the curve reaches that value."""
        return float(np.interp(value, np.maximum.accumulate(self.values), self.levels))

    def through(self, level: float) -> "Curve":
        """Return the curve, shifted so that it leaves that level as it is."""
        return replace(self, values=self.values + (level - self(np.array(level))))

    def span(self, indices: ArrayLike) -> str:
        """Return in words where those slopes lie, as far as they adjoin the first of them."""
        pieces = np.asarray(indices)
        last = pieces[np.flatnonzero(np.diff(pieces, append=np.inf) > 1)[0]]
        return f"between {self.levels[pieces[0]]:.4g} and {self.levels[last + 1]:.4g}"


@dataclass(frozen=True, eq=False)
class Staircase:
    """A log of held levels, at each of which the states come to rest."""

    curves: list[Curve]  # for each commanded input
    hold: int  # the usual length of a level, in rows
    poles: Array  # (2, n, ·): of a second-order lag from each input or disturbance to each state
    delays: tuple[int, ...]  # of each of those signals, in steps

    @property
    def is_curved(self) -> bool:
        """Whether any gain varies with the level."""
        return any(len(curve.slopes) > 1 for curve in self.curves)

    @property
    def slowest_pole(self) -> float:
        """The largest modulus of a pole that lets the states come to rest within a level."""
        return float(np.exp(-1 / (SLOWEST * self.hold)))

    def could_be_invented(self, A: Array) -> bool:
        """Return whether a model's A has a pole that may only imitate a gain which varies by level.

        Such a pole is too slow to come to rest within a level. A stable one that swings for half a
        period or more in that time is a resonance, however long it rings.
        """
        if not np.isfinite(A).all():
            return True
        poles = np.linalg.eigvals(A)
        is_resonance = (np.abs(np.angle(poles)) * self.hold >= np.pi) & (np.abs(poles) < 1)
        return bool(((np.abs(poles) >= self.slowest_pole) & ~is_resonance).any())

    @property
    def gain_range(self) -> GainRange:
        """The least and the largest gain of each input, over its mean gain: (m,) each.

        No loop can act through a flat part, so the least is `FLAT` or more.
        """
        if not self.is_curved:
            return None
        least = np.array([max(curve.slopes.min(), FLAT) for curve in self.curves])
        return least, np.array([curve.slopes.max() for curve in self.curves])

    def acting(self, u: Array) -> Array:
        """Return what the commanded inputs (..., m) do, by their curves."""
        return np.stack([curve(u[..., i]) for i, curve in enumerate(self.curves)], axis=-1)

    def around(self, u0: Array | None, data: Transitions) -> "Staircase":
        """Return the curves, shifted so that the operating point's inputs (m,) keep their values.

        Without `u0`, that point is where the log's states have their mean.
        """
        if u0 is None:
            means = self.acting(data.table[data.first, _commanded(data)]).mean(axis=0)
            u0 = np.array([f.level_of(mean) for f, mean in zip(self.curves, means, strict=True)])
        return replace(self, curves=[f.through(u) for f, u in zip(self.curves, u0, strict=True)])

    def straightened(self, data: Transitions) -> Transitions:
        """Return the log of a linear plant with the mean gain, which has the same states."""
        table = data.table.copy()
        table[:, _commanded(data)] = self.acting(table[:, _commanded(data)])
        return replace(data, table=table)

    def objections(self, inputs: list[str]) -> Iterator[str]:
        """Yield why no linear loop can be shown stable over the logged range."""
        for name, curve in zip(inputs, self.curves, strict=True):
            fall = np.maximum.accumulate(curve.values) - curve.values
            if fall.max() > REVERSAL * np.ptp(curve.values):
                yield (
                    f"The gain of {quote(name)} changes its sign with the level, "
                    f"{curve.span([curve.slopes.argmin()])}. No linear loop holds on "
                    "both sides of that. Fit one side, with --from and --to."
                )

    def warnings(self, inputs: list[str]) -> Iterator[str]:
        """Yield by how much each gain varies, and where an input has hardly any effect."""
        for name, curve in zip(inputs, self.curves, strict=True):
            slopes = curve.slopes
            if slopes.max() < NOTABLE * slopes.min():
                continue
            largest, least = (
                f"{slopes[piece]:.2g} times the mean gain {curve.span([piece])}"
                for piece in (slopes.argmax(), slopes.argmin())
            )
            opening = f"The gain of {quote(name)} varies with the level"
            if slopes.min() >= FLAT:
                yield (
                    f"{opening}, by a factor of {slopes.max() / slopes.min():.2g}. It is "
                    f"{largest}, and {least}. The model has the mean gain, and the verdict covers "
                    "the logged range."
                )
            else:
                yield (
                    f"{opening}, by a factor of over {slopes.max() / FLAT:.0f}. It is {largest}. "
                    f"The input has hardly any effect {curve.span(np.flatnonzero(slopes < FLAT))}, "
                    "as in a dead zone or a saturation, so a loop is slow to cross that part. The "
                    f"model has the mean gain, and the verdict covers gains from {FLAT:g} times "
                    "that up."
                )


def _commanded(data: Transitions) -> slice:
    return slice(len(data.states), len(data.states) + len(data.commanded))
