"""Overrides in Hydra's syntax, as the axes of a sweep. A plain override is an axis of one value."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Override, RangeSweep
from hydra.errors import HydraException

from mnlqr_cli.errors import InputError, about, first_line, quote
from mnlqr_cli.experiments.config.schema import GROUPS, MAX_SEEDS, OPEN_GROUPS, check_seeds
from mnlqr_cli.support.files.documents import check_depth

MAX_POINTS = 10_000
ROUNDING = 1e-9  # of a step: a range whose last value is this near to its stop ends before it
DIGITS = 13  # after the first, to which the values of a range are rounded

Assignment = dict[str, Any]  # values by key. A key keeps its + only where that adds something.
Axes = dict[str, list[Assignment]]  # the alternatives of each axis, under the keys that they set

_ALIASES = {"hydra.run.dir": "output_dir", "hydra.sweep.dir": "output_dir"}
_OF_THE_WHOLE_RUN = ("output_dir", "threads", "seeds_per_job", "hydra", "tune")


def parse_overrides(overrides: Iterable[str], loader: ConfigLoader) -> Axes:
    """Return the axes of the sweep that some overrides describe."""
    return joined(axis(*parse_override(text, loader)) for text in overrides)


def axis(key: str, values: list[Any]) -> Axes:
    """Return the axis that sweeps one key over some values.

    A mapping such as `data={M:1,T:2}` sets data.M and data.T together. All seeds form one value,
    since they run side by side.
    """
    key = _ALIASES.get(key, key)
    if key == "seed":
        values = [check_seeds(values[0] if len(values) == 1 else values)]
    if key == "system":  # A file may have a number for its name.
        values = [value if isinstance(value, dict) else str(value) for value in values]
    if len(values) > 1 and key.lstrip("+").startswith(_OF_THE_WHOLE_RUN):
        raise InputError(f"{key} holds for the whole run and cannot be swept")
    alternatives = [
        {f"{key}.{name}": entry for name, entry in value.items()}
        if key in GROUPS and isinstance(value, dict)
        else {key: value}
        for value in values
    ]
    keys = {key.lstrip("+") for alternative in alternatives for key in alternative}
    return {" ".join(sorted(keys)): alternatives}


def joined(parts: Iterable[Axes]) -> Axes:
    """Return several sets of axes as one.

    A later axis replaces an earlier one with the same keys. Where two share only some keys, the
    later one's values win.
    """
    axes: Axes = {}
    for part in parts:
        for keys, alternatives in part.items():
            if " " in keys or any(keys in other.split() for other in axes if other != keys):
                axes.pop(keys, None)  # The later axis moves to the end, so that it wins.
            axes[keys] = alternatives
    return axes


def combinations(axes: Axes, given: Iterable[str] = ()) -> Iterator[Assignment]:
    """Yield each way to take one alternative from each axis, without the keys in `given`."""
    taken = {key.lstrip("+") for key in given}
    free = [each for keys, each in axes.items() if not taken.issuperset(keys.split())]
    check_count(math.prod(map(len, free)))
    for chosen in itertools.product(*free):
        pairs = (pair for alternative in chosen for pair in alternative.items())
        yield {key: value for key, value in pairs if key.lstrip("+") not in taken}


def check_count(points: int) -> None:
    """Refuse a sweep of more than `MAX_POINTS` config points."""
    if points > MAX_POINTS:
        raise InputError(f"the sweep has {points:,} config points; the limit is {MAX_POINTS:,}")


def parse_override(text: str, loader: ConfigLoader) -> tuple[str, list[Any]]:
    """Return the key of an override, and the list of its values."""
    key, equals, value = text.partition("=")
    name = key.lstrip("+")
    can_add = name.startswith((*(f"{group}." for group in OPEN_GROUPS), "hydra.launcher."))
    key = key if can_add else _ALIASES.get(name, name)
    if not equals or key.startswith("~"):
        raise InputError(f"{quote(text)} is not an override: write KEY=VALUE, such as method=pi")
    # Paths may hold what Hydra's grammar refuses: spaces, accents, brackets, backslashes.
    if key == "output_dir" and value != "null":
        return key, [_unquote(value)]
    if key == "system" and not value.startswith(("glob(", "choice(", "{")):
        whole = _unquote(value)
        return key, [whole] if _is_file(whole) else [_unquote(v.strip()) for v in value.split(",")]
    if key.startswith("system.") and ";" in value:  # MATLAB's [1 2; 3 4]
        return key, [_unquote(value)]
    try:
        override = _parser(loader, key).parse_overrides([text])[0]
        values = _values(override) if override.is_sweep_override() else [override.value()]
        with about(key):
            check_depth(values)
        return key, values
    except (HydraException, ArithmeticError, AssertionError, RecursionError, ValueError) as error:
        for cause in (error, error.__cause__, getattr(error.__cause__, "__cause__", None)):
            if isinstance(cause, InputError):  # Hydra wraps what a function of the grammar raises.
                raise cause from None
        raise InputError(
            f"cannot read the override {quote(text)} ({first_line(error)}). "
            'Write KEY=VALUE, KEY=A,B or "KEY=range(N)"'
        ) from None


def _values(override: Override) -> list[Any]:
    """Return the values of an override that sweeps."""
    key = override.key_or_group
    if not (override.is_choice_sweep() or override.is_range_sweep()):
        raise InputError(f'{key}: list the values, as in {key}=A,B or "{key}=range(N)"')
    if not override.is_range_sweep():
        return list(override.sweep_iterator(Override._convert_value)) or _refuse_count(key)
    return _of_range(override.value(), key)


def _parser(loader: ConfigLoader, key: str) -> OverridesParser:
    """Return Hydra's parser, with `logspace`.

    Hydra sorts a range by swapping its ends, which gives other values. So it is listed first.
    """
    parser = OverridesParser.create(loader)
    parser.functions.register("logspace", partial(_logspace, key))
    sort = parser.functions.functions["sort"]

    def listed(value: Any) -> Any:
        if not isinstance(value, RangeSweep):
            return value
        return ChoiceSweep(list=_of_range(value, key), tags=value.tags)

    parser.functions.functions["sort"] = lambda *values, **named: sort(
        *map(listed, values), **{name: listed(value) for name, value in named.items()}
    )
    return parser


def _logspace(
    key: str, start: Any, stop: Any, num: Any = 50, endpoint: Any = True, base: Any = 10.0
) -> ChoiceSweep:
    """Return NumPy's values. A whole power of ten is exactly the number that one would type."""
    are_numbers = all(type(number) in (int, float) for number in (start, stop, base))
    if not (are_numbers and type(num) is int and type(endpoint) is bool and base > 0):
        raise InputError(
            f"{key}: write logspace(FIRST EXPONENT,LAST EXPONENT,COUNT), as in "
            f'"{key}=logspace(-1,3,5)"'
        )
    if not 0 < num <= MAX_SEEDS:
        _refuse_count(key)
    with np.errstate(all="ignore"):
        exponents = np.linspace(start, stop, num, endpoint).tolist()
        values = np.logspace(start, stop, num, endpoint, base).tolist()
    if not all(0 < value < math.inf for value in values):
        raise InputError(f"{key}: logspace takes exponents, and these are too large: 3 means 1000")
    for place, exponent in enumerate(exponents):
        if base == 10 and exponent.is_integer():
            values[place] = float(f"1e{exponent:.0f}")
    return ChoiceSweep(list=values)


def _of_range(sweep: Any, key: str) -> list[Any]:
    """Return the values of a range, as one would type them."""
    start, stop, step = sweep.start, sweep.stop, sweep.step
    if all(isinstance(number, int) for number in (start, stop, step)):
        whole = range(int(start), int(stop), int(step))
        return list(whole) if whole and not whole[MAX_SEEDS:] else _refuse_count(key)
    # Hydra adds up floats, so that its range(0.1,0.4,0.1) holds 0.30000000000000004.
    count = math.ceil((stop - start) / step - ROUNDING)
    if not 0 < count <= MAX_SEEDS:
        _refuse_count(key)
    digits = DIGITS - math.floor(math.log10(max(abs(start), abs(stop))))
    return [round(float(start + index * step), digits) + 0.0 for index in range(count)]


def _refuse_count(key: str) -> NoReturn:
    raise InputError(f"the sweep of {key} must have from 1 to {MAX_SEEDS:,} values")


def _unquote(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] in "'\"" else value


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except OSError:
        return False
