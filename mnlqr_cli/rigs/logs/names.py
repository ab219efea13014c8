"""The many spellings of a column's name, and the roles that a name suggests."""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum

from mnlqr_cli.rigs.logs.options import LogOptions

LONGEST_NAME = 200  # characters: a longer cell is no name, and would be slow to match

_NEXT = re.compile(
    r"(?:^|(?<=[\W_\d]))(?:next|nxt|new|prime|plus|tp1|kp1|succ)(?![a-z])|^next|next(?=[\W_]*\d*$)"
    r"|[\[({_]\s*[tkni]\s*\+\s*1\s*[\])}]?|(?<=\d)(?:_?p|_n)$|(?<=^x)_?[pn](?=_?\d+$)"
    r"|(?<=\w)(?:['′’]|\^?\+|₊)$"
)
_PLAINLY_NEXT = re.compile(r"next|nxt|succ|[tk]p1|plus|[+₊]")  # x' may be a derivative too

_USUAL_CLOCK = re.compile(r"(time|times|timestamp|datetime|timems|t|step|timestep)")
_CLOCK_WORD = re.compile(
    r"time|stamp|date|clock|elapsed|zeit|temp[os]|tiempo|^(t|[mun]?s|sec\w*|millis|micros)$"
)
_SIGNAL_WORDS = {"temp", "temperature", "setpoint", "ref", "reference", "target", "ramp"}
_SIGNAL_UNIT = re.compile(r"(?i)[\[(](.*°.*|.*deg.*|[CKF]|N.?m)[\])]")

_TRAJECTORY_WORDS = "trajectory|traj|episode|ep|rollout|run|trial|experiment|exp"
_USUAL_TRAJECTORY = re.compile(rf"({_TRAJECTORY_WORDS})(id|no|nr|num|number|idx|index)?")
_TRAJECTORY_WORD = re.compile(rf"{_TRAJECTORY_WORDS}|segment|batch|test|seed|env|agent|id")

_USUAL_FLAG = re.compile(r"dones?|terminals?|terminated|truncated|timeouts|episodestarts?")
_END_WORD = re.compile(r"dones?|termina\w+|truncat\w+|timeouts?|last|ends?|resets?")
_START_WORD = re.compile(r"starts?|first|resets?")


class Hint(IntEnum):
    """How strongly a name points to a role."""

    NONE = 0
    SUGGESTIVE = 1  # as `cpu_time` or `test_signal`
    USUAL = 2  # as `time` or `episode_id`


def _folded(name: str) -> str:
    """Return a name in lower case, without the quotes and marks around it."""
    name = unicodedata.normalize("NFKC", name).casefold().strip(' \t#%"\ufeff\u200b')
    return name.strip("'") if name.startswith("'") else name


def simplify(name: str) -> str:
    """Return a name in its plainest spelling.

    `X_1 [m]`, `x[1]` and `x1` are one name, and `x1(t+1)` and `x1'` are `x1next`.
    """
    name, is_next = _NEXT.subn("", _folded(name))
    name = re.sub(r"(?<=[a-z])[\s_]*[\[({](\d+)[\])}]", r"\1", name)
    name = re.sub(r"[\s_.\-\u200b]", "", re.sub(r"(?<=.)[\[(].{0,40}[\])]$", "", name))
    return name + "next" if is_next else name


