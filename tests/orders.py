"""Simulated work orders, from code that shares nothing with the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

FIRST_DAY = pd.Timestamp("2020-01-01")
# Each has a mean of about 1. None is the model's own law but the first.
LAWS = {
    "lognormal": lambda rng, size: rng.lognormal(-0.72, 1.2, size),
    "pareto": lambda rng, size: 0.8 * rng.pareto(1.8, size),
    "gamma": lambda rng, size: rng.gamma(0.6, 1 / 0.6, size),
    "overhauls": lambda rng, size: (
        np.where(rng.uniform(size=size) < 0.03, 20, 0.4) * rng.lognormal(0, 0.4, size)
    ),
}
MODES = {"seal": (0.6, 400), "motor": (0.1, 4000), "valve": (0.3, 1000)}


@dataclass
class Fleet:
    """Units fail at their own constant `rates`, and their orders cost in proportion to `factors`.

    Costs grow by `growth` a year. Of an untidy log's orders, 20% are free and 2% are credits, and
    10% have no cost filled in.
    """

    rates: np.ndarray
    factors: np.ndarray
    law: str = "lognormal"
    growth: float = 1.0
    is_untidy: bool = False

    @classmethod
    def drawn(cls, rng, units=10, a_year=10, **settings):
        rates = a_year / 365 * rng.gamma(10, 0.1, units)
        return cls(rates, rng.lognormal(0, 0.25, units), **settings)

    def orders(self, rng, start, end):
        unit = np.repeat(np.arange(len(self.rates)), rng.poisson(self.rates * (end - start)))
        size, (shares, means) = len(unit), np.transpose([*MODES.values()])
        day, mode = rng.uniform(start, end, size), rng.choice(len(MODES), size, p=shares)
        cost = LAWS[self.law](rng, size) * means[mode] * self.factors[unit]
        if self.is_untidy:
            cost *= rng.choice([0, -0.5, 1], size, p=[0.2, 0.02, 0.78])
        return unit, day, mode, cost * self.growth ** (day / 365)

    def spend(self, rng, start, end):
        return self.orders(rng, start, end)[-1].sum()

    def export(self, rng, days):
        unit, day, mode, cost = self.orders(rng, 0, days)
        is_blank = rng.uniform(size=len(cost)) < 0.1 * self.is_untidy
        columns = {
            "unit": [f"U{i}" for i in unit],
            "time": (FIRST_DAY + pd.to_timedelta(day, "D")).round("s"),
            "event": "failure",
            "mode": np.array([*MODES])[mode],
            "cost": np.where(is_blank, np.nan, cost.round(2)),
        }
        return pd.DataFrame(columns).sort_values("time", ignore_index=True)


def span(days):
    """The reader's options for a record of this length."""
    end = FIRST_DAY + pd.Timedelta(days=days)
    return {"start": str(FIRST_DAY.date()), "end": str(end.date())}
