"""Composing configs with Hydra.

Composing takes a tenth of a second, so Hydra is asked once for each choice of groups. Plain values
are then set on a plain copy, and the result is typed by `schema`.
"""

import copy
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mnlqr_cli.core.data.settings import MODES, OPTIONAL_KEYS
from mnlqr_cli.errors import InputError, about, quote, unknown
from mnlqr_cli.experiments.config.schema import (
    GRIDS,
    GROUPS,
    KEYS,
    OPEN_GROUPS,
    check_names,
    checked_config,
)
from mnlqr_cli.experiments.config.sources import MAX_REPEATED, REPORT, Given, Loader, borrowed_hydra

SPLICED_FROM = 8  # compositions: for fewer, composing the system apart would not pay
DEEPEST_INTERPOLATION = 20  # levels that are followed. OmegaConf itself finds the cycles
_EXTRAS = {"joblib": "joblib", "submitit_slurm": "slurm", "submitit_local": "slurm"}

Node = dict[str, Any]  # of plain values, with ${...} left as it is
_BUILT_IN: dict[tuple[str, ...], tuple[Node, Node]] = {}  # conf/ never changes, so all share these


@dataclass(frozen=True)
class Composed:
    """One composed config, with the choice in each group and Hydra's own settings.

    `raw_method` is the method's node before its `${...}` are resolved.
    """

    config: dict[str, Any]  # resolved and typed, without Hydra's own node
    choices: dict[str, Any]  # the option taken in each group
    hydra: dict[str, Any]  # that node, unresolved
    raw_method: dict[str, Any]  # with ${...} left as it is


