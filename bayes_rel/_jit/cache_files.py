"""Numba's disk cache, made unable to stop a run or to hand back the wrong code.

Numba raises on a damaged file, a full disk or no writable folder, and runs damaged machine code
unchecked. It writes an index before the code, so a failed write can leave the index pointing at
older code. PyTensor and ArviZ cache through it too, so it is mended for the process as a whole.
"""

import hashlib
import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

from bayes_rel._jit import cache_folders
from bayes_rel.core.progress import log

_DIGEST_BYTES = hashlib.sha256().digest_size


def make_safe() -> None:
    """Call this before any function with a cache is defined."""
    if caching.IndexDataCacheFile is not _CheckedFiles:
        caching.IndexDataCacheFile = _CheckedFiles
        caching.Cache._guard_against_spurious_io_errors = _doing_without
        caching.CacheImpl._locator_classes.append(_Nowhere)


class _CheckedFiles(caching.IndexDataCacheFile):
    """A file for each signature, with a checksum and what it was compiled from, and no index."""

    def save(self, key: Any, data: Any) -> None:
        if cache_folders.is_temporary(self._cache_path):
            _say_not_kept()
        content = self._dump((self._label(key), self._dump(data)))
        with self._open_for_write(self._path(key)) as file:
            file.write(hashlib.sha256(content).digest() + content)

    def load(self, key: Any) -> Any:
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

    def _label(self, key: Any) -> tuple[Any, ...]:
        return self._version, self._source_stamp, key

    def _path(self, key: Any) -> str:
        name = hashlib.sha256(repr((self._version, key)).encode()).hexdigest()[:10]
        return self._data_path(f"{self._stem}{name}.nbc")


@contextmanager
def _doing_without(_: Any) -> Iterator[None]:
    """Around each load and save. After a load that fails, Numba compiles the function."""
    try:
        yield
    except OSError:
        _say_not_kept()
    except Exception:  # Unpickling what another release wrote can raise nearly anything.
        log.debug("The cache of compiled code was passed over", exc_info=True)


class _Nowhere(caching._CacheLocator):
    """The last place that Numba tries, in which nothing is found and nothing can be written."""

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Nowhere":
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


@cache
def _say_not_kept() -> None:
    log.warning(
        "Compiled code cannot be kept, as its cache is full or not writable, so the next run will "
        "compile again. To keep it, free some space, or name a folder in NUMBA_CACHE_DIR and in "
        "PYTENSOR_FLAGS=base_compiledir=FOLDER."
    )
