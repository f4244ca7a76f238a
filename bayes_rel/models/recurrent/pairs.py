"""The stretches of a log under each hidden state, and the states that a late unit opens in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

from bayes_rel.arguments import Floats, Integers
from bayes_rel.arrays import TINY, Array, Namespace, Numbers, waning
from bayes_rel.models.recurrent.late_entry import LateEntry, log_weights
from bayes_rel.models.recurrent.lattice import Lattice
from bayes_rel.models.recurrent.mixture import Mixture


@dataclass(frozen=True, eq=False)
class Pairs:
    """The lattice, with the log's own arrays repeated for each of its `pairs`.

    The stretches before late entries follow the pairs, where `imagined` points. A pair that
    `opens` a late unit's record takes the weight of its state from `weight`.
    """

    lattice: Lattice
    mixture: Mixture
    failed: Floats
    pairs: Integers
    late: LateEntry | None
    opens: Floats
    weight: Integers


def opening_weights(
    xp: Namespace,
    pairs: Pairs,
    cumulative: Array,
    factors: Array,
    after_perfect: Numbers,
    after_minimal: Numbers,
) -> Array:
    """By frailty node and pair, the log probability of the state that a late unit opens in.

    Perfect repairs renew. With D the cumulative hazard since one, and a and b the probabilities of
    a minimal repair after a perfect and a minimal one, there was no failure with probability
    exp(−D), and there were only minimal repairs with exp(−D)·(a/b)·(exp(b·D) − 1).
    """
    late = cast(LateEntry, pairs.late)

    def both(gained: Array) -> tuple[Array, Array]:
        d = factors[..., None] * gained
        minimal = (1 - after_perfect) * d * waning(xp, (1 - after_minimal) * d)
        return -d, xp.log(minimal + TINY**0.5) - after_minimal * d

    to_edges, from_nodes = map(both, late.before_the_start(xp, cumulative))
    survived, after = (xp.maximum(-xp.logaddexp(*one), 0.0) for one in (to_edges, from_nodes))
    happened = xp.log(xp.maximum(-xp.expm1(-survived[..., 1:, :]), 1e-100))
    _, cells = log_weights(xp, survived, after, happened, late.log_widths)
    perfect, minimal = (
        late.by_lane(xp, first[..., -1, :], cells + after + own).reshape((factors.shape[0], -1))
        for first, own in zip(to_edges, from_nodes, strict=True)
    )
    half = minimal.shape[1]
    own = xp.where(
        pairs.weight < half, minimal[:, pairs.weight % half], perfect[:, pairs.weight % half]
    )
    return pairs.opens * own
