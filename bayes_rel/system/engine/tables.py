"""Rows of a plant's tables, for compiled code: `part_at(plant, 3)` is the fourth part."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from bayes_rel.models.kernels.compiling import inlined
from bayes_rel.models.kernels.layout import Record
from bayes_rel.system.engine.state import PLANT, TABLES

_WORD = ir.IntType(64)


def _plant_word(builder: Any, plant: Any, field: str) -> Any:
    offset = _WORD(PLANT.fields[field][1])  # type: ignore[index]
    word = builder.gep(builder.bitcast(plant, ir.IntType(8).as_pointer()), [offset])
    return builder.load(builder.bitcast(word, _WORD.as_pointer()))


def _address(builder: Any, plant: Any, table: str, row: Any) -> Any:
    within = builder.mul(row, _WORD(TABLES[table].itemsize))
    offset = builder.add(_plant_word(builder, plant, table), within)
    return builder.gep(builder.bitcast(plant, ir.IntType(8).as_pointer()), [offset])


def _rows_of(table: str) -> Callable[[Record, int], Record]:
    row_type = numba.from_dtype(TABLES[table])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = _address(builder, arguments[0], table, arguments[1])
        return builder.bitcast(row, context.get_value_type(row_type))

    @intrinsic
    def row_at(typing_context: Any, plant: Any, row: Any) -> Any:
        return row_type(plant, numba.int64), generate

    return row_at


part_at = _rows_of("parts")
wear_at = _rows_of("wears")
node_at = _rows_of("nodes")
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


@intrinsic
def recent_of(typing_context: Any, plant: Any, wear: Any) -> Any:
    """recent_of(plant, wear) is that wear's array of recent gains."""
    array_type = numba.float64[::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        depth = _plant_word(builder, arguments[0], "depth")
        first = _address(builder, arguments[0], "recent", builder.mul(arguments[1], depth))
        array = context.make_array(array_type)(context, builder)
        data = builder.bitcast(first, array.data.type)
        context.populate_array(
            array, data=data, shape=[depth], strides=[_WORD(8)], itemsize=8, meminfo=None
        )
        return array._getvalue()

    return array_type(plant, numba.int64), generate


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
