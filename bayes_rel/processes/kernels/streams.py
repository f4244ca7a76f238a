"""Random streams (SplitMix64). A stream is one integer, so every component can have its own."""

import math

import numpy as np

from bayes_rel._jit.compiling import compiled, inlined
from bayes_rel.core.arguments import Floats
from bayes_rel.processes.kernels.layout import Record

_STEP = np.uint64(0x9E3779B97F4A7C15)
# With the tail from here, this many layers of equal area cover exp(−x) exactly.
_LAYERS, _TAIL_START = 256, 7.69711747013104972


def _layer_widths() -> Floats:
    """From the ground up. The lowest layer is widened by the area of the tail."""
    area, widths = (_TAIL_START + 1) * math.exp(-_TAIL_START), [_TAIL_START + 1, _TAIL_START]
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()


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
def _next_bits(stream: Record) -> np.uint64:
    stream.state += _STEP
    return _mixed(stream.state)


@inlined
def _fraction(bits: np.uint64) -> float:
    """The leading 52 bits, as a number strictly between 0 and 1."""
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def uniform(stream: Record) -> float:
    return _fraction(_next_bits(stream))


@inlined
def exponential(stream: Record) -> float:
    """By Marsaglia and Tsang's ziggurat: 98% of draws need no logarithm, which events wait on."""
    beyond = 0.0
    while True:
        bits = _next_bits(stream)
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        x = _fraction(bits) * _WIDTHS[layer]
        if x < _WIDTHS[layer + 1]:
            return beyond + x
        if layer == 0:
            beyond += _TAIL_START  # The tail is the same law again, shifted.
        elif _under_curve(x, layer, stream):
            return beyond + x


@compiled
def _under_curve(x: float, layer: np.int64, stream: Record) -> bool:
    floor, ceiling = math.exp(-_WIDTHS[layer]), math.exp(-_WIDTHS[layer + 1])
    return floor + uniform(stream) * (ceiling - floor) < math.exp(-x)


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