def words(name: str) -> list[str]:
    """Return the words of a name. `episodeId` and `Episode ID` have the same ones."""
    return re.findall(r"[^\W\d_]+", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def _own(name: str) -> str:
    """Return the simple name, without the struct or the topic that it is a field of."""
    return simplify(re.sub(r"^[\w/.]*[./](?=[^\W\d][\w ]{2,}$)", "", name))


def clock_hint(name: str) -> Hint:
    """Return how strongly a name suggests a clock."""
    if _USUAL_CLOCK.fullmatch(_own(name)) and not is_capital_t(name):
        return Hint.USUAL
    return Hint.SUGGESTIVE if has_clock_word(name) else Hint.NONE


def has_clock_word(name: str) -> bool:
    """Return whether any word of a name has to do with time."""
    return any(map(_CLOCK_WORD.search, words(name)))


def is_capital_t(name: str) -> bool:
    """Return whether the name is a capital T, which is as often a temperature or a torque."""
    return simplify(name) == "t" and "T" in name


def is_plainly_time(name: str) -> bool:
    """Return whether a name can only mean the time. `t` and `step` can mean other things too."""
    return clock_hint(name) == Hint.USUAL and _own(name) not in ("t", "step", "timestep")


def is_signal_name(name: str) -> bool:
    """Return whether a name is that of a signal which often rises as steadily as a clock."""
    is_signal = _SIGNAL_WORDS & set(words(name)) or _SIGNAL_UNIT.search(name)
    return bool(is_signal) and "time" not in simplify(name)


def trajectory_hint(name: str) -> Hint:
    """Return how strongly a name suggests the label of a trajectory."""
    if _USUAL_TRAJECTORY.fullmatch(_own(name)):
        return Hint.USUAL
    return Hint.SUGGESTIVE if any(map(_TRAJECTORY_WORD.fullmatch, words(name))) else Hint.NONE


def is_usual_flag(name: str) -> bool:
    """Return whether a name is a usual one for a flag, such as `done`."""
    return bool(_USUAL_FLAG.fullmatch(_own(name)))


def suggests_end(name: str) -> bool:
    """Return whether a name suggests a flag on a trajectory's last row."""
    return any(map(_END_WORD.fullmatch, words(name)))


def suggests_start(name: str) -> bool:
    """Return whether a name suggests a flag on a trajectory's first row."""
    return any(map(_START_WORD.fullmatch, words(name)))


def role_hint(name: str) -> Hint:
    """Return the strongest hint of any role."""
    is_flag = suggests_end(name) or suggests_start(name)
    return max(clock_hint(name), trajectory_hint(name), Hint.SUGGESTIVE if is_flag else Hint.NONE)


def is_plainly_next(name: str) -> bool:
    """Return whether a name can only mean a next state."""
    return bool(_PLAINLY_NEXT.search(_folded(name)))


def is_asked_for(name: str, options: LogOptions) -> bool:
    """Return whether a file's variable holds states or inputs that the options ask for.

    The name `x2`, for example, asks for a column of the matrix `x`.
    """
    simple = simplify(name)
    for asked, letter in ((options.states, "x"), (options.inputs, "u")):
        if not asked and re.fullmatch(letter + r"\d{0,4}", simple):
            return True
    return any(re.fullmatch(re.escape(simple) + r"\d*", each) for each in _spellings(options))


def resemblance(header: Sequence[str], options: LogOptions) -> int:
    """Return how many cells of a line look like the names of states and inputs."""
    asked = _spellings(options)
    names = [simplify(cell) for cell in header if len(cell) < LONGEST_NAME]
    return sum(name in asked or bool(re.fullmatch(r"[xu]\d{0,4}", name)) for name in names)


def _spellings(options: LogOptions) -> set[str]:
    """Return the simple names that the user asks for, with and without the file of FILE:COLUMN."""
    return {simplify(each) for name in options.signals for each in (name, name.rpartition(":")[2])}


def split_names(text: str) -> list[str]:
    """Return the names in a list with commas.

    A comma within brackets, as in `cov[4,4]`, belongs to its name.
    """
    return [name.strip() for name in rejoin_brackets(text.split(","), ",")]


def rejoin_brackets(pieces: Sequence[str], delimiter: str) -> list[str]:
    """Return the pieces, with those joined again that were cut between two brackets."""
    names: list[str] = []
    opened = None  # the place among the names of a bracket that is still open
    for piece in pieces:
        names.append(piece)
        if opened is None and _open_brackets(piece) > 0:
            opened = len(names) - 1
        elif opened is not None and _open_brackets("".join(names[opened:][:100])) == 0:
            names[opened:] = [delimiter.join(names[opened:])]
            opened = None
    return names


def _open_brackets(text: str) -> int:
    return sum(map(text.count, "([{")) - sum(map(text.count, ")]}"))