class Composer:
    """Composes configs with Hydra, and remembers each so that a sweep composes it once."""

    def __init__(self, config_dir: Path | None = None, given: Given | None = None) -> None:
        if config_dir is not None and not config_dir.is_dir():
            raise InputError(f"--config-dir {config_dir}: no such folder")
        self.config_dir = config_dir.resolve() if config_dir else None
        self.loader = Loader(self.config_dir, given)
        self._composed = {} if config_dir or given else _BUILT_IN
        self._options: dict[str, list[str]] = {}
        self._began = datetime.now()

    def options(self, group: str) -> list[str]:
        """Return the names that can be chosen in a group, such as "system"."""
        if group not in self._options:
            self._options[group] = self.loader.get_group_options(group)
        return self._options[group]

    def compose(self, assignment: Mapping[str, Any], with_grids: bool = True) -> Composed:
        """Return the config that some assignments of keys give.

        A preset's grids are slow to copy, so a sweep's point leaves them out with
        `with_grids=False`.
        """
        groups = {key: value for key, value in assignment.items() if _is_for_hydra(key)}
        job, hydra = (not with_grids and self._spliced(groups)) or self._compose_groups(groups)
        choices = {group: hydra["runtime"]["choices"].get(group) for group in GROUPS}
        job = copy.deepcopy(job if with_grids else _without_grids(job))
        for key, value in assignment.items():
            if key not in groups and (with_grids or key not in GRIDS):
                _set(job, key, value, choices)
        return Composed(checked_config(_resolved(job, self._began)), choices, hydra, job["method"])

    def method(self, name: str) -> dict[str, Any]:
        """Return a method's `_target_` and its default options."""
        return dict(self.compose({"method": name}).config["method"])

    def report(self, preset: str) -> tuple[Path, Any] | None:
        """Return a preset's report with its file. If it has none, that of a preset it builds on."""
        loader = Loader(self.config_dir)  # A new loader lists only the files of this preset.
        with _explained():
            loader.load_configuration("config", [self._spell("experiment", preset)], RunMode.RUN)
        for path, document in loader.documents.items():
            if "experiment" in path.parts[:-1] and REPORT in document:
                return path, document[REPORT]
        return None

    def outline(self, assignment: Mapping[str, Any]) -> tuple[dict[str, Any], Node]:
        """Return the choice in each group, and the config before any value is set.

        This is much cheaper than `compose`.
        """
        groups = {k: v for k, v in assignment.items() if _is_for_hydra(k) and k != "system"}
        job, hydra = self._compose_groups(groups)
        chosen = {group: hydra["runtime"]["choices"].get(group) for group in GROUPS}
        return chosen | {"system": assignment.get("system", chosen["system"])}, job

    def _compose_groups(self, groups: Mapping[str, Any]) -> tuple[Node, Node]:
        """Return the job's config and Hydra's own, for one choice in each group."""
        overrides = tuple(filter(None, (self._spell(*item) for item in groups.items())))
        if overrides not in self._composed:
            with _explained():
                config = self.loader.load_configuration("config", list(overrides), RunMode.RUN)
            job: Any = OmegaConf.to_container(config)
            hydra = job.pop("hydra")
            with about(" ".join(overrides)):
                check_names(job)
            self._composed[overrides] = job, hydra
        return self._composed[overrides]

    def _spliced(self, groups: Mapping[str, Any]) -> tuple[Node, Node] | None:
        """Compose the system and the other groups apart, and return the joined configs.

        A sweep of many systems then needs one composition for each system, and not one for each
        combination. Return None if one part sets a key of the other.
        """
        others = {key: value for key, value in groups.items() if key != "system"}
        if "system" not in groups or len(self._composed) < SPLICED_FROM:
            return None
        default, _ = self._compose_groups({})
        job, hydra = self._compose_groups(others)
        alone, _ = self._compose_groups({"system": groups["system"]})
        usual, rest, own = map(_without_grids, (default, job, alone))
        if rest["system"] != usual["system"] or own | {"system": 0} != usual | {"system": 0}:
            return None
        choices = hydra["runtime"]["choices"] | {"system": groups["system"]}
        job = rest | {"system": own["system"]}
        return job, hydra | {"runtime": hydra["runtime"] | {"choices": choices}}

    def _spell(self, key: str, value: Any) -> str:
        """Return the override that gives a key this value, and refuse an unknown choice."""
        name = key.lstrip("+")
        if name == "experiment" and value in (None, "none"):
            return ""
        if name in GROUPS or name == "hydra/launcher":
            if value not in self.options(name):
                if name == "hydra/launcher" and value in _EXTRAS:
                    raise InputError(
                        f'{name}={value} needs the extra: pip install ".[{_EXTRAS[value]}]"'
                    )
                raise unknown(name, str(value), self.options(name))
            return f"{name}={value}"
        return f"{key}={spell_value(value)}"


def _is_for_hydra(key: str) -> bool:
    return key in GROUPS or key.lstrip("+").startswith(("hydra/", "hydra."))


def _without_grids(job: Node) -> Node:
    return {key: value for key, value in job.items() if key not in GRIDS}


def spell_value(value: Any) -> str:
    """Return a value as it is written in one of Hydra's overrides."""
    if isinstance(value, list):
        return f"[{','.join(map(spell_value, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{spell_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str):
        escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), value)
        return f"'{escaped}'"
    return json.dumps(value)


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested mappings as one mapping with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        name = f"{prefix}{key}"
        flat |= flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat


def _set(job: Node, key: str, value: Any, choices: Mapping[str, Any]) -> None:
    """Set a dotted key in the job's config, and refuse a key that it does not have."""
    name = key.lstrip("+")
    group = name.partition(".")[0]
    known = flatten(job)
    # A data file may leave out the optional keys of its mode.
    mode = MODES.get(str(job["data"].get("mode")))
    optional = [key for key in OPTIONAL_KEYS if mode is None or key in mode.keys]
    is_optional = name in [f"data.{key}" for key in optional]
    adds = (name != key and group in OPEN_GROUPS) or is_optional
    dotted = f"{name}."
    is_known = any(dotted.startswith(f"{k}.") or k.startswith(dotted) for k in known)
    if not (adds or is_known or name in job):
        raise _unknown_key(name, job, choices)
    *parents, last = name.split(".")
    node: Any = job
    try:
        for part in parents:
            node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
        place = int(last) if isinstance(node, list) else last
        node[place] = _merged(node[place], value) if is_known else value
    except (LookupError, ValueError, TypeError, AttributeError):
        raise InputError(f"cannot set {name}: there is no such entry") from None


