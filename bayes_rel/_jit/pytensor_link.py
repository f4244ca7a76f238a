"""PyTensor's Numba back end: adding an Op to it, and taking a compiled graph out of it."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any


def compile_as(op_type: type, kernel_of: Callable[[Any], Callable[..., Any]]) -> None:
    """Register a plain function as an Op's Numba form. Its source keys PyTensor's disk cache."""
    from pytensor.link.numba.dispatch import basic

    def funcify(op: Any, *_: Any, **__: Any) -> tuple[Any, str]:
        kernel = kernel_of(op)
        # Cached code imports the kernel's module by name, so a kernel that has moved is another.
        source = kernel.__module__ + inspect.getsource(kernel)
        return basic.numba_njit(kernel), hashlib.sha256(source.encode()).hexdigest()

    basic.register_funcify_and_cache_key(op_type)(funcify)


def without_overhead(function: Any) -> Any:
    """The Numba function inside a PyTensor one, which has an address and checks no arguments."""
    return function.vm.jit_fn
