"""The colour, marker and dashes of each curve. A method has the same colour in every figure."""

import zlib
from collections.abc import Mapping
from typing import Any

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
    "thompson": ("#332288", "d"),
    "lspi": ("#8C564B", "p"),
    "deepo": ("#AA4499", "*"),
    "bootstrap": ("#4477AA", "8"),
    "regularized": ("#CC6677", "H"),
    "coarse_id": ("#DDAA33", "D"),
    "exact_pi": ("#44BB99", "d"),
    "exact_vi": ("#BB5566", "s"),
    "exact_pg": ("#004488", "v"),
}
_SPARE = ("#EE3377", "#33BBEE", "#117733", "#EE7733", "#6699CC", "#CC3311", "#44AA99", "#997700")
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (2, 2)))
_MARKERS = "osDvPXh<>dp*8H"


def styles_of(methods: Mapping[str, str]) -> dict[str, Style]:
    """By label, given each label's method. Dashes and markers tell those of one colour apart."""
    styles: dict[str, Style] = {}
    for label, method in methods.items():
        own = zlib.crc32(method.encode(errors="replace"))
        colour, marker = _BUILT_IN.get(method, (_SPARE[own % len(_SPARE)], "o"))
        earlier = sum(style["color"] == colour for style in styles.values())
        styles[label] = {
            "color": colour,
            "linestyle": _DASHES[earlier % len(_DASHES)],
            "marker": _MARKERS[(_MARKERS.index(marker) + earlier) % len(_MARKERS)],
            "markerfacecolor": "white" if earlier // 70 % 2 else colour,
            "markersize": 4,
        }
    return styles
