"""A compiled log density as the C functions that nutpie calls.

Without Python between them, a step of NUTS costs a quarter as much and chains run in parallel.
The density is called through its address: linking it in would mean compiling it again.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from nutpie.compile_pymc import CompiledPyMCModel

from bayes_rel.arguments import Floats
from bayes_rel.inference.graph import LogDensity

_DOUBLES = numba.types.CPointer(numba.float64)
# nutpie takes this status for a divergence, and carries on.
_NOT_FINITE = 3


def nutpie_model(density: LogDensity, start: Callable[[int], Floats]) -> tuple[Any, Any]:
    """What `nutpie.sample` takes, with the variable z; and a running count of its draws."""
    size = len(density.centre)
    arrays = (np.zeros(size), density.centre, density.factor, *density.numbers)
    density(arrays[0])
    types = tuple(map(numba.typeof, arrays))
    compiled = next(
        one for one in density.function.overloads.values() if _flat(one.signature) == types
    )
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    # The count of draws, the density's address, and then its arguments as Numba lays arrays out.
    layouts = [(0, 0, a.size, a.itemsize, a.ctypes.data, *a.shape, *a.strides) for a in arrays]
    block = np.array([0, address, *(word for layout in layouts for word in layout)], np.uint64)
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
    return CompiledPyMCModel(**fields), block[:1]


def _flat(signature: Any) -> tuple[Any, ...]:
    """PyTensor passes a graph's inputs one by one, or as a tuple: the same words either way."""
    return tuple(signature.args[0] if len(signature.args) == 1 else signature.args)


@cache
def _caller(signature: Any) -> Any:
    arguments = numba.types.Tuple(_flat(signature))

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        z, block = given
        function_type = context.call_conv.get_function_type(signature.return_type, [arguments])
        words = builder.bitcast(block, context.get_value_type(numba.uint64).as_pointer())
        second, third = (builder.gep(words, [context.get_constant(numba.intp, i)]) for i in (1, 2))
        stored = builder.load(
            builder.bitcast(third, context.get_value_type(arguments).as_pointer())
        )
        function = builder.inttoptr(builder.load(second), function_type.as_pointer())
        status, result = context.call_conv.call_function(
            builder,
            function,
            signature.return_type,
            [arguments],
            [builder.insert_value(stored, z, 0)],
        )
        with builder.if_then(status.is_error, likely=False):
            context.call_conv.return_status_propagate(builder, status)
        return result

    @intrinsic
    def evaluate(typing_context: Any, z: Any, block: Any) -> Any:
        return signature.return_type(z, block), generate

    @numba.cfunc(numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.voidptr))
    def call(size: int, z: Any, gradient: Any, value: Any, block: Any) -> int:
        height, slopes = evaluate(numba.carray(z, size), block)
        total = value[0] = height[()]
        for i in range(size):
            gradient[i] = slopes[i]
            total += slopes[i]
        return 0 if np.isfinite(total) else _NOT_FINITE

    return call


@cache
def _recorder() -> Any:
    @numba.cfunc(
        numba.int64(
            numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, numba.types.CPointer(numba.int64)
        )
    )
    def record(size: int, _: int, z: Any, draw: Any, block: Any) -> int:
        for i in range(size):
            draw[i] = z[i]
        block[0] += 1
        return 0

    return record