def _unknown_key(name: str, job: Node, choices: Mapping[str, Any]) -> InputError:
    """Return the error for a key that the job's config lacks, with the likeliest fix."""
    group = name.partition(".")[0]
    if group in OPEN_GROUPS:
        options = ", ".join(option for option in job[group] if option != "_target_")
        return InputError(
            f"unknown key {quote(name)}: the {group} {choices[group]} has {options or 'no options'}"
        )
    if name in KEYS and name.startswith("data."):
        own = ", ".join(f"data.{key}" for key in job["data"] if key != "mode")
        own = own or "no keys: for data, give data=off_policy or data=fixed too"
        return InputError(f"{name} is not a key of data={job['data']['mode']}, which has {own}")
    known = flatten(job)
    # A bare name, such as M for data.M, is the commonest slip.
    nested = [key for key in known if key.lower().endswith(f".{name.lower()}")]
    if nested:
        return InputError(f"unknown key {quote(name)}: did you mean '{nested[0]}'?")
    return unknown("key", name, [*GROUPS, *(key for key in known if "system." not in key)])


def _merged(old: Any, new: Any) -> Any:
    """Return `new`, or the two merged key by key if both are mappings."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return copy.deepcopy(new)
    return old | {key: _merged(old.get(key), value) for key, value in new.items()}


def _resolved(job: Node, now: datetime) -> Any:
    """Return the config with each `${...}` resolved, and refuse a missing value, `???`.

    OmegaConf is slow, so a config that holds neither is returned as it is.
    """
    if not re.search(r"\$\{|\?\?\?", str(job)):
        return job
    _check_interpolations(job)
    with _explained():
        # ${now:...} is the same at every point of a sweep, however long they take to compose.
        OmegaConf.register_new_resolver("now", lambda form: now.strftime(form), replace=True)
        return OmegaConf.to_container(OmegaConf.create(job), resolve=True, throw_on_missing=True)


def _check_interpolations(config: Any) -> None:
    """Refuse a config whose `${...}` would expand beyond `MAX_REPEATED` characters.

    Like YAML's aliases, interpolations can repeat a value exponentially often. The size of each is
    bounded by the largest node of that name.
    """
    nodes: dict[str, list[str]] = {}
    pending = [config]
    while pending:
        node = pending.pop()
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            if isinstance(child, list | dict):
                pending.append(child)
            if isinstance(child, list | dict | str):
                nodes.setdefault(str(key), []).append(str(child))
    budget = MAX_REPEATED
    texts = [str(config)]
    for _ in range(DEEPEST_INTERPOLATION):
        names = [name for text in texts for name in re.findall(r"\$\{[^{}]*?(\w+)\]?\s*\}", text)]
        texts = [max(nodes.get(name, ["0"]), key=len) for name in names]
        budget -= sum(map(len, texts))
        if budget < 0:
            raise InputError(f"the config's ${{...}} expand to over {MAX_REPEATED:,} characters")


@contextmanager
def _explained() -> Iterator[None]:
    """Run this block with Hydra borrowed, and turn Hydra's errors into short messages."""
    try:
        with borrowed_hydra():
            yield
    except InputError:
        raise
    except RecursionError:
        raise InputError("the config is nested too deeply, or refers to itself") from None
    except (HydraException, OmegaConfBaseException, ValueError, TypeError) as error:
        cause = error.__cause__ or error
        key = getattr(cause, "full_key", None)
        gist = " ".join(str(cause).partition("full_key")[0].partition("\n\n")[0].split())[:300]
        raise InputError(f"{key + ': ' if key else ''}{gist}") from None
