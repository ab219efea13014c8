"""The many spellings of a column's name."""

import re
import unicodedata
from collections.abc import Sequence

from mnlqr_cli.logs.options import LogOptions

_NEXT = re.compile(
    r"(?:^|(?<=[\W_\d]))(?:next|nxt|new|prime|plus|tp1|kp1|succ)(?![a-z])|^next|next(?=[\W_]*\d*$)"
    r"|[\[({_]\s*[tkni]\s*\+\s*1\s*[\])}]?|(?<=\d)(?:_?p|_n)$|(?<=^x)_?[pn](?=_?\d+$)"
    r"|(?<=\w)(?:['′’]|\^?\+|₊)$"
)


def _folded(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold().strip(' \t#%"\ufeff\u200b')
    return name.strip("'") if name.startswith("'") else name


def simplify(name: str) -> str:
    """`X_1 [m]`, `x[1]` and `x1` are one name. `x1(t+1)` and `x1'` are `x1next`."""
    name, is_next = _NEXT.subn("", _folded(name))
    name = re.sub(r"(?<=[a-z])[\s_]*[\[({](\d+)[\])}]", r"\1", name)
    name = re.sub(r"[\s_.\-\u200b]", "", re.sub(r"(?<=.)[\[(].{0,40}[\])]$", "", name))
    return name + "next" * bool(is_next)


def words(name: str) -> list[str]:
    """`episodeId` and `Episode ID` have the same."""
    return re.findall(r"[^\W\d_]+", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def is_asked_for(name: str, options: LogOptions) -> bool:
    return resemblance([name], options) > 0


def resemblance(header: Sequence[str], options: LogOptions) -> int:
    """How many cells of a line look like the names of states and inputs."""
    asked = {simplify(name) for name in (*(options.states or ()), *(options.inputs or ()))}
    names = [simplify(cell) for cell in header if len(cell) < 200]
    return sum(name in asked or bool(re.fullmatch(r"[xu]\d{0,4}", name)) for name in names)
