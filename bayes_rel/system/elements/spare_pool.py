"""A pool of spare parts."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from bayes_rel.arguments import NON_NEGATIVE, set_fields, text, whole_number
from bayes_rel.distributions import Distribution, Uncertain, duration, uncertain_number
from bayes_rel.inference.results.fit import Fit

_MOST_STOCK = 10_000


@dataclass(frozen=True, eq=False)
class SparePool:
    """Shared spares. Each repair takes one and orders one, and waits if none is left.

    Parameters
    ----------
    name : str
        Its name. No two pools in a system may have the same.
    stock : int
        The spares on the shelf at the start.
    lead_time : float, Distribution or Fit
        How long an order takes to come.
    holding_cost : float or Distribution, optional
        The cost of each spare of the `stock` in a unit of time, on the shelf or on order.
    """

    name: str
    _: KW_ONLY
    stock: int
    lead_time: Distribution | Fit | float
    holding_cost: Uncertain | None = None

    def __post_init__(self) -> None:
        text("name", self.name)
        set_fields(self, stock=whole_number("stock", self.stock, least=0, most=_MOST_STOCK))
        if not isinstance(self.lead_time, Fit):
            set_fields(self, lead_time=duration("lead_time", self.lead_time))
        if self.holding_cost is not None:
            cost = uncertain_number("holding_cost", self.holding_cost, NON_NEGATIVE)
            set_fields(self, holding_cost=cost)
