"""The points of a sweep as Hydra composes them, and the columns that tell them apart."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mnlqr_cli.core.catalog.loading import is_system_file
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.config.compose import Composed, Composer, spell_value
from mnlqr_cli.experiments.config.overrides import (
    MAX_POINTS,
    Assignment,
    Axes,
    check_count,
    combinations,
)
from mnlqr_cli.experiments.config.presets import Preset
from mnlqr_cli.experiments.config.schema import GRIDS, GROUPS, OPEN_GROUPS, check_seeds
from mnlqr_cli.experiments.learning.building import learner_class
from mnlqr_cli.experiments.learning.code.loading import users_code
from mnlqr_cli.experiments.learning.hooks import needs_system
from mnlqr_cli.experiments.planning.tuning import has_enough_seeds

EXACT_IN_FLOAT = 2**53  # Larger whole numbers can round to the same float.


@dataclass(frozen=True)
class Variant:
    """A config point, not yet checked."""

    assignment: Assignment  # the overrides that made it, without the seeds
    composed: Composed
    seeds: list[int]
    is_of_built_in_preset: bool

    def value(self, key: str) -> Any:
        """Return the value of a dotted key, or the choice in a group."""
        if key.partition(".")[0] == "system" and key in self.assignment:
            return self.assignment[key]
        if key in GROUPS:
            return self.composed.choices[key]
        node: Any = self.composed.config
        for part in key.split("."):
            if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
                node = node[int(part)]
            else:
                node = node.get(part) if isinstance(node, dict) else None
        return node


def variants_of(axes: Axes, composer: Composer) -> list[Variant]:
    """Return the variants of the command line's grid, crossed with the preset's grids.

    A key that the command line sets is left out of the preset's grids.
    """
    maker = _Maker(composer)
    variants = list(itertools.islice(maker.variants(axes), MAX_POINTS + 1))
    check_count(len(variants))
    maker.check_all_was_used(axes)
    return variants


def swept_values(variants: list[Variant]) -> list[dict[str, Any]]:
    """Return, for each variant, its value of every key that differs among the variants."""
    columns = {}
    for key in dict.fromkeys(key for variant in variants for key in variant.assignment):
        if len({repr(variant.assignment.get(key, ...)) for variant in variants}) > 1:
            columns[key] = _one_type([variant.value(key) for variant in variants])
    return [{key: values[i] for key, values in columns.items()} for i in range(len(variants))]


def is_literal(key: str, value: Any) -> bool:
    """Return whether a value bypasses Hydra, which would read a `${...}` in it.

    That holds for paths and for a system's entries.
    """
    if key == "output_dir":
        return isinstance(value, str) and "${" not in value
    return key.startswith("system.")


class _Maker:
    """Composes the variants of a sweep, and notes which overrides they have used."""

    def __init__(self, composer: Composer) -> None:
        self._composer = composer
        self._presets: dict[str, Preset] = {}
        self._used: set[str] = set()
        self._foreign: dict[str, Assignment] = {}  # for each option, a point whose class lacks it
        self._needing: dict[str, bool] = {}  # by import path, whether a method needs the system

    def variants(self, axes: Axes) -> Iterator[Variant]:
        """Yield the variants of the axes, with what their presets add."""
        for typed in combinations(axes):
            base = self._compose(typed, self._lacking(typed), with_grids=True)
            same = repr([base.choices["experiment"], *(base.config[key] for key in GRIDS)])
            if same not in self._presets:
                self._presets[same] = Preset(base, self._composer)
            preset = self._presets[same]

            def can_sweep(point: Assignment, config: Any = base.config) -> bool:
                """Return whether the cases' sweeps apply. Tuned ones need enough seeds."""
                seeds = point.get("seed") or check_seeds(config["seed"])
                return not config["tune"] or has_enough_seeds(seeds)

            for added in preset.points(typed, can_sweep):
                # Our presets may name options that a user's method of the same name lacks.
                asked = typed if preset.is_built_in else added | typed
                yield self._variant(added | typed, asked, base, preset)

    def check_all_was_used(self, axes: Axes) -> None:
        """Refuse an override that applies to no variant, as an option that no method has."""
        for key, assignment in self._foreign.items():
            if key not in self._used:  # This fails, and names the class's own options.
                self._compose(assignment, self._lacking(assignment) - {key}, with_grids=False)
        for preset in self._presets.values():
            preset.check_cases(key for keys in axes for key in keys.split())

    def _variant(
        self, assignment: Assignment, asked: Assignment, base: Composed, preset: Preset
    ) -> Variant:
        """Return the variant of an assignment, and note which of its keys were used."""
        lacking = self._lacking(assignment)
        self._used |= assignment.keys() - lacking
        self._foreign = dict.fromkeys(lacking & asked.keys(), assignment) | self._foreign
        composed = self._compose(assignment, lacking, with_grids=False)
        composed.config.update({key: base.config[key] for key in GRIDS})
        plain = {k.lstrip("+"): v for k, v in assignment.items() if k not in lacking}
        seeds = plain.pop("seed", None) or check_seeds(composed.config["seed"])
        return Variant(plain, composed, seeds, preset.is_built_in)

    def _lacking(self, assignment: Assignment) -> set[str]:
        """Return the keys that do not apply to this point.

        An option applies to the classes that have it, and a key of the data to methods with data.
        """
        of_data = {key for key in assignment if key.startswith("data.")}
        lacking = of_data if of_data and self._goes_without_data(assignment) else set()
        options = [key.split(".") for key in assignment if "." in key]
        options = [parts for parts in options if parts[0] in OPEN_GROUPS]
        if not options:
            return lacking
        config = self._composer.outline(assignment)[1]
        return lacking | {".".join(parts) for parts in options if parts[1] not in config[parts[0]]}

    def _goes_without_data(self, assignment: Assignment) -> bool:
        """Return whether the method needs the system, and nothing has chosen data for it."""
        if "data" in assignment or "data.mode" in assignment or assignment.get("observers"):
            return False
        config = self._composer.outline(assignment)[1]
        if not isinstance(config.get("method"), dict) or config["observers"]:
            return False
        target = assignment.get("method._target_", config["method"].get("_target_"))
        if not self._needs_system(str(target)):
            return False
        return bool(config["data"] == self._composer.outline({})[1]["data"])

    def _needs_system(self, target: str) -> bool:
        if target not in self._needing:
            self._needing[target] = False
            # A class that does not load is refused later, with the reason.
            with suppress(InputError), users_code():
                kind = learner_class({"_target_": target}, self._composer.config_dir)
                self._needing[target] = needs_system(kind)
        return self._needing[target]

    def _compose(self, assignment: Assignment, lacking: set[str], with_grids: bool) -> Composed:
        """Return the config of an assignment, without the keys that do not go through Hydra."""
        left_out = {"seed", *lacking, *(k for k, v in assignment.items() if is_literal(k, v))}
        if "system" in assignment and not self._is_config(assignment["system"]):
            left_out.add("system")
        kept = {key: value for key, value in assignment.items() if key not in left_out}
        if self._goes_without_data(assignment):
            kept = {"data": "none"} | kept
        return self._composer.compose(kept, with_grids)

    def _is_config(self, system: Any) -> bool:
        """Return whether `system` names a config of the group.

        Otherwise it is the path of a file.
        """
        return system in self._composer.options("system") and not is_system_file(system)


def _one_type(values: list[Any]) -> list[Any]:
    """Return the values in one type, so that the Parquet files of a sweep can be concatenated."""
    kinds = {type(value) for value in values}
    is_exact = all(abs(value) <= EXACT_IN_FLOAT for value in values if type(value) is int)
    if kinds == {bool} or (kinds == {int} and is_exact):
        return values
    if kinds <= {int, float, type(None)} and is_exact:
        return [math.nan if value is None else float(value) for value in values]
    quoted = list(map(spell_value, values))
    plain = [v if isinstance(v, str) else spell_value(v).replace("'", "") for v in values]
    return plain if len(set(plain)) == len(set(quoted)) else quoted  # as for 1 and '1'
