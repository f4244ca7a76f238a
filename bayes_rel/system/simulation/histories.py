"""Simulated histories as an events table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_rel.arguments import choice
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.records.tables.events import Events
from bayes_rel.system.plant import Plant
from bayes_rel.system.settings import Settings
from bayes_rel.system.simulation.assembly import Assembly
from bayes_rel.system.simulation.blocks import Block, run_block
from bayes_rel.system.simulation.engine import state
from bayes_rel.system.simulation.plain import explaining_event_limit


def journal(plant: Plant, settings: Settings, component: str | None) -> pd.DataFrame:
    """What happened to the system, or to one component, in one history of each draw."""
    room, grid = 1024, np.array([settings.horizon])
    assembly = Assembly(plant, settings, grid, room)
    found: list[np.ndarray] = []
    parts = {part.name: part for part in assembly.parts}
    node = (
        assembly.top
        if component is None
        else assembly.names.index(choice("component", component, parts))
    )
    while len(found) < settings.draws:
        block = Block(range(len(found), len(found) + 1), range(1))
        with explaining_event_limit(assembly, settings):
            _, tables, _ = run_block(assembly.image, settings.seed, block, np.zeros(2, np.int64))
        if (count := tables["plant"]["journal_count"].item()) > room:
            room = 2 * count
            assembly = Assembly(plant, settings, grid, room)
        else:
            entries = tables["journal"][:count]
            found.append(entries[entries["node"] == node])

    entries, width = np.concatenate(found), len(str(len(found)))
    units = np.array([f"H{i + 1:0{width}d}" for i in range(len(found))], dtype=object)
    causes = assembly.names if component is None else parts[component].process.modes
    frame = pd.DataFrame(
        {
            "unit": np.repeat(units, [len(one) for one in found]),
            "time": entries["time"],
            "event": np.array(state.JOURNAL_EVENTS, dtype=object)[entries["event"]],
        }
    )
    if causes:
        # A shock, a demand or a failure in waiting is none of a component's own modes.
        modes = pd.Series(entries["detail"]).map(dict(enumerate(causes))).fillna("")
        frame["mode"] = modes.where(entries["event"] == state.NOTED_FAILURE, "")
    # Rounding between the engine's two clocks must not put a row before the one that it follows.
    return frame.assign(time=frame.groupby("unit")["time"].cummax().clip(lower=0))


def as_events(frame: pd.DataFrame) -> Events:
    frame = frame[frame["event"] != "pass"]
    return Events(frame.set_axis(range(1, len(frame) + 1)), SOURCE)
