"""The colour, the marker and the dashes of each curve.

A method that has one curve has its own colour, the same in every figure. Its curves for the values
of a number get an ordered scale, whose order shows in grey too. Its other variants each get a
colour of their own. Markers tell all curves apart without colour.
"""

import itertools
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

Style = dict[str, Any]

# From Okabe and Ito's and from Tol's palettes for colour-blind readers. Markers tell them apart in
# grey print.
_BUILT_IN = {
    "pi": ("#0072B2", "o"),
    "si": ("#D55E00", "s"),
    "si_modes": ("#999933", "D"),
    "pg": ("#CC79A7", "v"),
    "weighted_pi": ("#56B4E9", "P"),
    "weighted_si": ("#E69F00", "X"),
    "ce": ("#000000", "h"),
    "robust_si": ("#009E73", "<"),
    "adaptive_si": ("#882255", ">"),
    "thompson": ("#88CCEE", "d"),
    "lspi": ("#8C564B", "p"),
    "deepo": ("#AA4499", "*"),
    "bootstrap": ("#4477AA", "s"),
    "regularized": ("#DDCC77", "v"),
    "coarse_id": ("#DDAA33", "D"),
    "exact_pi": ("#EE7733", "d"),
    "exact_vi": ("#BB5566", "s"),
    "exact_pg": ("#004488", "v"),
}
_OF_USERS = ("#EE3377", "#33BBEE", "#117733", "#332288", "#6699CC", "#9955DD", "#44AA99", "#997700")
# For variants. Each differs much from those before it, also for colour-blind readers.
_OF_VARIANTS = ("#E69F00", "#56B4E9", "#882255", "#009E73", "#000000", "#CC79A7", "#999933")
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (2, 2)))
_MARKERS = "osD^vPX<>dph*8"

LIGHTEST = 0.85  # of the scale viridis, whose yellow end fades on white paper
PALEST = 0.55  # the share of white in a colour's lightest shade
DEEPEST = 0.5  # the share of black in its darkest shade


class CurveKey(NamedTuple):
    """What sets a curve apart."""

    method: str
    variant: str = ""  # its values of the keys that are no numbers, as a text
    numbers: tuple[float, ...] = ()  # its values of the others


def styles_of(curves: Mapping[str, CurveKey]) -> dict[str, Style]:
    """Return each curve's style by its label, in the order of a legend. No two are the same."""
    colours = _colours(curves)
    variants: dict[str, list[str]] = defaultdict(list)
    styles: dict[str, Style] = {}
    counts = Counter(curve.method for curve in curves.values())
    # A method with one curve chooses first, and so keeps its own marker.
    for label, curve in sorted(curves.items(), key=lambda item: counts[item[1].method] > 1):
        if curve.variant not in variants[curve.method]:
            variants[curve.method].append(curve.variant)
        dashes = _from(_DASHES, variants[curve.method].index(curve.variant))
        markers = _from(_MARKERS, _MARKERS.index(_own_style(curve.method)[1]))
        used = [style["marker"] for style in styles.values()]
        markers.sort(key=used.count)
        colour = colours[label]
        candidates = (
            {"color": colour, "linestyle": dash, "marker": marker, "markerfacecolor": face}
            for face, dash, marker in itertools.product((colour, "white"), dashes, markers)
        )
        styles[label] = next(style for style in candidates if style not in styles.values())
    methods = list(counts)

    def place(label: str) -> tuple[Any, ...]:
        method, variant, numbers = curves[label]
        return methods.index(method), variants[method].index(variant), numbers

    return {label: _with_rim(styles[label]) for label in sorted(curves, key=place)}


def _with_rim(style: Style) -> Style:
    """Return a style whose markers have a rim, which keeps their shape clear in grey."""
    rim = "white" if style["markerfacecolor"] != "white" else style["color"]
    size = 8 if style["marker"] == "*" else 5.5  # A star has little area.
    return style | {"markersize": size, "markeredgecolor": rim, "markeredgewidth": 0.5}


def _colours(curves: Mapping[str, CurveKey]) -> dict[str, str]:
    """Return the colour of each curve, by its label.

    Curves that differ only in numbers form a family, and get ordered shades.
    """
    families: dict[tuple[str, str], list[str]] = defaultdict(list)
    for label, curve in curves.items():
        families[curve.method, curve.variant].append(label)
    has_one_scale = sum(len(labels) > 1 for labels in families.values()) == 1

    wished = {method: _own_style(method)[0] for method, _ in families}
    spare = [each for each in (*_OF_VARIANTS, *_OF_USERS) if each not in wished.values()]
    further = itertools.cycle(spare or _OF_VARIANTS)
    taken: set[str] = set()
    colours = {}
    for (method, _), labels in sorted(
        families.items(), key=lambda item: item[0][0] not in _BUILT_IN
    ):
        base = next(further) if wished[method] in taken else wished[method]
        taken.add(base)
        labels.sort(key=lambda label: curves[label].numbers)
        if len(labels) == 1:
            colours[labels[0]] = base
            continue
        for label, share in zip(labels, np.linspace(0, 1, len(labels)), strict=True):
            on_scale = to_hex(colormaps["viridis"](LIGHTEST * (1 - share)))
            colours[label] = on_scale if has_one_scale else _shade(base, share)
    return colours


def _shade(colour: str, share: float) -> str:
    """Return the colour, from pale at a share of 0 to deep at 1."""
    rgb = np.array(to_rgb(colour))
    pale = rgb + PALEST * (1 - rgb)
    deep = (1 - DEEPEST) * rgb
    red, green, blue = pale + share * (deep - pale)
    return to_hex((red, green, blue))


def _own_style(method: str) -> tuple[str, str]:
    """Return the method's colour and marker."""
    checksum = zlib.crc32(method.encode(errors="replace"))
    return _BUILT_IN.get(method, (_OF_USERS[checksum % len(_OF_USERS)], "^"))


def _from(choices: Any, first: int) -> list[Any]:
    """Return all choices, beginning with that one."""
    return [choices[(first + step) % len(choices)] for step in range(len(choices))]
