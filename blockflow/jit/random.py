"""Random numbers from a counter.

A stream is two uint64 values, a key and a count, so the engine can own it like any other state.
Each number is a hash of the two (SplitMix64), which lets a loop draw them in vector lanes.
"""

import importlib
import math

import numpy as np
from numpy.typing import NDArray

from blockflow.jit.buffers import flat
from blockflow.jit.kernels import kernel
from blockflow.jit.linking import compiled_as

# A stream of random numbers, such as `c.random`: a key and a counter.
Stream = NDArray[np.uint64]

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


def _bits(key: np.uint64, count: np.uint64) -> np.uint64:
    bits = key + count * _STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * _MIXERS[0]
    bits = (bits ^ (bits >> np.uint64(27))) * _MIXERS[1]
    return bits ^ (bits >> np.uint64(31))


@compiled_as(lambda: importlib.import_module("blockflow.jit.vector_math").normal_pair)
def _normal_pair(bits: np.uint64) -> tuple[float, float]:
    """Box and Muller's transform of the two halves of `bits`."""
    radius = math.sqrt(-2 * math.log((np.uint32(bits >> np.uint64(32)) + 0.5) * 2.0**-32))
    angle = np.int32(bits) * (math.pi * 2.0**-31)
    return radius * math.cos(angle), radius * math.sin(angle)


@kernel(fastmath={"contract"})
def fill_normal(stream: Stream, out: NDArray[np.floating]) -> None:
    """Fill a contiguous array with standard normal numbers, and move the stream on."""
    entries = flat(out)
    key, count, pairs = stream[0], stream[1], out.size // 2
    first, second = entries[:pairs], entries[pairs:]
    for index in range(pairs):
        first[index], second[index] = _normal_pair(_bits(key, count + np.uint64(index)))
    if out.size % 2:
        second[pairs] = _normal_pair(_bits(key, count + np.uint64(pairs)))[0]
    stream[1] += np.uint64(out.size - pairs)


@kernel(fastmath={"contract"})
def fill_bits(stream: Stream, out: NDArray[np.uint64]) -> None:
    """Fill a vector with random bits, and move the stream on."""
    key, count = stream[0], stream[1]
    for index in range(len(out)):
        out[index] = _bits(key, count + np.uint64(index))
    stream[1] += np.uint64(len(out))


@kernel(fastmath={"contract"})
def fill_uniform(stream: Stream, out: NDArray[np.floating]) -> None:
    """Fill a contiguous array with numbers uniform in [0, 1), and move the stream on."""
    entries = flat(out)
    key, count = stream[0], stream[1]
    for index in range(out.size):
        entries[index] = (_bits(key, count + np.uint64(index)) >> np.uint64(11)) * 2.0**-53
    stream[1] += np.uint64(out.size)


def random_below(stream: Stream, bound: int) -> int:
    """One of 0 … bound - 1, for a bound far below 2³². For use inside kernels."""
    bits = _bits(stream[0], stream[1])
    stream[1] += np.uint64(1)
    return int(np.int64(bits >> np.uint64(32)) * bound >> 32)
