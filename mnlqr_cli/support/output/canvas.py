"""The look that all figures share, and saving them. No display and no LaTeX are needed."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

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


class Look(NamedTuple):
    width: float | None = None  # in inches
    style: str | None = None  # Matplotlib's, by its name or its file

    @classmethod
    def of(cls, width: str | None, style: str | None) -> "Look":
        try:
            inches = None if width is None else WIDTHS.get(width) or float(width)
        except ValueError:
            inches = 0.0
        if inches is not None and not 2 <= inches <= 50:
            raise InputError("--width must be column, page, or from 2 to 50 inches")
        known = ["default", *matplotlib.style.available]
        if style is not None and style not in known and not Path(style).is_file():
            raise unknown("--style", style, known)
        return cls(inches, style)


@contextmanager
def figure_at(path: Path, width: float, height: float, look: Look = Look()) -> Iterator[Figure]:  # noqa: B008
    """A new figure, sized in inches, which is saved at the end of the block."""
    styles = ["default", _STYLE, *([_IN_PRINT] if look.width else []), *filter(None, [look.style])]
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        try:
            stack.enter_context(matplotlib.style.context(styles))
            figure = Figure(figsize=(width, height), layout="constrained")
            yield figure
            with about(f"cannot write {path}"):
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as file:
                    figure.savefig(file, format=path.suffix[1:].lower())
        except (OSError, RuntimeError, UnicodeError) as error:  # as when it asks for LaTeX
            if look.style is None:
                raise
            raise InputError(f"--style {look.style} cannot be used: {first_line(error)}") from None


def literal(text: str) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    return printable(text).replace("$", r"\$")
