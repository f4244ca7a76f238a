"""Probabilities that a forced event may tilt, with the likelihood ratio that makes up for it."""

from bayes_rel._jit.compiling import inlined
from bayes_rel.processes.kernels import streams
from bayes_rel.processes.kernels.layout import Record

_LEAST = 0.25


@inlined
def comes_true(plant: Record, stream: Record, probability: float) -> bool:
    if not (plant.tilted and 0 < probability < 1):
        return streams.uniform(stream) < probability
    used = min(max(probability, _LEAST), 1 - _LEAST)
    true = streams.uniform(stream) < used
    plant.weight *= probability / used if true else (1 - probability) / (1 - used)
    return true
