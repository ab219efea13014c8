"""The processor time of a learner's updates, for the metric `seconds`."""

from time import thread_time
from typing import Any, cast

import numpy as np

from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.methods.base import Learner, State
from mnlqr_cli.methods.single import update_seeds

SECONDS = "seconds"  # the metric
TIME_SO_FAR = "the time of its updates"  # an entry of the stored state, which no learner sees


def timed_update(learner: Learner, state: State, batch: Batch) -> State:
    """Return the learner's update, with each seed's share of its time added to the time so far.

    A batch simulates as it is asked, and shares its answers among the learners. So the time within
    its calls does not count.
    """
    own = {key: value for key, value in state.items() if key != TIME_SO_FAR}
    metered = _Metered(batch)
    began = thread_time()
    update = update_seeds(learner, own, cast(Batch, metered))
    seconds = max(thread_time() - began - metered.seconds, 0.0)
    if not isinstance(update, dict):
        return update
    return update | {TIME_SO_FAR: time_so_far(state) + seconds / len(state["gain"])}


def time_so_far(state: State) -> np.ndarray:
    """Return the metric: the seconds of each seed."""
    return state.get(TIME_SO_FAR, np.zeros(len(state["gain"])))


class _Metered:
    """A batch that counts the time within its calls."""

    def __init__(self, batch: Any, whole: "_Metered | None" = None) -> None:
        """Wrap a batch. The time of one seed's batch counts for the `whole` one."""
        self._batch = batch
        self._whole = whole or self
        self.seconds = 0.0

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._batch, name)
        if not callable(member):
            return member

        def call(*arguments: Any, **keywords: Any) -> Any:
            began = thread_time()
            try:
                answer = member(*arguments, **keywords)
                return _Metered(answer, self) if name == "of_seed" else answer
            finally:
                self._whole.seconds += thread_time() - began

        return call
