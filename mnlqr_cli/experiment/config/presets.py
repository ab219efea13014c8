"""What a preset adds to the command line: its grids, and its values for certain points."""

from collections.abc import Iterator
from typing import Any

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.experiment.config.compose import GROUPS, Composed, Composer, spell_value
from mnlqr_cli.experiment.config.overrides import Axes, parse_overrides
from mnlqr_cli.experiment.config.schema import KEYS
from mnlqr_cli.model.catalog import CONF


def preset_axes(composed: Composed, composer: Composer) -> list[Axes]:
    """The grids under `sweep`, each crossed with Hydra's own `hydra.sweeper.params`."""
    if composed.hydra["runtime"]["choices"]["hydra/sweeper"] != "basic":
        raise InputError("hydra/sweeper must be basic: mnlqr runs grids only")
    shared = dict(composed.hydra["sweeper"].get("params") or {})
    grids = []
    for grid in composed.config["sweep"] or [{}]:
        if not isinstance(grid, dict):
            raise InputError(f"sweep must be a list of {{key: values}}, but has {quote(grid)}")
        overrides = [
            f"{key}={values if isinstance(values, str) else spell_value(values)}"
            for key, values in (shared | grid).items()
        ]
        axes = parse_overrides(overrides, composer.loader)
        if isinstance(grid.get("system"), list) and grid["system"]:  # Paths bypass Hydra's grammar.
            axes["system"] = list(map(str, grid["system"]))
        if "method" in axes:
            axes["method"] = _unlisted("method", axes["method"], [])
        methods = [composer.method(name) for name in axes.get("method", [])]
        methods = methods or [composed.config["method"]]
        grids.append({key: _unlisted(key, values, methods) for key, values in axes.items()})
    return grids


def _unlisted(key: str, values: list[Any], methods: list[dict[str, Any]]) -> list[Any]:
    """A YAML list sweeps a key, unless a list could be that key's own value."""
    group, _, option = key.lstrip("+").partition(".")
    if group == "method" and option:
        own = [method[option] for method in methods if option in method]
        is_scalar = bool(own) and all(isinstance(value, int | float | str) for value in own)
    else:
        is_scalar = key in GROUPS or (key in KEYS and KEYS[key].kind in (int, float, str))
    is_list = len(values) == 1 and isinstance(values[0], list) and values[0]
    return list(values[0]) if is_scalar and is_list else values


def built_in_presets() -> list[str]:
    return [path.stem for path in (CONF / "experiment").glob("*.yaml")]


def case_values(composed: Composed, assignment: dict[str, Any]) -> dict[str, Any]:
    """Those of the `cases` whose `when` names this point's choices. A later case wins."""
    values: dict[str, Any] = {}
    for case in _matching(composed, assignment):
        values |= {key: value for key, value in case.items() if key not in ("when", "sweep")}
    return values


def case_axes(composed: Composed, assignment: dict[str, Any]) -> Axes:
    """The lists under those cases' `sweep`, such as the step sizes of one method."""
    axes: Axes = {}
    for case in _matching(composed, assignment):
        grid = case.get("sweep", {})
        if not (isinstance(grid, dict) and all(isinstance(v, list) and v for v in grid.values())):
            raise InputError(f"a case's sweep must be {{key: [values]}}, but is {quote(grid)}")
        axes |= grid
    return axes


def _matching(composed: Composed, assignment: dict[str, Any]) -> Iterator[dict[str, Any]]:
    choices = composed.choices | {key: assignment[key] for key in GROUPS if key in assignment}
    for case in composed.config["cases"] or ():
        when = case.get("when") if isinstance(case, dict) else None
        if not (isinstance(when, dict) and when.keys() <= set(GROUPS)):
            raise InputError(
                f"cases must be a list of {{when: {{GROUP: names}}, key: value}}, "
                f"but has {quote(case)}"
            )
        if all(
            choices[g] in (names if isinstance(names, list) else [names])
            for g, names in when.items()
        ):
            yield case
