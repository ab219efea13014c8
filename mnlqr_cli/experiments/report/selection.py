"""`--where`: the results whose config keys have certain values."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mnlqr_cli.errors import InputError, quote, unknown
from mnlqr_cli.experiments.report.names import Words
from mnlqr_cli.experiments.report.results import Result

Where = str | Sequence[str] | Mapping[str, Any] | None  # KEY=A,B as typed, or {KEY: [A, B]}


def selected(results: Sequence[Result], where: Where) -> list[Result]:
    """Return the results that have one of the given values of each key."""
    kept = list(results)
    for key, wanted in _conditions(where).items():
        values = [value_of(result, key) for result in kept]
        if all(value_of(result, key) is None for result in results):
            swept = (key for result in results for key in result.point.swept)
            raise unknown("key for --where", key, dict.fromkeys(["system", "method", *swept]))
        for one in wanted:
            if not any(_is_same(key, value, one) for value in values):
                choices = (Words({}).value(value) for value in values if value is not None)
                raise unknown(f"value of {key} for --where", str(one), dict.fromkeys(choices))
        pairs = zip(kept, values, strict=True)
        kept = [each for each, value in pairs if any(_is_same(key, value, one) for one in wanted)]
    return kept


def value_of(result: Result, key: str) -> Any:
    """Return a result's value of a config key, or None if it has none."""
    if key == "method":
        return result.method
    return result.keys.get(key, result.keys.get("data.mode") if key == "data" else None)


def _conditions(where: Where) -> dict[str, list[Any]]:
    if isinstance(where, Mapping):
        return {
            str(key): list(value) if isinstance(value, list | tuple | set) else [value]
            for key, value in where.items()
        }
    conditions = {}
    for text in [where] if isinstance(where, str) else where or ():
        key, equals, values = text.partition("=")
        if not equals:
            raise InputError(f"--where {quote(text)} must be KEY=VALUE, as in method=ce")
        conditions[key] = [values] if values.startswith("[") else values.split(",")
    return conditions


def _is_same(key: str, stored: Any, wanted: Any) -> bool:
    """Numbers compare as a table prints them, and a system also goes by its file's name."""
    if stored is None:
        return False
    texts = {Words({}).value(stored).replace(" ", "")}
    if key == "system":
        texts.add(Path(stored).name.replace(" ", ""))
    if isinstance(stored, int | float) and not isinstance(stored, bool):
        try:
            return f"{float(wanted):.12g}" == f"{stored:.12g}"
        except (TypeError, ValueError):
            return False
    return Words({}).value(wanted).replace(" ", "") in texts
