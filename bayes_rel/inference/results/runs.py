"""Which imported draws come from one run of a sampler, and so belong together draw by draw."""

from __future__ import annotations

import hashlib
import weakref
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bayes_rel.core.arguments import Floats

# The name of each run whose draws were imported, by the identity of its index of draws.
_BY_INDEX: dict[int, str] = {}


class Run(NamedTuple):
    """A run of a sampler elsewhere. `name` is the user's if `is_stated`, or else a digest."""

    name: str | None = None
    is_stated: bool = False

    @classmethod
    def of(cls, given: Iterable[object], chains: Mapping[str, Floats]) -> Run:
        """All variables of one xarray dataset share the very same index, however they are named."""
        for variable in given:
            indexes = getattr(variable, "indexes", {})
            if (index := indexes.get("draw", indexes.get("sample"))) is None:
                continue
            if id(index) not in _BY_INDEX:
                _BY_INDEX[id(index)] = _digest(*chains.values())
                weakref.finalize(index, _BY_INDEX.pop, id(index))
            return cls(_BY_INDEX[id(index)])
        return cls()


class Provenance(NamedTuple):
    """Two sets of draws are of one run if any of their `marks` agree."""

    marks: frozenset[str]
    size: int
    is_stated: bool

    @classmethod
    def of(cls, run: Run, chains: Mapping[str, Floats]) -> Provenance:
        """Unless the user names the run, the very same draws of a parameter also give it away."""
        shared = [] if run.is_stated else [_digest(x) for x in chains.values() if x.std()]
        size = next(iter(chains.values())).size
        return cls(frozenset(filter(None, [run.name, *shared])), size, run.is_stated)


def _digest(*arrays: Floats) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:32]
