"""The arrays that rare-event histories work on. Importing this does not load Numba."""

from typing import NamedTuple

from bayes_rel.arguments import Floats, Integers
from bayes_rel.arrays import Array


class Room(NamedTuple):
    """What a block of histories works with. Importance sampling has no `factors`."""

    factors: Integers
    weights: Floats
    needed: Integers  # Node n counts this many of inputs[firsts[n]:firsts[n + 1]].
    firsts: Integers
    inputs: Integers
    progress: Integers
    waiting: Integers
    born: Integers
    saved: Array
    gains: Floats
    scores: Floats
    first_rises: Floats


class Scores(NamedTuple):
    """Sums over each draw's histories: by time, and for splitting by level."""

    steps: Floats
    sums: Floats
    squares: Floats
    step_squares: Floats
    entries: Floats
    rises: Floats
