"""The look that all figures share, and saving them. No display and no LaTeX are needed."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from mnlqr_cli.errors import InputError, about, first_line, printable, unknown
from mnlqr_cli.support.files.atomic import replacing

# Okabe and Ito's palette for colour-blind readers, with Tol's wine for the yellow that fades.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255")
GREY = "#555555"

_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.grid": True,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "axes.axisbelow": True,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.hashsalt": "mnlqr",
}
_IN_PRINT: Any = {"font.size": 8, "axes.titlesize": 8, "lines.linewidth": 1.2, "savefig.dpi": 300}
WIDTHS = {"column": 3.5, "page": 7.16}  # inches, in IEEE's journals
NARROWEST = 2  # inches: a narrower figure has no room for its labels
WIDEST = 50  # inches: more than a poster is a mistake of units


class Look(NamedTuple):
    """A figure's width in inches, and its Matplotlib style. None stands for the default."""

    width: float | None = None  # in inches
    style: str | None = None  # Matplotlib's, by its name or its file

    @classmethod
    def of(cls, width: str | float | None, style: str | Path | None) -> "Look":
        """Return the look that `--width` and `--style` ask for, or raise an `InputError`."""
        try:
            inches = None if width is None else WIDTHS.get(str(width)) or float(width)
        except ValueError:
            inches = 0.0
        if inches is not None and not NARROWEST <= inches <= WIDEST:
            raise InputError(
                f"--width must be column, page, or from {NARROWEST} to {WIDEST} inches"
            )
        known = ["default", *matplotlib.style.available]
        if style is not None and style not in known and not Path(style).is_file():
            raise unknown("--style", str(style), known)
        return cls(inches, None if style is None else str(style))

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Apply this look to all that Matplotlib draws within the block."""
        styles = ["default", _STYLE, *[_IN_PRINT] * bool(self.width), *filter(None, [self.style])]
        try:
            with matplotlib.style.context(styles), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                yield
        except (OSError, RuntimeError, UnicodeError) as error:  # as when it asks for LaTeX
            if self.style is None:
                raise
            raise InputError(f"--style {self.style} cannot be used: {first_line(error)}") from None


ON_SCREEN = Look()


class StyledFigure(Figure):
    """A figure that keeps its look when it is saved later. A notebook shows it without pyplot."""

    look = ON_SCREEN

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        """Save the figure as Matplotlib does, under its own look."""
        with self.look.applied():
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png", dpi=120)
        return file.getvalue()


@contextmanager
def new_figure(width: float, height: float, look: Look = ON_SCREEN) -> Iterator[StyledFigure]:
    """Yield an empty figure of that size in inches.

    At the end of the block it is laid out, with no tick label over another.
    """
    with look.applied():
        figure = StyledFigure(figsize=(width, height), layout="constrained")
        figure.look = look
        yield figure
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        for axes in figure.axes:
            _thin_labels(axes.xaxis)
            _thin_labels(axes.yaxis)


def save(figure: StyledFigure, path: Path) -> None:
    """Write a figure to `path`, in the format of that name's suffix."""
    with figure.look.applied(), about(f"cannot write {path}"):
        figure.set_layout_engine(None)  # It is laid out already, and that is half of the work.
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower())


def _thin_labels(axis: Axis) -> None:
    """Drop each label that would touch an earlier one. Upright ones are kept apart by design."""
    low, high = sorted(axis.get_view_interval())
    across = int(axis.axis_name == "y")  # type: ignore[attr-defined]
    labels = [t for t in axis.get_ticklabels(which="both") if t.get_text() and not t.get_rotation()]
    shown = {t.get_position()[across]: t for t in labels if low <= t.get_position()[across] <= high}
    kept: dict[float, Any] = {}
    for place in sorted(shown, key=lambda place: place not in axis.get_majorticklocs()):
        box = shown[place].get_window_extent().padded(1.5)
        if not box.count_overlaps(list(kept.values())):
            kept[place] = box
    if len(kept) < len(shown):
        offset = axis.get_major_formatter().get_offset()
        axis.set_ticks(sorted(kept), [shown[place].get_text() for place in sorted(kept)])
        axis.get_major_formatter().get_offset = lambda: offset  # type: ignore[method-assign]
        axis.set_minor_formatter(NullFormatter())


def literal(text: str) -> str:
    """Return a user's text, escaped so that Matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")
