"""A log's model: its memory, its estimate, and the judge of controllers that they make."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.data.transitions import Transitions
from mnlqr_cli.estimation.design import Nominal, nominal
from mnlqr_cli.fitting.checks import check_excitation
from mnlqr_cli.fitting.echoes import echoing_steps, refitted
from mnlqr_cli.fitting.memory import Memory
from mnlqr_cli.fitting.options import FitOptions
from mnlqr_cli.fitting.regress import Weighted, centred, estimate_of
from mnlqr_cli.fitting.rivals import drift, late_reading, rival_with
from mnlqr_cli.fitting.search import choose_memory
from mnlqr_cli.fitting.series import Series, sample
from mnlqr_cli.fitting.verdict import Judge
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.system import Cost

SEARCHED = 15_000  # transitions on which the memory is chosen
SAMPLE_FLOATS = 5_000_000  # of zzᵀ, over the transitions on which the weights are


@dataclass(frozen=True, eq=False)
class Model:
    series: Series  # the log, or a sample of it
    weighted: Weighted
    has_offset: bool
    best: Nominal
    judge: Judge
    notes: list[str]  # warnings from the search
    reach: int  # how many steps back it could look
    is_simplified: bool = False  # whether it leaves out a filter that removes a slight error


def identify(
    data: Transitions,
    cost: Cost,
    origin: Array | None,
    options: FitOptions,
    on_progress: Callable[[float], None],
) -> Iterator[Model]:
    """Around `origin`, or around an equilibrium if that is None.

    Where a filter removes only a slight error, the model without it comes first.
    """
    size = int(np.clip(SAMPLE_FLOATS / len(cost.H) ** 2, SEARCHED, 200_000))
    series, searched = sample(data, size), sample(data, SEARCHED)
    check_excitation(np.hstack([series.x, series.u]), data)
    tried: dict[tuple[object, ...], tuple[Weighted, bool]] = {}

    def under(memory: Memory, part: Series) -> tuple[Weighted, bool]:
        key = len(part), memory.delays, memory.F.tobytes()
        if key not in tried:
            tried[key] = centred(part, memory, origin, cost.Q)
        return tried[key]

    delay = max(options.delay, 0) if isinstance(options.delay, int) else None
    choice = choose_memory(
        searched,
        lambda memory: under(memory, searched)[0].weights,
        options.memory,
        delay,
        on_progress,
    )

    def model(memory: Memory, others: list[Memory]) -> Model:
        if steps := echoing_steps(searched, under(memory, searched)[0]):
            wider = under(memory.with_inputs(steps), searched)[0]
            memory = refitted(memory, searched, wider).with_inputs(steps)
        weighted, has_offset = under(memory, series)
        estimate = estimate_of(data, weighted, has_offset)
        best = nominal(estimate, cost)
        if memory.order and not best.stabilizes[0]:
            # A filter's misfit comes in bursts, and looks like noise that no gain could stand.
            # The log is bounded, so design without it. The verdict still allows for it.
            best = nominal(replace(estimate, W=0 * estimate.W), cost, match=False)
        rivals = [rival_with(other, series, weighted, _in_words(other)) for other in others]
        late = late_reading(series, weighted) if options.delay == "auto" else None
        judge = Judge(
            best.estimate,
            [late, *rivals] if late else rivals,
            drift(weighted),
            choice.is_feedback_alone,
        )
        return Model(
            series, weighted, has_offset, best, judge, [late.reason] if late else [], choice.reach
        )

    if choice.simpler:
        yield replace(model(choice.simpler, [choice.memory]), is_simplified=True)
    yield model(choice.memory, choice.rivals)


def _in_words(memory: Memory) -> str:
    parts = [f"a delay of {max(memory.delays)} steps"] * any(memory.delays)
    if memory.C is not None:
        parts.append(f"sensor noise and {memory.hidden} hidden states")
    elif memory.order:
        parts.append(f"a memory of {memory.warm_up} steps")
    return " and ".join(parts) or "no delay"
