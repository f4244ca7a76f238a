"""A compiled log density as the C functions that nutpie calls.

Without Python between them, a step of NUTS costs a quarter as much and chains run in parallel.
The density is called through its address: linking it in would mean compiling it again.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray
from nutpie.compile_pymc import CompiledPyMCModel

from bayes_rel.core.arguments import Floats

_DOUBLES, _WORDS = map(numba.types.CPointer, (numba.float64, numba.int64))
# nutpie takes this status for a divergence, and carries on.
_NOT_FINITE = 3


class Counts(NamedTuple):
    """Running counts, each in an array of one: of draws made, and of errors in the density."""

    draws: NDArray[np.uint64]
    errors: NDArray[np.uint64]


def nutpie_model(
    function: Any, arguments: Sequence[Floats], size: int, start: Callable[[int], Floats]
) -> tuple[Any, Counts]:
    """What `nutpie.sample` takes, for a Numba function of the variable z and these arguments."""
    arrays = (np.zeros(size), *arguments)
    function(*arrays)
    types = tuple(map(numba.typeof, arrays))
    compiled = next(
        overload for overload in function.overloads.values() if _flat(overload.signature) == types
    )
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    # The two counts, the density's address, and then its arguments as Numba lays arrays out.
    layouts = [(0, 0, a.size, a.itemsize, a.ctypes.data, *a.shape, *a.strides) for a in arrays]
    block = np.array([0, 0, address, *(word for layout in layouts for word in layout)], np.uint64)
    fields = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel)) | {
        "compiled_logp_func": _caller(compiled.signature),
        "compiled_expand_func": _recorder(),
        "initial_point_func": start,
        "user_data": block,
        "shared_data": {"kept alive": (arrays, compiled)},
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
        "dims": {},
    }
    return CompiledPyMCModel(**fields), Counts(block[:1], block[1:2])


def _flat(signature: Any) -> tuple[Any, ...]:
    """PyTensor passes a graph's inputs one by one, or as a tuple: the same words either way."""
    return tuple(signature.args[0] if len(signature.args) == 1 else signature.args)


@cache
def _caller(signature: Any) -> Any:
    arguments = numba.types.Tuple(_flat(signature))
    outcome = numba.types.Tuple([numba.boolean, signature.return_type])

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        z, block = given
        function_type = context.call_conv.get_function_type(signature.return_type, [arguments])
        words = builder.bitcast(block, context.get_value_type(numba.uint64).as_pointer())
        address, first = (builder.gep(words, [context.get_constant(numba.intp, i)]) for i in (2, 3))
        stored = builder.load(
            builder.bitcast(first, context.get_value_type(arguments).as_pointer())
        )
        function = builder.inttoptr(builder.load(address), function_type.as_pointer())
        status, result = context.call_conv.call_function(
            builder,
            function,
            signature.return_type,
            [arguments],
            [builder.insert_value(stored, z, 0)],
        )
        # An exception that left a C function would be printed, and then return 0: success.
        return context.make_tuple(builder, outcome, [status.is_error, result])

    @intrinsic
    def evaluate(typing_context: Any, z: Any, block: Any) -> Any:
        return outcome(z, block), generate

    @numba.cfunc(numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, _WORDS))
    def call(size: int, z: Any, gradient: Any, value: Any, block: Any) -> int:
        raised, (density, slopes) = evaluate(numba.carray(z, size), block)
        if raised:
            block[1] += 1
            return _NOT_FINITE
        total = value[0] = density[()]
        for i in range(size):
            gradient[i] = slopes[i]
            total += slopes[i]
        return 0 if np.isfinite(total) else _NOT_FINITE

    return call


@cache
def _recorder() -> Any:
    @numba.cfunc(numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, _WORDS))
    def record(size: int, _: int, z: Any, draw: Any, block: Any) -> int:
        for i in range(size):
            draw[i] = z[i]
        block[0] += 1
        return 0

    return record
