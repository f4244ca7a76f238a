"""Rows of a plant's tables, for compiled code: `part_at(plant, 3)` is the fourth part."""

from collections.abc import Callable

from bayes_rel._jit.compiling import inlined
from bayes_rel._jit.memory import arrays_finder, table_finder
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.simulation.engine.state import PLANT, TABLES


def _offset(field: str) -> int:
    return PLANT.fields[field][1]  # type: ignore[index]


def _rows_of(table: str) -> Callable[[Record, int], Record]:
    return table_finder(TABLES[table], _offset(table))


part_at = _rows_of("parts")
mode_at = _rows_of("modes")
routine_at = _rows_of("routines")
effect_at = _rows_of("effects")
node_at = _rows_of("nodes")
rule_at = _rows_of("rules")
transition_at = _rows_of("transitions")
account_at = _rows_of("accounts")
amount_at = _rows_of("amounts")
timer_at = _rows_of("timers")
standby_at = _rows_of("standbys")
shock_source_at = _rows_of("shock_sources")
member_at = _rows_of("members")
store_at = _rows_of("stores")
blamed_at = _rows_of("blamed")
parent_at = _rows_of("parents")
slot_at = _rows_of("slots")
sharing_at = _rows_of("sharings")
number_at = _rows_of("numbers")
grid_at = _rows_of("grid")
change_at = _rows_of("changes")
changed_at = _rows_of("changed")
entry_at = _rows_of("journal")
totals_at = _rows_of("totals")
step_at = _rows_of("steps")
blame_at = _rows_of("blames")
spell_at = _rows_of("spells")
supply_at = _rows_of("supplies")
pool_at = _rows_of("pools")
order_at = _rows_of("orders")
flow_at = _rows_of("flows")
link_at = _rows_of("links")
reach_at = _rows_of("reaches")
junction_at = _rows_of("junctions")
arc_at = _rows_of("arcs")


# recent_of(plant, row) is that failure mode's array of recent gains.
recent_of = arrays_finder(_offset("recent"), _offset("depth"))


@inlined
def rows(span: Record) -> range:
    return range(span.first, span.first + span.count)


@inlined
def note(plant: Record, node: int, time: float, event: int, detail: int) -> None:
    """Add to the journal, if one is kept. The count runs on when it is full."""
    if plant.journal_count < plant.journal.count:
        entry = entry_at(plant, plant.journal_count)
        entry.node, entry.time, entry.event, entry.detail = node, time, event, detail
    plant.journal_count += 1
