"""A batch as one of its seeds sees it."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.batch import (
    Batch,
    InstrumentedMoments,
    Instruments,
    LaggedMoments,
    LinearMoments,
    Moments,
    RolloutCosts,
    WeightedMoments,
    Weighting,
    transitions_in,
)


class SingleBatch:
    """The new transitions of one seed, for a `SingleLearner`. No array has an axis of seeds.

    A transition is (z, x₊) with z = (x, u). There are n states and m inputs, and d = n + m. Each
    call returns arrays that the learner may keep or change.

    Attributes
    ----------
    count : int
        The number of transitions.
    is_new : bool
        False if the learner has had these very transitions before, as with `data=fixed`.
    linked : int
        The number of transitions that begin where another one ended.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> class Identifying(mnlqr.SingleLearner):
    ...     def update(self, state, batch):
    ...         z, x_next = batch.transitions()
    ...         return {"F": np.linalg.lstsq(z, x_next)[0].T}  # the estimate of [A, B]
    >>> mnlqr.run("iterations=1", method=Identifying).samples.tolist()
    [0, 3000]
    """

    def __init__(self, batch: Any, place: int, answer: Callable[[str], Any]) -> None:
        """Take the seed at `place`. `answer(name)` gives the whole batch's result for all seeds."""
        self._batch = batch
        self._place = place
        self._answer = answer
        self._is_simulated = hasattr(batch, "of_seed")  # If not, it is a log, which is one seed.
        self.count: int = batch.count
        self.is_new: bool = batch.is_new
        self.linked: int = batch.linked

    def transitions(self) -> tuple[Array, Array]:
        """Return z, of the shape (count, d), and x₊, of the shape (count, n)."""
        if not self._is_simulated:
            return _entry(self._answer("transitions"), self._place)
        # One seed's arrays stay in the processor's cache, where those of all seeds would not.
        return transitions_in(self._answer("trajectories")[self._place], self._batch.state_count)

    def linear_moments(self) -> LinearMoments:
        """Return the sums `zz` of zzᵀ, `xz` of x₊zᵀ and `xx` of x₊x₊ᵀ, for least squares."""
        return _entry(self._answer("linear_moments"), self._place)

    def moments(self) -> Moments:
        """Return the sums `G` of ggᵀ and `C` of gyᵀ, with g = svec(zzᵀ) and y = svec(x₊x₊ᵀ)."""
        return _entry(self._answer("moments"), self._place)

    def rollout_costs(self) -> RolloutCosts:
        """Return the sums that a policy gradient needs, as `Batch.rollout_costs` does."""
        return _entry(self._answer("rollout_costs"), self._place)

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments:
        """Return the sums of `Batch.weighted_moments`.

        Parameters
        ----------
        weighting : Weighting
            The weights, with no axis of seeds.
        """
        return self._with_weights("weighted_moments", weighting)

    def lagged_moments(self, weighting: Weighting) -> LaggedMoments:
        """Return the sums of `Batch.lagged_moments`.

        Parameters
        ----------
        weighting : Weighting
            The weights, with no axis of seeds.
        """
        return self._with_weights("lagged_moments", weighting)

    def instrumented_moments(self, instruments: Instruments) -> InstrumentedMoments:
        """Return the sums of `Batch.instrumented_moments`.

        Parameters
        ----------
        instruments : Instruments
            The instruments and their weights, with no axis of seeds.
        """
        return self._with_weights("instrumented_moments", instruments)

    def generator(self) -> np.random.Generator:
        """Return the random generator that belongs to this seed and this iteration."""
        return self._answer("generators")[self._place]  # type: ignore[no-any-return]

    generators = generator  # its name in a `Batch`

    def has_diverged(self) -> bool:
        """Return whether the simulated states have passed 1e30, which ends this seed."""
        return self._is_simulated and bool(self._batch.outcome().diverged[self._place])

    def _with_weights(self, name: str, weights: Weighting | Instruments) -> Any:
        """Return weighted sums.

        Each seed has weights of its own, so only its rollouts are summed.
        """
        alone = self._batch.of_seed(self._place) if self._is_simulated else self._batch
        arrays: Any = [None if each is None else np.asarray(each, float)[None] for each in weights]
        return _entry(getattr(alone, name)(type(weights)(*arrays)), 0)


def single_batches(batch: Batch, seeds: int) -> list[SingleBatch]:
    """Return a batch for each seed. What they are asked is computed once, for all of them."""
    answer = cache(lambda name: getattr(batch, name)())
    return [SingleBatch(batch, place, answer) for place in range(seeds)]


def _entry(answer: Any, place: int) -> Any:
    """Return a copy of one seed's part of an array, or of each array in a tuple."""
    if not isinstance(answer, tuple):
        return answer[place].copy()
    parts = [_entry(each, place) for each in answer]
    return type(answer)(*parts) if hasattr(answer, "_fields") else tuple(parts)
