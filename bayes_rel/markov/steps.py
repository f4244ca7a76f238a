"""Compiled solvers. They only add, multiply and divide, so small numbers keep their digits."""

import math

from bayes_rel._jit.compiling import entry_point
from bayes_rel.processes.kernels.layout import Table

# Numbers near the end of the range are slow to work with.
_NEGLIGIBLE = 1e-280


@entry_point
def uniformised(
    sources: Table,
    targets: Table,
    jumps: Table,
    stays: Table,
    weights: Table,
    waits: Table,
    now: Table,
    following: Table,
    probabilities: Table,
    spent: Table,
) -> None:
    """Step `now` on, adding it by `weights` to `probabilities` and by `waits` to `spent`.

    `jumps` and `stays` are the probabilities of one step. Each column is a draw.
    """
    states, draws = now.shape
    for step in range(len(weights)):
        weight, wait = weights[step], waits[step]
        for state in range(states):
            for draw in range(draws):
                probability = now[state, draw] if now[state, draw] > _NEGLIGIBLE else 0.0
                probabilities[state, draw] += weight * probability
                spent[state, draw] += wait * probability
                following[state, draw] = stays[state, draw] * probability
        for jump in range(len(sources)):
            source, target = sources[jump], targets[jump]
            for draw in range(draws):
                following[target, draw] += jumps[jump, draw] * now[source, draw]
        now, following = following, now


@entry_point
def mean_time(rates: Table, times: Table) -> float:
    """The mean time from state 1 to state 0, by eliminating the others from the last.

    `times` is 1 for a state that takes time. Both tables are overwritten.
    """
    for last in range(len(times) - 1, 1, -1):
        leaving = 0.0
        for target in range(last):
            leaving += rates[last, target]
        for source in range(1, last):
            if rates[source, last] == 0:
                continue
            if leaving == 0:
                times[source] = math.inf
                continue
            fraction = rates[source, last] / leaving
            times[source] += fraction * times[last]
            for target in range(last):
                rates[source, target] += fraction * rates[last, target]
    return times[1] / rates[1, 0]
