"""Choosing among the values of tuned keys, by how they did on the even seeds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.experiments.report.statistics import median


class Trial(NamedTuple):
    swept: dict[str, Any]
    finals: Array  # for each seed; lower is better


class Choice(NamedTuple):
    number: int
    values: dict[str, Any]  # of the keys that made a difference to this method
    at_edge: tuple[str, ...]


def choose_trial(trials: Sequence[Trial], keys: Sequence[str]) -> Choice:
    """The least median wins. Of equal ones, as when they are infinite, that with fewer failures."""
    ratings = [(median(trial.finals), np.isinf(trial.finals).mean()) for trial in trials]
    number = ratings.index(min(ratings))
    if all(np.array_equal(trial.finals, trials[0].finals) for trial in trials):
        return Choice(number, {}, ())

    values, at_edge = {}, []
    for key in keys:
        tried, chosen = [trial.swept[key] for trial in trials], trials[number].swept[key]
        distinct = len(set(map(repr, tried)))
        if distinct > 1:
            values[key] = chosen
        if distinct > 2 and type(chosen) in (int, float) and chosen in (min(tried), max(tried)):
            at_edge.append(key)
    return Choice(number, values, tuple(at_edge))
