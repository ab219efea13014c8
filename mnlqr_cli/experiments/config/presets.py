"""What a preset adds to the command line: its grids, and its cases for certain points."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from mnlqr_cli.errors import InputError, about, quote
from mnlqr_cli.experiments.config.compose import Composed, Composer, spell_value
from mnlqr_cli.experiments.config.overrides import (
    Assignment,
    Axes,
    axis,
    combinations,
    joined,
    parse_override,
)
from mnlqr_cli.experiments.config.schema import GRIDS, GROUPS, KEYS, OPEN_GROUPS

Choices = Mapping[str, Any]  # the name that a point has in each group


@dataclass(frozen=True, eq=False)
class Case:
    """Values and further sweeps that a preset applies to the points which match `when`."""

    when: dict[str, list[str]]  # by group, the names that it applies to
    values: Axes  # each with one alternative
    sweep: Axes

    def matches(self, choices: Choices) -> bool:
        """Return whether the case applies to a point with these choices of groups."""
        return all(str(choices[group]) in names for group, names in self.when.items())


class Preset:
    """The `sweep` and the `cases` of a composed config."""

    def __init__(self, composed: Composed, composer: Composer) -> None:
        self._composer = composer
        self.name = composed.choices["experiment"]
        self._file = composer.loader.users_file("experiment", self.name)
        self.is_built_in = self.name is not None and self._file is None
        shared = _hydras_own_keys(composed.hydra)
        grids = composed.config["sweep"] or [{}]
        self._grids = [self._grid(shared, grid, composed.config) for grid in grids]
        self._cases = list(map(self._case, composed.config["cases"] or ()))
        self._unmatched = list(self._cases)

    def points(
        self, typed: Assignment, can_sweep: Callable[[Assignment], bool]
    ) -> Iterator[Assignment]:
        """Yield, for each point, what the preset adds to the values that the user has typed.

        Where two cases set one key, the later case wins.
        """
        for grid in self._grids:
            for point in combinations(grid, typed):
                matching = self._matching(point | typed, lambda case: case.values or not case.sweep)
                values = next(combinations(joined(case.values for case in matching), typed))
                # A case's sweep also applies where another case has chosen the group.
                sweeping = self._matching(point | values | typed, lambda case: case.sweep)
                sweeping = sweeping if can_sweep(point | values | typed) else []
                axes = joined(
                    (case.values if case in matching else {})
                    | (case.sweep if case in sweeping else {})
                    for case in self._cases
                )
                yield from (point | more for more in combinations(axes, typed))

    def check_cases(self, typed: Iterable[str]) -> None:
        """Refuse a case that can never apply. Call this once all points are made."""
        if self.is_built_in or not self._cases:
            return
        start = {"experiment": self.name}
        own = [self._choices(start | p) for g in self._grids for p in combinations(_of_groups(g))]
        # A group that only the command line sweeps may have any name there.
        swept = {key for grid in self._grids for key in _of_groups(grid)}
        free = set(typed) - swept - {"experiment"}
        is_inherited = self._file and "cases" not in self._composer.loader.documents[self._file]
        for case in self._cases:
            for group, names in case.when.items():
                met = [str(choices[group]) for choices in own]
                known = [*met, *self._composer.options(group), "None"]
                for name in names:
                    if name not in known and not (group == "system" and _is_path(name)):
                        raise self._no_match(case, group, name, met)
            fixed = Case({g: n for g, n in case.when.items() if g not in free}, {}, {})
            if case in self._unmatched and not is_inherited and not any(map(fixed.matches, own)):
                raise self._nearest_miss(fixed, own)

    def _nearest_miss(self, case: Case, points: list[Choices]) -> InputError:
        """Return the error for a case that matches no point. It names the nearest one."""

        def missed(choices: Choices) -> list[str]:
            return [group for group, names in case.when.items() if str(choices[group]) not in names]

        group = min(map(missed, points), key=len)[0]
        met = [str(choices[group]) for choices in points if group in missed(choices)]
        return self._no_match(case, group, case.when[group][0], met)

    def _no_match(self, case: Case, group: str, name: str, met: list[str]) -> InputError:
        (nearest,) = get_close_matches(name, met, n=1, cutoff=0)
        return InputError(
            f"{self._file or 'cases'}: the case for {spell_value(case.when)} matches no point of "
            f"the sweep with {group} {quote(name)}: the nearest is {quote(nearest)}"
        )

    def _choices(self, point: Assignment) -> Choices:
        return self._composer.outline(point)[0]

    def _matching(self, point: Assignment, has: Callable[[Case], object]) -> list[Case]:
        """Return the cases that match a point and pass `has`, and note that they have matched."""
        choices = self._choices(point) if self._cases else {}
        found = [case for case in self._cases if has(case) and case.matches(choices)]
        self._unmatched = [case for case in self._unmatched if case not in found]
        return found

    def _grid(self, shared: Mapping[str, Any], grid: Any, config: Mapping[str, Any]) -> Axes:
        """Return the axes of one grid of the preset, with the `shared` entries added."""
        if not isinstance(grid, dict):
            raise InputError(f"sweep must be a list of {{key: values}}, but has {quote(grid)}")
        swept = dict(self._parsed(key, values) for key, values in {**shared, **grid}.items())
        for group in GROUPS:
            if group in swept:
                swept[group] = _unlisted(swept[group])
        # The options that the classes in this grid have, by which a list is told from a sweep.
        options: dict[str, list[Any]] = {}
        for group in OPEN_GROUPS:
            names = [name for name in swept.get(group, []) if not isinstance(name, dict)]
            nodes = [self._composer.compose({group: name}).config[group] for name in names]
            for node in nodes or [config[group]]:
                for option, value in node.items():
                    options.setdefault(f"{group}.{option}", []).append(value)
        return joined(
            self._axis(key, values if _takes_list(key, options) else _unlisted(values))
            for key, values in swept.items()
        )

    def _case(self, case: Any) -> Case:
        """Return one entry of `cases`, checked and parsed."""
        when = case.get("when") if isinstance(case, dict) else None
        if not (isinstance(when, dict) and when.keys() <= set(GROUPS) and [] not in when.values()):
            raise InputError(
                f"cases must be a list of {{when: {{GROUP: names}}, key: value}}, "
                f"but has {quote(case)}"
            )
        grid = case.get("sweep", {})
        if not (
            isinstance(grid, dict) and all(isinstance(v, list | str) and v for v in grid.values())
        ):
            raise InputError(f"a case's sweep must be {{key: [values]}}, but is {quote(grid)}")
        values = [
            self._parsed(key, value) if key == "seed" else (key, [value])
            for key, value in case.items()
            if key not in ("when", "sweep")
        ]
        sweep = [(k, v) if isinstance(v, list) else self._parsed(k, v) for k, v in grid.items()]
        return Case(
            {group: self._names(group, names) for group, names in when.items()},
            joined(self._axis(*each) for each in values),
            joined(self._axis(*each) for each in sweep),
        )

    def _names(self, group: str, names: Any) -> list[str]:
        listed = self._parsed(group, names)[1] if isinstance(names, str) else _unlisted([names])
        return list(map(str, listed))

    def _parsed(self, key: str, values: Any) -> tuple[str, list[Any]]:
        """Return the key and the values of a grid's entry.

        Text is read as on the command line.
        """
        if key == "system" and isinstance(values, list):  # Paths bypass Hydra's grammar.
            return key, [values]
        text = values if isinstance(values, str) else spell_value(values)
        with about(self._file or "sweep"):
            return parse_override(f"{key}={text}", self._composer.loader)

    def _axis(self, key: str, values: list[Any]) -> Axes:
        """Return the axis of a grid's entry, and refuse an entry that would nest grids."""
        is_nested = key in GRIDS
        if key == "experiment":
            inner = [self._composer.compose({key: name}).config for name in values]
            own, usual = (self._composer.compose({key: name}).config for name in (self.name, None))
            is_nested = any(config[grid] for config in inner for grid in GRIDS)
            is_nested |= any(own[name] != usual[name] for name in own if name not in GRIDS)
        if is_nested:
            raise InputError(
                f"{self._file or 'sweep'}: a grid or a case cannot set {key}. To build on another "
                "preset, name it under defaults"
            )
        return axis(key, values)


