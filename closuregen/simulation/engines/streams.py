"""Random numbers inside the kernels: NumPy's SFC64, bit for bit, without a call for each number."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from closuregen.simulation.engines.compiled import called, inlined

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
def next_word(a: Word, b: Word, c: Word, counter: Word) -> tuple[Word, Word, Word, Word, Word]:
    """64 random bits, and the state after them."""
    word = a + b + counter
    turned = (c << Word(24)) | (c >> Word(40))
    return word, b ^ (b >> Word(11)), c + (c << Word(3)), turned + word, counter + Word(1)


@inlined
def next_uniform(a: Word, b: Word, c: Word, counter: Word) -> tuple[float, Word, Word, Word, Word]:
    """A number, and the state after it."""
    word, a, b, c, counter = next_word(a, b, c, counter)
    return float(np.int64(word >> Word(11))) * 2.0**-53, a, b, c, counter


@intrinsic
def below(_typing: Any, _word: Any, _size: Any) -> Any:
    """⌊word × size / 2⁶⁴⌋: a uniform whole number below `size`. Numba has no product of 128 bits."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return uint64(uint64, uint64), build


@inlined
def uniform(stream: Stream) -> float:
    """What `Generator.random` gives: a number in [0, 1)."""
    number, stream[0], stream[1], stream[2], stream[3] = next_uniform(stream[0], stream[1], stream[2], stream[3])
    return number


@inlined
def fill(stream: Stream, numbers: NDArray[np.float64]) -> None:
    """Many uniform numbers. The state stays in registers meanwhile."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    for index in range(len(numbers)):
        numbers[index], a, b, c, counter = next_uniform(a, b, c, counter)
    stream[0], stream[1], stream[2], stream[3] = a, b, c, counter


def _ziggurat() -> NDArray[np.float64]:
    """The widths of 256 strips of equal area that cover exp(-x), and then 0. The lowest stands for the tail too."""
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < 256:
        widths.append(-math.log(math.exp(-widths[-1]) + (_TAIL + 1) * math.exp(-_TAIL) / widths[-1]))
    return np.array([*widths, 0.0])


_TAIL = 7.69711747013104972
_WIDTHS = _ziggurat()


@inlined
def exponential(stream: Stream) -> float:
    """An exponential number with mean 1, by the ziggurat of Marsaglia and Tsang (2000), with hardly a logarithm."""
    while True:
        word, stream[0], stream[1], stream[2], stream[3] = next_word(stream[0], stream[1], stream[2], stream[3])
        strip = word & Word(255)
        width, inner = _WIDTHS[strip], _WIDTHS[strip + Word(1)]
        x = np.int64(word >> Word(11)) * 2.0**-53 * width
        if x < inner:
            return x
        y = uniform(stream)
        if strip == 0:
            return _TAIL - math.log(1 - y)
        if (1 - y) * math.exp(-width) + y * math.exp(-inner) < math.exp(-x):
            return x


@called
def poisson(stream: Stream, mean: float) -> int:
    """What `Generator.poisson` gives: by a product of uniform numbers, or by Hörmann's transformed rejection."""
    if mean == 0:
        return 0
    if mean < 10:
        count, product, least = 0, uniform(stream), math.exp(-mean)
        while product > least:
            count, product = count + 1, product * uniform(stream)
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        k = np.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return int(k)
        if k >= 0 and (margin >= 0.013 or v <= margin):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
            if math.log(height) <= k * math.log(mean) - mean - math.lgamma(k + 1):
                return int(k)
