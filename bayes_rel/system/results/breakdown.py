"""Where the work and the money go: tables of means over the horizon, and over all draws."""

from __future__ import annotations

import pandas as pd

from bayes_rel.system.engines.outcome import Outcome
from bayes_rel.system.plant import Plant
from bayes_rel.system.settings import Settings

_WAITS = ["delayed", "awaiting_spare", "queued"]


def component_table(plant: Plant, outcome: Outcome) -> pd.DataFrame | None:
    if (work := outcome.work) is None:
        return None
    table = work[["failures", "pm", "downtime"]].assign(waiting=work[_WAITS].sum(axis=1))
    if plant.ledger is not None:
        costs = plant.ledger.by_component(outcome.amounts)
        table["cost"] = [costs.get(name, 0.0) for name in table.index]
    return table.rename_axis("component")


def spares_table(plant: Plant, outcome: Outcome) -> pd.DataFrame | None:
    if outcome.work is None:
        return None
    pools = {part.name: part.pool.name for part in plant.all_parts if part.pool}
    table = outcome.work.groupby(pools, sort=False)[
        ["demands", "stock_outs", "awaiting_spare"]
    ].sum()
    table.insert(2, "fill_rate", 1 - table["stock_outs"] / table["demands"])
    return table.rename(columns={"awaiting_spare": "waiting"}).rename_axis("pool")


def crew_use(outcome: Outcome, settings: Settings) -> dict[str, float | None] | None:
    if outcome.work is None:
        return None
    busy = float(outcome.work["in_repair"].sum()) / settings.horizon
    return {
        "busy": busy,
        "utilisation": busy / settings.crews if settings.crews else None,
        "waiting": float(outcome.work["queued"].sum()),
    }
