"""What each result is called, in tables and figures alike: by what differs among them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import takewhile
from pathlib import Path, PurePath
from types import MappingProxyType
from typing import Any, NamedTuple

from mnlqr_cli.experiments.report.results import Result
from mnlqr_cli.experiments.store.identity import SIMULATOR_CODE, as_text

MAX_LISTED = 6  # names in one sentence
TABLE_DIGITS = 12  # of a number in a name
TYPED_DIGITS = 8  # A number with more was computed, as by logspace, and a figure rounds it.
FIGURE_DIGITS = 4  # of such a number

_SHORT = {"tuning.beta0": "β₀", "tuning.theta0": "θ₀", "tuning.eta": "η", "data.mode": "data"}
_GROUPS = ("system", "simulator", "data", "iterations")  # They name a setting most briefly.
_PLANT = "the plant"  # with the code of its simulator, and of the metric that scores on it
_FILE = "system of"  # the first run that has this plant, for a file that was edited between runs
_BARE = ("system", "simulator", "method", "data", "folder", _FILE)  # Their values say it all.


class Words(NamedTuple):
    """The words for keys and values: the user's labels where given, or else the usual ones."""

    labels: Mapping[str, str]  # the user's own, for methods, keys, metrics and values
    rounded: Mapping[float, str] = MappingProxyType({})  # short forms of numbers with many digits

    def rounding(self, results: Iterable[Result]) -> "Words":
        """Return these words with short forms of long numbers, where no two then look alike."""
        values = (v for result in results for v in (*result.keys.values(), *result.tuned.values()))
        numbers = {value for value in values if isinstance(value, float)}
        texts = {number: f"{float(f'{number:.{FIGURE_DIGITS}g}'):g}" for number in numbers}
        counts = Counter(texts.values())
        rounded = {
            number: text
            for number, text in texts.items()
            if counts[text] == 1 and float(f"{number:.{TYPED_DIGITS}g}") != number
        }
        return self._replace(rounded=rounded)

    def of(self, name: str, usual: str | None = None) -> str:
        """Return the user's label for a name, or else `usual`, or else the name itself."""
        return self.labels.get(name, usual or name)

    def value(self, value: Any) -> str:
        """Return a value as it is shown, rounded or under its label."""
        if isinstance(value, float):
            return self.of(f"{value:.{TABLE_DIGITS}g}", self.rounded.get(value))
        return self.of(str(value).lower() if isinstance(value, bool) else str(value))

    def phrase(self, key: str, value: Any) -> str:
        """Return a key and its value as they are shown, such as "M=30"."""
        if value is None or key in _BARE:
            return "" if value is None else self.value(value)
        return f"{self.of(key, _SHORT.get(key) or key.partition('.')[2])}={self.value(value)}"

    def tuned(self, result: Result, with_edges: bool = False) -> str:
        """Return the values that tuning chose for a result, as one phrase."""
        edges = dict.fromkeys(result.at_edge if with_edges else (), " (at the edge of those tried)")
        return ", ".join(
            self.phrase(key, v) + edges.get(key, "") for key, v in result.tuned.items()
        )


class Name(NamedTuple):
    """What a result is called: its method, and the settings in which it differs from others."""

    method: str  # with the options in which it differs from itself elsewhere
    setting: dict[str, str]  # the conditions that it met, as far as they differ; the system first
    values: dict[str, Any]  # of every key
    options: list[str]  # the keys in which it differs from itself elsewhere

    def label(self, but: Collection[str] = ()) -> str:
        """Return the name as one text, without the keys in `but`."""
        parts = [
            f"{k}={v}" if k == "system" else v for k, v in self.setting.items() if k not in but
        ]
        return ", ".join(filter(None, [self.method, *parts]))

    def meets(self, other: "Name") -> bool:
        """Return whether the two compete. A method that lacks an option meets all of its values."""
        return all(
            text == other.setting[key] or (is_option(key) and "" in (text, other.setting[key]))
            for key, text in self.setting.items()
        )


def names_of(results: dict[int, Result], words: Words, axes: Sequence[str] = ()) -> dict[int, Name]:
    """Return the name of each result, by its number.

    `axes` are the keys that the layout shows by themselves, and that no name repeats.
    """
    values = _values(list(results.values()))
    texts = [
        {key: as_text(value) for key, value in own.items() if value is not None} for own in values
    ]
    chosen = _telling_keys(texts, list(dict.fromkeys(key for own in values for key in own)), axes)
    options = [key for key in chosen if (is_option(key) or key == "folder") and key not in axes]
    conditions = [key for key in chosen if key not in ("method", *options)]
    settings = [{key: words.phrase(key, own.get(key)) for key in conditions} for own in values]
    own_options = _varying(texts, options, [own["method"] for own in values])
    # Data that only some methods of a setting had are a part of their names, unless they are tuned.
    data = list(dict.fromkeys(key for own in values for key in own if key.startswith("data.")))
    modes = [own.get("data.mode") for own in values]
    own_data = _varying(texts, data, list(map(as_text, zip(settings, modes, strict=True))))

    names: dict[int, Name] = {}
    seen = set()
    for index, (number, result) in enumerate(results.items()):
        own, setting = values[index], settings[index]
        keys = own_options[index] if result.is_tuned else own_data[index] + own_options[index]
        parts = [words.of(result.method) + own["method"].removeprefix(result.method)]
        parts += [words.phrase(key, own[key]) for key in keys if own.get(key) is not None]
        method = ", ".join(parts)
        if (method, *setting.values()) in seen:  # Two results that look alike get a number.
            method += f" #{index + 1}"
        seen.add((method, *setting.values()))
        names[number] = Name(method, setting, own, own_options[index])
    return names


