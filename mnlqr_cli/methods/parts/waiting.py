"""Why a learner holds its gain: the evidence that its data still lack."""

from enum import IntEnum

MISSING = "missing_evidence"  # the entry of a learner's state, and so of its checkpoint


class Missing(IntEnum):
    """The kinds of evidence. Their numbers are stored in checkpoints, and never change."""

    NOTHING = 0
    DATA = 1
    INSTRUMENTS = 2
    BETTER_THAN_K0 = 3
    STABILITY = 4
    NO_HARM = 5
    BETTER_THAN_LAST = 6
    REPLAYS = 7


# Each completes "the gain is held, since ...".
REASONS = {
    Missing.DATA: "the transitions are too few, or do not determine a model",
    Missing.INSTRUMENTS: (
        "the states have sensor noise, and the earlier steps predict too little of the states to "
        "correct for it"
    ),
    Missing.BETTER_THAN_K0: "the data show neither that K0 is unstable nor that it can be improved",
    Missing.STABILITY: "no new gain is stable on all plants that the data allow",
    Missing.NO_HARM: "the data do not rule out that a new gain costs more than K0",
    Missing.BETTER_THAN_LAST: "no new gain promises less cost than the one in use",
    Missing.REPLAYS: "the bootstrap's replays blow up, as the estimated plant is unstable",
}
