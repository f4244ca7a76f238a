"""How far the exact engines go: when they are asked for, and when `auto` tries them."""

from typing import NamedTuple

from bayes_rel.fault_trees.building import MOST_NODES
from bayes_rel.markov.chain import MOST_WORK


class Effort(NamedTuple):
    states: int
    nodes: int
    work: float


FULL = Effort(states=20_000, nodes=MOST_NODES, work=MOST_WORK)
QUICK = Effort(states=2_000, nodes=300_000, work=1e10)