def listed(names: Iterable[str]) -> str:
    """Return the first few of the names, for a sentence."""
    distinct = list(dict.fromkeys(names))
    text = ("; " if any("," in name for name in distinct) else ", ").join(distinct[:MAX_LISTED])
    return f"{text} and {len(distinct) - MAX_LISTED} more" if len(distinct) > MAX_LISTED else text


def is_option(key: str) -> bool:
    """Return whether a key is an option of a method, or of its tuning."""
    return key.startswith(("method.", "tuning"))


def own_parts(folders: Sequence[PurePath]) -> list[str]:
    """Return each folder without the leading part that all of them share."""
    levels = zip(*(folder.parts for folder in folders), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return [str(type(folder)(*folder.parts[shared:])) for folder in folders]


def _values(results: Sequence[Result]) -> list[dict[str, Any]]:
    """Return each result's keys, and its folder.

    A system is named by its file's name, where that tells it apart.
    """
    resolved = {folder: folder.resolve() for folder in {result.folder for result in results}}
    folders = own_parts([resolved[result.folder] for result in results])
    briefs = {name: Path(name).name for r in results if (name := r.keys.get("system"))}
    counts = Counter(briefs.values())
    briefs = {name: brief if counts[brief] == 1 else name for name, brief in briefs.items()}
    revisions: dict[str, set[int]] = defaultdict(set)
    for result in results:
        revisions[result.point.methods[result.method]["_target_"]].update(result.revisions)
    firsts: dict[str, str] = {}
    values = []
    for result, folder in zip(results, folders, strict=True):
        target = result.point.methods[result.method]["_target_"]
        is_revised = len(revisions[target]) > 1
        code = _numbered("revision", result.revisions) if is_revised else ""
        version = _numbered("code version", result.versions)
        changed = result.origins[0].changed_targets(result.method, result.metrics)
        revision_says_all = code and changed == [target]
        method = [result.keys["method"], code, "" if revision_says_all else version]
        plant = _plant_of(result)
        place = ", ".join(filter(None, ["" if folder == "." and version else folder, version]))
        values.append(
            result.keys
            | {"system": briefs.get(result.keys.get("system")), "folder": folder}
            | {"method": ", ".join(filter(None, method))}
            | {_PLANT: plant, _FILE: firsts.setdefault(plant, place)}
        )
    return values


def _numbered(noun: str, numbers: Sequence[int]) -> str:
    if len(numbers) < 2:
        return f"{noun} {numbers[0]}" if numbers else ""
    return f"{noun}s {', '.join(map(str, numbers[:-1]))} and {numbers[-1]}"


def _plant_of(result: Result) -> str:
    """Return a text that is equal for results with the same plant, simulator and metrics.

    Pooled plants are compared by where they come from.
    """
    origin = result.origins[0]
    point = result.point
    pooled = [key for key in result.joined_over if key.partition(".")[0] == "system"]
    plant = point.plant
    if pooled:
        plant = "" if "system" in pooled else point.plant_source
    simulator = origin.inputs(result.method).get(SIMULATOR_CODE) if point.simulator else None
    simulator = None if "simulator" in result.joined_over else simulator
    return as_text([plant, simulator, *map(result.metric_identity, result.metrics)])


def _telling_keys(
    texts: Sequence[dict[str, str]], keys: list[str], axes: Sequence[str]
) -> list[str]:
    """Return as few keys as tell the results apart.

    Different plants are always told apart, even if different methods ran on them.
    """
    keys = [key for key in keys if key != _PLANT]
    keys.sort(key=lambda key: (key in ("folder", _FILE), is_option(key), key not in _GROUPS))
    plant = [_PLANT, *(key for key in keys if key.startswith("simulator"))]
    chosen = ["system", *axes]
    for key in (key for key in keys if key.startswith(("system", "simulator"))):
        if all(_count(texts, chosen + more) > _count(texts, chosen) for more in ([key], plant)):
            chosen.append(key)
    chosen.append("method")
    for key in keys:
        if key != _FILE and _count(texts, [*chosen, key]) > _count(texts, chosen):
            chosen.append(key)
    return list(dict.fromkeys(chosen))


def _varying(values: list[dict[str, str]], keys: list[str], groups: list[str]) -> list[list[str]]:
    """Return, for each result, the keys that vary within its group."""
    members = defaultdict(list)
    for group, own in zip(groups, values, strict=True):
        members[group].append(own)
    varied = {group: [k for k in keys if _count(own, [k]) > 1] for group, own in members.items()}
    return [varied[group] for group in groups]


def _count(texts: Sequence[dict[str, str]], keys: Sequence[str]) -> int:
    return len({tuple(map(own.get, keys)) for own in texts})
