"""Bayesian reliability of repairable plant. The names here are the public interface.

They load on first use, so that importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_rel._jit import cache_folders as _cache_folders

if TYPE_CHECKING:
    from bayes_rel._public import *  # noqa: F403

_cache_folders.provide_for_pytensor()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("bayes-rel")
    if name == "extend":
        return import_module("bayes_rel.extend")
    if name.startswith("_") and name != "__all__":
        raise AttributeError(f"module 'bayes_rel' has no attribute {name!r}")
    public = import_module("bayes_rel._public")
    if name != "__all__" and name not in public.__all__:
        raise AttributeError(f"module 'bayes_rel' has no attribute {name!r}")
    return getattr(public, name)


def __dir__() -> list[str]:
    return __getattr__("__all__")
