"""How kernels are compiled: without allocation or reference counts, and cached on disk.

A plant is one block of memory, so that a history starts with a single copy and every function
takes one pointer. These find the rows and numbers that lie at an offset from a record.
"""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import get_cython_function_address, intrinsic
from numpy.typing import NDArray
from scipy.special import cython_special

from bayes_rel._jit.cache_files import CheckedCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _Unloaded:
    """A code generator that has loaded nothing, and so has no environment to set."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._generator, name)


class _OnlyForLinking(JITCodeLibrary):
    """Code that is optimised and built once, as part of the entry point that calls it.

    Numba would build each function with all that it calls. With this and `_once_for_all_constants`,
    a first simulation takes 18 s instead of 53 s. Both act on our own functions alone.
    """

    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _OnlyForLinking(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


# Counting references to arrays passed between small functions costs more than their work.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_INNER = _OPTIONS | {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _InnerCompiler,
}


def compiled(function: Function) -> Function:
    """A function that only other compiled code calls."""
    return _once_for_all_constants(numba.njit(forceinline=False, **_INNER)(function))


def inlined(function: Function) -> Function:
    """The same, for a step of every event: a call would cost more than the step."""
    return _once_for_all_constants(numba.njit(forceinline=True, **_INNER)(function))


def _once_for_all_constants(dispatcher: Any) -> Any:
    """Numba would compile a function again for each constant that it is called with."""
    if hasattr(dispatcher, "get_call_template"):
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda arguments, keywords: template(
            tuple(map(numba.types.unliteral, arguments)), keywords
        )
    return dispatcher


def entry_point(function: Function) -> Function:
    """A function that Python calls. It frees the interpreter for other threads while it runs."""
    # Numba notices changes only in the function's own file, so name the cache after the rest.
    package = Path(__file__).parents[1]
    folders = {package / "_jit", package / "processes", Path(inspect.getfile(function)).parent}
    paths = sorted({path for folder in folders for path in folder.rglob("*.py")})
    sources = b"".join(path.read_bytes() for path in paths)
    function.__qualname__ += f"_{hashlib.sha256(sources).hexdigest()[:12]}"
    return _cached(function, **_OPTIONS)


def standalone(function: Function) -> Function:
    """The same for a function that calls no other, and may make arrays."""
    return _cached(function)


def _cached(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, **options)(function)
    dispatcher._cache = CheckedCache(function)  # In place of the one that cache=True would set.
    return dispatcher


def scipy_special(name: str, arguments: int) -> Any:
    """One of SciPy's special functions, linked by name so that callers can be cached.

    Callers add a last argument of 0, which Cython asks for.
    """
    wanted = f"double ({'double, ' * arguments}int"
    exported = next(
        key
        for key, capsule in cython_special.__pyx_capi__.items()
        if key.lstrip("_").removeprefix("pyx_fuse_").lstrip("0123456789_") == name
        and wanted in repr(capsule)
    )
    address = get_cython_function_address(cython_special.__name__, exported)
    llvmlite.binding.add_symbol(f"bayes_rel_{name}", address)
    signature = numba.float64(*[numba.float64] * arguments, numba.intc)
    return numba.types.ExternalFunction(f"bayes_rel_{name}", signature)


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
