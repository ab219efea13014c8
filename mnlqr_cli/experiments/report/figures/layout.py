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
        for scale in (xscale, yscale):
            if scale not in (None, "log", "linear"):
                raise unknown("scale", str(scale), ("log", "linear"))
        return cls(x, xscale, yscale)

    @property
    def is_along(self) -> bool:
        return self.x in AXES

    def axis(self, metric: str) -> str:
        """What all steps have cost is drawn against the steps, which leave out the priming."""
        return "steps" if self.x == "samples" and metric in ("regret", "cost") else self.x
