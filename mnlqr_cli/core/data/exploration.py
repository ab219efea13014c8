"""Exploration other than white noise: sums of sines, a binary sequence, or a user's function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.streams import Random
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.support.process.blame import blaming, returned_array

SINES = 10  # in each input. Their products then excite about a hundred frequencies.

Signal = Callable[[int], Array]  # gives ν (rollouts, m) at a step of the rollouts
Exploration = Callable[[Random, int], Signal]  # starts one, from the random numbers and m


def sines(size: float) -> Exploration:
    """Return the exploration by sums of sines, with random frequencies and the RMS value `size`."""

    def start(random: Random, m: int) -> Signal:
        frequencies = np.pi * random.uniform(SINES * m)
        phases = 2 * np.pi * random.uniform(SINES * m)
        amplitude = size * np.sqrt(2 / SINES)

        def signal(step: int) -> Array:
            waves = np.sin(frequencies * step + phases)
            return np.asarray(amplitude * sum(np.hsplit(waves, SINES)))

        return signal

    return start


def binary(size: float) -> Exploration:
    """Return the exploration in which each input is ±`size`, drawn anew at every step."""

    def start(random: Random, m: int) -> Signal:
        return lambda step: np.where(random.uniform(m) < 0.5, -size, size)

    return start


BUILT_IN = {"sines": sines, "binary": binary}


def of_function(name: str, function: Callable[[int, Random], Any]) -> Exploration:
    """Return the exploration that a user's `function(step, random)` gives.

    Its mistakes get a message.
    """
    call = f"{name}(step, random)"

    def start(random: Random, m: int) -> Signal:
        rollouts = len(random.uniform(0))  # This draws nothing.
        shapes: list[tuple[int, ...]] = [(rollouts, m), (1, m), (m,)]
        if m == 1:
            shapes.append(())  # a plain number

        def signal(step: int) -> Array:
            with blaming(call):
                nu = returned_array(call, function(step, random))
            if nu.shape not in shapes:
                raise MnlqrError(
                    f"{call} returned the shape {nu.shape} for {rollouts} rollouts. It must be "
                    f"({rollouts}, {m}), or ({m},) for the same inputs in all"
                )
            if not np.isfinite(nu).all():
                raise MnlqrError(f"{call} returned a number that is not finite at step {step}")
            return nu

        return signal

    return start
