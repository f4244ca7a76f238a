"""The spend of a prediction's futures, and that of its record."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.nonparametric.trend import Change, recent_change
from bayes_rel.records.costs import filled_costs, orders_of
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import Timeline

# Fractions of the horizon. They crowd at its start, where an interval widens fastest.
STEPS = (np.arange(1, 25) / 24) ** 2


class CostSamples(NamedTuple):
    """Each draw's spend `by_unit`, the part that is `planned`, and all `so_far` at the `STEPS`.

    `fits` are those of each event's orders.
    """

    by_unit: Floats
    planned: Floats
    so_far: Floats
    fits: Mapping[str, Any]

    @classmethod
    def joined(cls, parts: Sequence[CostSamples], order: Integers) -> CostSamples:
        """Draw i is the one at order[i] when the parts' are laid end to end."""
        by_unit, planned, so_far = (
            np.concatenate([getattr(part, key) for part in parts])[order] for key in cls._fields[:3]
        )
        return cls(by_unit, planned, so_far, parts[0].fits)


def spend_so_far(records: Records) -> tuple[Floats, Floats]:
    """The date and cost of each order."""
    orders = orders_of(records)
    return orders["date"].to_numpy(), filled_costs(orders).to_numpy()


def change_of_spend(records: Records, window: float) -> Change | None:
    dates, costs = spend_so_far(records)
    return recent_change(Timeline.of(records).spans(), dates, window, costs)
