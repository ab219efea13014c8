"""What a figure's axes show."""

from typing import NamedTuple

from mnlqr_cli.errors import unknown
from mnlqr_cli.experiments.report.study import AXES


class FigureLayout(NamedTuple):
    """`x` is one of `AXES`, along the run, or else a config key. A scale of None is automatic."""

    x: str = "samples"
    xscale: str | None = None
    yscale: str | None = None

    @classmethod
    def of(cls, x: str, xscale: str | None, yscale: str | None) -> "FigureLayout":
        """Return the layout of some options, after checking the names of the scales."""
        for scale in (xscale, yscale):
            if scale not in (None, "log", "linear"):
                raise unknown("scale", str(scale), ("log", "linear"))
        return cls(x, xscale, yscale)

    @property
    def is_along(self) -> bool:
        return self.x in AXES

    def axis(self, metric: str) -> str:
        """Return the column on the x axis of a metric's panel.

        Regret and cost are drawn against the steps and not the samples, since both leave out the
        priming.
        """
        return "steps" if self.x == "samples" and metric in ("regret", "cost") else self.x
