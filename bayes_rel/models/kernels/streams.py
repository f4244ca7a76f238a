"""Random streams (SplitMix64). A stream is one integer, so every component can have its own."""

import math

import numpy as np

from bayes_rel.models.kernels.compiling import compiled, inlined
from bayes_rel.models.kernels.layout import Record

_STEP = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mixed(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def branch(seed: np.uint64, index: int) -> np.uint64:
    """The seed of the index-th independent stream under `seed`."""
    return _mixed(_mixed(seed + _STEP) + np.uint64(index) * _STEP)


@inlined
def uniform(stream: Record) -> float:
    """Strictly between 0 and 1."""
    stream.state += _STEP
    return (float(np.int64(_mixed(stream.state) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def exponential(stream: Record) -> float:
    return -math.log(uniform(stream))


@compiled
def normal(stream: Record) -> float:
    return math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))


@compiled
def gamma(shape: float, stream: Record) -> float:
    """A unit-scale gamma variate, by Marsaglia and Tsang's method."""
    boost = uniform(stream) ** (1 / shape) if shape < 1 else 1.0
    centre = (shape + 1 if shape < 1 else shape) - 1 / 3
    while True:
        z = normal(stream)
        cube = (1 + z / math.sqrt(9 * centre)) ** 3
        if cube > 0 and -exponential(stream) < z * z / 2 + centre * (1 - cube + math.log(cube)):
            return boost * centre * cube
