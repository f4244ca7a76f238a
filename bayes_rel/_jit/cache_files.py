"""A disk cache for Numba that can neither stop a run nor hand back the wrong code.

The stock cache raises on a damaged file, a full disk or no writable folder, and runs damaged
machine code unchecked. It writes an index before the code, so a failed write can leave the index
pointing at older code. It fails four of the five such tests in tests/test_machines.py.

Ours serves the package's kernels, and what PyTensor and ArviZ compile while they work for us.
Every other function in the process keeps the stock cache.
"""

import hashlib
import os
import pickle
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from numba.core import caching, dispatcher

from bayes_rel._jit import cache_folders
from bayes_rel.core.progress import log

_DIGEST_BYTES = hashlib.sha256().digest_size


class _CheckedFiles(caching.IndexDataCacheFile):
    """A file for each signature, with a checksum and what it was compiled from, and no index."""

    def save(self, key: Hashable, data: object) -> None:
        if cache_folders.is_temporary(self._cache_path):
            _say_not_kept()
        content = self._dump((self._label(key), self._dump(data)))
        with self._open_for_write(self._path(key)) as file:
            file.write(hashlib.sha256(content).digest() + content)

    def load(self, key: Hashable) -> object:
        try:
            stored = Path(self._path(key)).read_bytes()
        except OSError:
            return None
        digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(content).digest() != digest:
            return None
        label, data = pickle.loads(content)
        return pickle.loads(data) if label == self._label(key) else None

    def flush(self) -> None:
        for path in Path(self._cache_path).glob("*.nbc"):
            if path.name.startswith(self._stem):
                path.unlink()

    @property
    def _stem(self) -> str:
        return self._index_name.removesuffix("nbi")

    def _label(self, key: Hashable) -> tuple[object, ...]:
        return self._version, self._source_stamp, key

    def _path(self, key: Hashable) -> str:
        name = hashlib.sha256(repr((self._version, key)).encode()).hexdigest()[:10]
        return self._data_path(f"{self._stem}{name}.nbc")


class _Nowhere(caching._CacheLocator):
    """The last place that Numba tries, in which nothing is found and nothing can be written."""

    @classmethod
    def from_function(cls, function: Callable[..., object], file: str) -> "_Nowhere":
        locator = cls()
        # Numba's warnings name this file.
        locator._py_file = file
        return locator

    def ensure_cache_path(self) -> None:
        raise PermissionError("no folder can hold a cache")

    def get_cache_path(self) -> str:
        return os.devnull

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return ""


class _AlwaysLocated(caching.CompileResultCacheImpl):
    # PyTensor adds a locator to Numba's list when it is imported, so that list is read late.
    @property
    def _locator_classes(self) -> list[type]:
        return [*caching.CacheImpl._locator_classes, _Nowhere]


class CheckedCache(caching.FunctionCache):
    """One function's cache. Where a load or a save fails, the function is compiled and used."""

    _impl_class = _AlwaysLocated

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    @contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            _say_not_kept()
        except Exception:  # Unpickling what another release wrote can raise nearly anything.
            log.debug("The cache of compiled code was passed over", exc_info=True)


# One entry for each call of `checked_in_libraries` that is under way, on any thread.
_USES: list[None] = []
_SWAPPING = threading.Lock()


@contextmanager
def checked_in_libraries() -> Iterator[None]:
    """Meanwhile, the functions that PyTensor and ArviZ make get a `CheckedCache`.

    They ask Numba for `cache=True` deep inside a compilation or a diagnostic, with no hook, and a
    fit must survive their caches too.
    """
    with _SWAPPING:
        _USES.append(None)
        dispatcher.FunctionCache = _cache_by_library
    try:
        yield
    finally:
        with _SWAPPING:
            _USES.pop()
            if not _USES:
                dispatcher.FunctionCache = caching.FunctionCache


def _cache_by_library(function: Callable[..., object]) -> caching.FunctionCache:
    is_theirs = str(function.__module__).partition(".")[0] in ("pytensor", "arviz")
    return (CheckedCache if is_theirs else caching.FunctionCache)(function)


@cache
def _say_not_kept() -> None:
    log.warning(
        "Compiled code cannot be kept, as its cache is full or not writable, so the next run will "
        "compile again. To keep it, free some space, or name a folder in NUMBA_CACHE_DIR and in "
        "PYTENSOR_FLAGS=base_compiledir=FOLDER."
    )
