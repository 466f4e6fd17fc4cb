"""Random numbers inside the kernels: NumPy's SFC64, bit for bit, without a call for each number."""

import math

import numpy as np
from numpy.typing import NDArray

from closuregen.stochastic.compiled import inlined

Word = np.uint64
#: The four words of the generator's state.
Stream = NDArray[Word]


def stream_of(generator: np.random.SFC64) -> Stream:
    """A stream that carries on where NumPy's generator stands."""
    return generator.state["state"]["state"].copy()


def side_stream(stream: Stream) -> Stream:
    """An unrelated stream, by a multiplicative hash of the state. Seeding one would take as long as a short run."""
    return stream * Word(0x9E3779B97F4A7C15)


@inlined
def _next(a: Word, b: Word, c: Word, counter: Word) -> tuple[float, Word, Word, Word, Word]:
    """A number, and the state after it."""
    word = a + b + counter
    turned = (c << Word(24)) | (c >> Word(40))
    number = float(np.int64(word >> Word(11))) * 2.0**-53
    return number, b ^ (b >> Word(11)), c + (c << Word(3)), turned + word, counter + Word(1)


@inlined
def uniform(stream: Stream) -> float:
    """What `Generator.random` gives: a number in [0, 1)."""
    number, stream[0], stream[1], stream[2], stream[3] = _next(stream[0], stream[1], stream[2], stream[3])
    return number


@inlined
def fill(stream: Stream, numbers: NDArray[np.float64]) -> None:
    """Many uniform numbers. The state stays in registers meanwhile."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    for index in range(len(numbers)):
        numbers[index], a, b, c, counter = _next(a, b, c, counter)
    stream[0], stream[1], stream[2], stream[3] = a, b, c, counter


@inlined
def exponential(stream: Stream) -> float:
    """An exponential number with mean 1."""
    return -math.log(1 - uniform(stream))
