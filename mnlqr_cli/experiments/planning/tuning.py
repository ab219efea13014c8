"""What `tune=[KEY,...]` asks of a sweep. The choice itself is made when the results are read."""

import logging
from collections.abc import Sequence
from typing import Any

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.experiments.config.schema import names_in
from mnlqr_cli.experiments.store.plan import Point, unequal_trials

log = logging.getLogger(__name__)

LEAST_SEEDS = 2  # even ones, and as many odd ones

_NOT_TUNABLE = ("system", "method", "seed", "iterations", "experiment", "observers", "metrics")


def has_enough_seeds(seeds: Sequence[int]) -> bool:
    """Return whether there are enough even seeds to choose on, and odd ones to report on."""
    odd = sum(seed % 2 for seed in seeds)
    return min(odd, len(seeds) - odd) >= LEAST_SEEDS


def tuned_keys(asked: Any, points: Sequence[Point], is_typed: bool) -> list[str]:
    """Return the keys to tune, after checking that the sweep allows it.

    A preset may ask to tune a key that the user's overrides have fixed, or with too few seeds. Such
    a key is left untuned. If the user has typed `tune=`, the same case is an error.
    """
    keys = names_in("tune", asked)
    swept = [key for key in points[0].swept if _is_tunable(key)]
    if keys and not all(has_enough_seeds(point.seeds) for point in points):
        problem = (
            f"tune chooses on the even seeds and shows the odd ones, so it needs {LEAST_SEEDS} of "
            'each at least: give "seed=range(20)"'
        )
        if is_typed:
            raise InputError(problem)
        log.warning(f"Nothing is tuned: {problem}.")
        return []
    for key in keys:
        if not _is_tunable(key):
            raise InputError(
                f"tune: {quote(key)} is compared, and cannot be tuned. Tune an option of a method "
                "or of its data"
            )
        if is_typed and key not in swept:
            hint = f"the sweep has {', '.join(swept)}" if swept else f"as in {key}=A,B"
            raise InputError(f"tune: {quote(key)} is not swept. Give it several values; {hint}")
    keys = [key for key in keys if key in swept]
    if unequal := unequal_trials(points, keys):
        raise InputError(
            f"tune cannot choose: {unequal}. Give them equal budgets, or do not tune it"
        )
    return keys


def _is_tunable(key: str) -> bool:
    """Return whether a key is a setting of a method.

    The keys of the plant are not: they describe the problem that a method is given.
    """
    is_of_plant = key.startswith(("system.", "simulator")) and key != "system.K0"
    return key not in _NOT_TUNABLE and not is_of_plant
