"""Pointer arithmetic for compiled code, which Numba offers only through LLVM.

A plant is one block of memory, so that a history starts with a single copy and every function
takes one pointer. These find the rows and numbers that lie at an offset from a record.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

_WORD, _FLOATS = ir.IntType(64), numba.float64[::1]


def _moved(builder: Any, record: Any, offset: Any) -> Any:
    return builder.gep(builder.bitcast(record, ir.IntType(8).as_pointer()), [offset])


def _word(builder: Any, record: Any, place: int) -> Any:
    return builder.load(builder.bitcast(_moved(builder, record, _WORD(place)), _WORD.as_pointer()))


def _array(context: Any, builder: Any, record: Any, offset: Any, count: Any) -> Any:
    array = context.make_array(_FLOATS)(context, builder)
    data = builder.bitcast(_moved(builder, record, offset), array.data.type)
    context.populate_array(
        array, data=data, shape=[count], strides=[_WORD(8)], itemsize=8, meminfo=None
    )
    return array._getvalue()


def table_finder(row: np.dtype, start: int) -> Callable[[np.record, int], np.record]:
    """Finds a row by its number, in the table whose offset a record holds at byte `start`."""
    row_type = numba.from_dtype(row)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        record, index = arguments
        offset = builder.add(_word(builder, record, start), builder.mul(index, _WORD(row.itemsize)))
        return builder.bitcast(_moved(builder, record, offset), context.get_value_type(row_type))

    @intrinsic
    def row_at(typing_context: Any, record: Any, index: Any) -> Any:
        return row_type(record, numba.int64), generate

    return row_at


@intrinsic
def numbers_beyond(typing_context: Any, record: Any, offset: Any, count: Any) -> Any:
    """numbers_beyond(record, offset, count) is the array of floats so many bytes beyond it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _array(context, builder, *arguments)

    return _FLOATS(record, numba.int64, numba.int64), generate


def arrays_finder(start: int, length: int) -> Callable[[np.record, int], NDArray[np.float64]]:
    """As `table_finder`, for arrays of floats whose length the record holds at byte `length`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (record, index), count = arguments, _word(builder, arguments[0], length)
        within = builder.mul(builder.mul(index, count), _WORD(8))
        offset = builder.add(_word(builder, record, start), within)
        return _array(context, builder, record, offset, count)

    @intrinsic
    def array_at(typing_context: Any, record: Any, index: Any) -> Any:
        return _FLOATS(record, numba.int64), generate

    return array_at
