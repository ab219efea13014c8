"""Random samples in lanes, for the kernel and for `streams.Random`.

The generator is xoshiro256+ (Blackman and Vigna), with one state per lane that SplitMix64 seeds.
Its top 52 bits make a float. Sine and logarithm are series that are exact to rounding.
"""

import math

import numpy as np

from mnlqr_cli.core.data.kernel.lanes import (
    Lanes,
    Pointer,
    floats_in,
    fma,
    inlined,
    is_less,
    local_words,
    same_bits,
    scalars,
    spread,
    sqrt,
)
from mnlqr_cli.core.data.kernel.layout import BALL, GAUSSIAN, SPHERE, STUDENT, WIDTH, WORDS

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1, math.sqrt(0.5), 2.0**52]).view(np.int64).tolist()
_FRACTION = 2**52 - 1

# Highest power first: sin(πt/2)/t and log((1 + t)/(1 − t))/t, both in t².
_SINE = tuple(
    (-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(7, -1, -1)
)
_LOG = tuple(2 / (2 * k + 1) for k in range(9, -1, -1))
_EXPM1 = tuple(1 / math.factorial(k) for k in range(12, 0, -1))  # (eᵗ − 1)/t, in t
_HALVINGS = 7  # −2 log u / degrees is below 37, and the series is exact below 37 / 2⁷


def draw(
    kind: int, size: int, degrees: float, count: int, words: Pointer, out: Pointer, scratch: Pointer
) -> int:
    """Fill `out` (size, count) from the generators `words` (WORDS, count), and advance those."""
    state = local_words(WORDS)
    samples = floats_in(scratch)
    for first in range(0, count, WIDTH):
        for word in range(WORDS):
            for lane in range(WIDTH):
                scalars(state)[word * WIDTH + lane] = words[word * count + first + lane]
        if kind == GAUSSIAN:
            normal(state, samples, size)
        elif kind == STUDENT:
            student(state, samples, size, degrees)
        elif kind == BALL:
            ball(state, samples, size)
        elif kind == SPHERE:
            sphere(state, samples, size)
        else:
            for index in range(size):
                samples[index] = one_to_two(state) - 1.0
        for index in range(size):
            for lane in range(WIDTH):
                out[index * count + first + lane] = scalars(samples)[index * WIDTH + lane]
        for word in range(WORDS):
            for lane in range(WIDTH):
                words[word * count + first + lane] = scalars(state)[word * WIDTH + lane]
    return 0


@inlined
def splitmix64(state: Lanes) -> Lanes:
    """Return the next output of SplitMix64 after that state."""
    z = state + _GOLDEN
    z = (z ^ (z >> 30)) * _MIX[0]
    z = (z ^ (z >> 27)) * _MIX[1]
    return z ^ (z >> 31)


@inlined
def start_streams(states: Pointer, seed: Lanes, iteration: Lanes, rollout: Lanes) -> None:
    """Fill `states` with four words for the plant's stream, and four for the sensor's."""
    key = splitmix64(splitmix64(splitmix64(seed) + iteration) + rollout)
    for index in range(2 * WORDS):
        states[index] = splitmix64(key)
        key = key + _GOLDEN


@inlined
def next_bits(state: Pointer) -> Lanes:
    """Return the stream's next 64 random bits, and advance its state."""
    a, b = state[0], state[1]
    result = a + state[3]
    c, d = state[2] ^ a, state[3] ^ b
    state[0] = a ^ d
    state[1] = b ^ c
    state[2] = c ^ (b << 17)
    state[3] = (d << 45) | (d >> 19)
    return result


@inlined
def one_to_two(state: Pointer) -> Lanes:
    """Return a uniform sample in [1, 2), made of random bits under a fixed exponent."""
    return same_bits((next_bits(state) >> 12) | _ONE)


@inlined
def normal(state: Pointer, out: Pointer, size: int) -> None:
    """Fill `out` with Gaussian samples of variance 1, by the method of Box and Muller."""
    for pair in range((size + 1) // 2):
        radius = sqrt(_chi_square(state))
        cosine, sine = _circle(state)
        out[2 * pair] = radius * cosine
        if 2 * pair + 1 < size:
            out[2 * pair + 1] = radius * sine


@inlined
def student(state: Pointer, out: Pointer, size: int, degrees: float) -> None:
    """Fill `out` with Student's t of variance 1, by Bailey's polar method."""
    for index in range(size):
        square = (degrees - 2) * _expm1(_chi_square(state) * (1 / degrees))
        half = _odd_series(_SINE, one_to_two(state) - 1.5)  # the sine of half of the angle
        out[index] = (half + half) * sqrt(square * fma(-1.0 * half, half, 1.0))


@inlined
def sphere(state: Pointer, out: Pointer, size: int) -> None:
    """Fill `out` with a point that is uniform on the unit sphere."""
    normal(state, out, size)
    _normalize(out, size, spread(0.0))


@inlined
def ball(state: Pointer, out: Pointer, size: int) -> None:
    """Fill `out` with a point that is uniform in the unit ball."""
    if size == 1:
        out[0] = fma(one_to_two(state), 2.0, -3.0)
    elif size == 2:
        radius = sqrt(one_to_two(state) - 1.0)
        cosine, sine = _circle(state)
        out[0], out[1] = radius * cosine, radius * sine
    elif size > 2:  # a point on the sphere in two more dimensions, with those two dropped
        normal(state, out, size)
        _normalize(out, size, _chi_square(state))


@inlined
def centred_coins(state: Pointer, out: Pointer, probabilities: Pointer, size: int) -> None:
    """Fill `out` with 1 − p with the probability p, and else with −p."""
    for index in range(size):
        out[index] = is_less(one_to_two(state) - 1.0, probabilities[index]) - probabilities[index]


@inlined
def _normalize(out: Pointer, size: int, square: Lanes) -> None:
    """Divide `out` by the root of its squared length plus `square`."""
    for index in range(size):
        square = fma(out[index], out[index], square)
    scale = 1.0 / sqrt(square)
    for index in range(size):
        out[index] = out[index] * scale


@inlined
def _chi_square(state: Pointer) -> Lanes:
    """Return −2 log u for a uniform u, which is written as 2ᵉ f with f between √½ and √2."""
    bits = same_bits((2.0 - one_to_two(state)) - 2.0**-53) + (_ONE - _ROOT_HALF)
    exponent = same_bits((bits >> 52) | _TWO_TO_52) - (2.0**52 + 1023)
    fraction = same_bits((bits & _FRACTION) + _ROOT_HALF)
    log_fraction = _odd_series(_LOG, (fraction - 1.0) / (fraction + 1.0))
    return -2.0 * fma(exponent, math.log(2.0), log_fraction)


@inlined
def _circle(state: Pointer) -> tuple[Lanes, Lanes]:
    """Return the cosine and the sine of a uniform angle.

    Those of a quarter of it are doubled twice.
    """
    sine = _odd_series(_SINE, one_to_two(state) - 1.5)
    square = sine * sine
    sine = (sine + sine) * sqrt(1.0 - square)
    cosine = fma(square, -2.0, 1.0)
    return fma(-2.0 * sine, sine, 1.0), (sine + sine) * cosine


@inlined
def _expm1(t: Lanes) -> Lanes:
    """Return eᵗ − 1.

    It is computed for a small fraction of t, and doubled by e²ᵗ − 1 = (eᵗ − 1)(eᵗ + 1).
    """
    small = t * 0.5**_HALVINGS
    result = _series(_EXPM1, small) * small
    for _ in range(_HALVINGS):
        result = fma(result, result, result + result)
    return result


@inlined
def _odd_series(coefficients: tuple[float, ...], t: Lanes) -> Lanes:
    return _series(coefficients, t * t) * t


@inlined
def _series(coefficients: tuple[float, ...], t: Lanes) -> Lanes:
    """Return a polynomial in t.

    Horner's rule runs on its even and odd halves, which need not wait for each other.
    """
    square = t * t
    high = spread(coefficients[0])
    low = spread(coefficients[1])
    for pair in range(1, len(coefficients) // 2):
        high = fma(high, square, coefficients[2 * pair])
        low = fma(low, square, coefficients[2 * pair + 1])
    return fma(high, t, low)
