"""One call of the kernel, cut into pieces that threads take from a shared counter."""

from functools import lru_cache
from typing import Annotated, NamedTuple, get_type_hints

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.kernel.cache import load_kernel
from mnlqr_cli.core.data.kernel.layout import WIDTH, Shape, layout
from mnlqr_cli.support.process.machine import pool

Floats = Annotated[Array, "floats"]
Ints = Annotated[Array, "ints"]

PIECE = 20_000  # transitions of a small system: about 0.1 ms
QUOTA = 200  # pieces between two looks at Python, and so at Ctrl-C
PART = 512  # rollouts of a seed that are summed together
MOST_PARTS = 16  # for one seed
SMALL_PART = 64  # rollouts. With fewer, idle lanes at the end of a piece would cost real time
SUMS_PER_STEP = 100  # so many sums take about as long as simulating a transition


class Arguments(NamedTuple):
    """The kernel's arguments, in its order. It takes arrays as bare pointers to C order."""

    matrices: Floats  # F, then each Nᵢ scaled to its sample, then the root of E[wwᵀ]
    probabilities: Floats  # of the switches
    degrees: float
    sensor_std: Floats  # (n,)
    H: Floats
    tiles: Ints
    M: int
    T: int
    r_x: float
    starts_normally: int  # or else in the ball
    r_nu: float
    r_U: float
    seeds: Ints  # (S,)
    seed_count: int
    first_iteration: int
    gains: Floats  # (S, m, n)
    roots: Floats  # (S, m, m): of ν's covariance, if it is Gaussian
    variances: Floats  # (S, ·): 1 / w as coefficients of (zᵢzⱼ, 1)
    means: Floats  # (S, ·): the mean, negated; and then the rest of any `Instruments`
    starts: int  # whether `start` is given
    start: Floats  # (S, M, ·): x, and with sensor noise also y
    ends: int  # whether `end` is wanted
    end: Floats  # as `start`
    record: Floats  # (·, T + 1, d), from the rollout at which the first piece begins
    out: Floats  # (iterations, S, parts, sums + 1); the last sum is that of ‖x_T‖²
    parts: int
    pieces: Ints  # the number of the rollout at which each piece begins, and the last one ends
    piece_count: int


# After those: the counter of pieces taken, the quota, and the thread's scratch memory.
_SIGNATURE = (
    *(
        getattr(kind, "__metadata__", [kind.__name__])[0]
        for kind in get_type_hints(Arguments, include_extras=True).values()
    ),
    *("ints", "int", "floats"),
)


class Launch:
    """A running kernel. It starts on `threads` − 1 other threads; `finish` adds the caller's."""

    def __init__(self, shape: Shape, arguments: Arguments, threads: int) -> None:
        self._kernel = load_kernel(shape, _SIGNATURE)
        self._scratch_size = shape.scratch
        self._counter = np.zeros(1, dtype=np.int64)
        self._values = [  # These keep the memory behind the addresses alive.
            np.ascontiguousarray(value, np.int64 if kind == "ints" else np.float64)
            if kind.endswith("s")
            else value
            for value, kind in zip((*arguments, self._counter), _SIGNATURE, strict=False)
        ]
        self._raw = [v.ctypes.data if isinstance(v, np.ndarray) else v for v in self._values]
        helpers = min(threads, arguments.piece_count // 2) - 1
        self._helpers = [pool().submit(self._work, -1) for _ in range(helpers)]

    def finish(self) -> None:
        """Work on the calling thread too, until all pieces are done."""
        try:
            self._work(QUOTA)
        finally:
            self.cancel()

    def cancel(self) -> None:
        """Hand out no more pieces, and wait for those under way."""
        self._counter[0] = 2**62  # past the last piece
        for helper in self._helpers:
            if not helper.cancel():
                helper.result()

    def _work(self, quota: int) -> None:
        scratch = aligned(self._scratch_size)
        while self._kernel(*self._raw, quota, scratch.ctypes.data):
            pass


def aligned(size: int) -> Array:
    """Return memory for that many floats, at an address that is a multiple of a vector's size."""
    memory = np.empty(size + WIDTH)
    return memory[-memory.ctypes.data // 8 % WIDTH :]


def part_count(M: int) -> int:
    """Return the number of parts in which threads can share a seed's M rollouts.

    It depends on M alone.
    """
    return min(MOST_PARTS, -(-M // PART))


@lru_cache(maxsize=16)
def piece_bounds(shape: Shape, units: int, M: int, T: int) -> Array:
    """Return the first rollout of each piece.

    No piece splits a part, whose rollouts must be added up in order.
    """
    parts = part_count(M)
    part_size = -(-M // parts)
    starts = (M * np.arange(units)[:, None] + part_size * np.arange(parts)).ravel()
    effort = 1 + layout(shape.kind, shape.n, shape.m).sums // SUMS_PER_STEP
    parts_per_piece = -(-max(PIECE // (effort * T), 4 * WIDTH) // part_size)
    if part_size < SMALL_PART:
        parts_per_piece += -parts_per_piece % (WIDTH // np.gcd(WIDTH, part_size))  # no idle lanes
    return np.append(starts[::parts_per_piece], units * M)
