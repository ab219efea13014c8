"""What `tune=[KEY,...]` asks of a sweep. The choice itself is made when the results are read."""

import logging
from collections.abc import Sequence
from typing import Any

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.store.plan import Point, unequal_trials

log = logging.getLogger(__name__)

LEAST_SEEDS = 2  # even ones, and as many odd ones

_NOT_TUNABLE = ("system", "method", "seed", "iterations", "experiment", "observers")


def has_enough_seeds(seeds: Sequence[int]) -> bool:
    odd = sum(seed % 2 for seed in seeds)
    return min(odd, len(seeds) - odd) >= LEAST_SEEDS


def tuned_keys(asked: Any, points: Sequence[Point], is_typed: bool) -> list[str]:
    """The keys, checked. Those of a preset give way to overrides that leave no room for them."""
    keys = [asked] if isinstance(asked, str) else asked or []
    if not isinstance(keys, list) or not all(isinstance(key, str) for key in keys):
        raise InputError(
            f"tune must be a list of keys, as in 'tune=[method.eta]', not {quote(asked)}"
        )
    swept = [key for key in points[0].swept if _is_tunable(key)]
    if keys and not all(has_enough_seeds(point.seeds) for point in points):
        problem = (
            f"tune chooses on the even seeds and shows the odd ones, so it needs {LEAST_SEEDS} of "
            "each at least: give 'seed=range(20)'"
        )
        if is_typed:
            raise InputError(problem)
        log.warning(f"Nothing is tuned: {problem}.")
        return []
    for key in keys:
        if not _is_tunable(key):
            raise InputError(f"tune: {quote(key)} is what is compared, and cannot be tuned")
        if is_typed and key not in swept:
            hint = f"the sweep has {', '.join(swept)}" if swept else f"as in {key}=A,B"
            raise InputError(f"tune: {quote(key)} is not swept. Give it several values; {hint}")
    keys = [key for key in dict.fromkeys(keys) if key in swept]
    if unequal := unequal_trials(points, keys):
        raise InputError(
            f"tune cannot choose: {unequal}. Give them equal budgets, or do not tune it"
        )
    return keys


def _is_tunable(key: str) -> bool:
    return key not in _NOT_TUNABLE and (not key.startswith("system.") or key == "system.K0")