def _hydras_own_keys(hydra: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a preset says under `hydra:`, as entries to add to each grid."""
    if hydra["runtime"]["choices"]["hydra/sweeper"] != "basic":
        raise InputError("hydra/sweeper must be basic: mnlqr runs grids only")
    if hydra["callbacks"] or hydra["job"]["env_set"]:
        raise InputError("hydra.callbacks and hydra.job.env_set are not supported: remove them")
    shared = dict(hydra["sweeper"].get("params") or {})
    for node, hydras_default in (("run", "outputs/"), ("sweep", "multirun/")):
        if hydra[node]["dir"] != hydras_default + "${now:%Y-%m-%d}/${now:%H-%M-%S}":
            shared["output_dir"] = str(hydra[node]["dir"])
    return shared


def _takes_list(key: str, options: Mapping[str, list[Any]]) -> bool:
    """Return whether a list is one value of this key.

    For any other key, a YAML list is a sweep.
    """
    key = key.lstrip("+")
    if key in options:
        return not all(isinstance(value, int | float | str) for value in options[key])
    return not (key in KEYS and KEYS[key].kind in (int, float, str))


def _unlisted(values: list[Any]) -> list[Any]:
    """Return the entries of the one list that `values` holds, or else `values`."""
    is_list = len(values) == 1 and isinstance(values[0], list) and values[0]
    return list(values[0]) if is_list else values


def _of_groups(grid: Axes) -> Axes:
    return {keys: each for keys, each in grid.items() if set(keys.split()) & set(GROUPS)}


def _is_path(name: str) -> bool:
    return "." in name or "/" in name
