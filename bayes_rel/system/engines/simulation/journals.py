"""Single histories, written down: as an events table, or as a table of outages."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, choice
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.processes.kernels.layout import Table
from bayes_rel.records.tables.events import Events
from bayes_rel.system.engines.simulation.assembly import Assembly
from bayes_rel.system.engines.simulation.blocks import Block, run_block
from bayes_rel.system.engines.simulation.kernel import state
from bayes_rel.system.engines.simulation.plain import explaining_event_limit
from bayes_rel.system.plant import Plant
from bayes_rel.system.replay import SYSTEM
from bayes_rel.system.settings import Settings

_FIRST_ROOM = 4096


def _journals(plant: Plant, settings: Settings, assembly: Assembly) -> Iterator[Table]:
    """That of one history under each draw."""
    room, draw = _FIRST_ROOM, 0
    while draw < settings.draws:
        block = Block(range(draw, draw + 1), range(1))
        with explaining_event_limit(assembly, settings):
            _, tables, _ = run_block(assembly.image, settings.seed, block, np.zeros(2, np.int64))
        if (count := tables["plant"]["journal_count"].item()) > room:
            room = 2 * count
            assembly = Assembly(plant, settings, np.array([settings.horizon]), room)
        else:
            draw += 1
            yield tables["journal"][:count].copy()


def first_failures(plant: Plant, settings: Settings) -> Floats:
    """When one history of each draw first fails, by the calendar. Infinite if it does not."""
    assembly, times = Assembly(plant, settings, np.array([settings.horizon])), []
    with explaining_event_limit(assembly, settings):
        for draw in range(settings.draws):
            block = Block(range(draw, draw + 1), range(1))
            _, tables, _ = run_block(assembly.image, settings.seed, block, np.zeros(2, np.int64))
            times.append(tables["plant"]["first_failure"].item())
    return np.array(times)


def outage_table(plant: Plant, settings: Settings) -> pd.DataFrame:
    """The outages of the system and of all that has a name. Those of no length are left out."""
    assembly = Assembly(plant, settings, np.array([settings.horizon]), _FIRST_ROOM)
    names = np.array(assembly.names, object)
    elements = np.array([None if name == SYSTEM else name for name in names], object)
    elements[assembly.top] = SYSTEM
    journals = [
        entries[(entries["event"] >= state.NOTED_DOWN) & pd.notna(elements)[entries["node"]]]
        for entries in _journals(plant, settings, assembly)
    ]
    rows = pd.DataFrame(np.concatenate(journals))
    rows["draw"] = np.repeat(np.arange(len(journals)), list(map(len, journals)))
    ends = rows.groupby(["draw", "node"])["time"].shift(-1, fill_value=settings.horizon)
    rows = rows.assign(end=ends)[(rows["event"] == state.NOTED_DOWN) & (ends > rows["time"])]
    columns = {"element": elements[rows["node"]], "start": rows["time"], "end": rows["end"]}
    table = pd.DataFrame({"draw": rows["draw"], **columns, "cause": names[rows["detail"]]})
    return table.reset_index(drop=True)


def journal(plant: Plant, settings: Settings, component: str | None) -> pd.DataFrame:
    """What happened to the system, or to one component, in one history of each draw."""
    assembly = Assembly(plant, settings, np.array([settings.horizon]), _FIRST_ROOM)
    parts = {part.name: part for part in assembly.parts}
    node = (
        assembly.top
        if component is None
        else assembly.names.index(choice("component", component, parts))
    )
    by_history = [
        entries[(entries["node"] == node) & (entries["event"] < state.NOTED_DOWN)]
        for entries in _journals(plant, settings, assembly)
    ]
    entries, width = np.concatenate(by_history), len(str(len(by_history)))
    units = np.array([f"H{i + 1:0{width}d}" for i in range(len(by_history))], dtype=object)
    causes = assembly.names if component is None else parts[component].process.modes
    frame = pd.DataFrame(
        {
            "unit": np.repeat(units, [len(of_history) for of_history in by_history]),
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
