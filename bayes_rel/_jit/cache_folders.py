"""A temporary folder for the libraries that cannot be imported without a cache to write to.

This runs as the package is imported, so it loads none of them, and moves no compiled code on a
machine whose caches can be written.
"""

import atexit
import configparser
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

# PyTensor stops if the disk fills while it writes a compiled module.
_ROOM = 20_000_000
_PREFIX = "bayes-rel-cache-"


def provide_for_pytensor() -> None:
    """PyTensor reads its folder from the environment once, when it is imported."""
    if "pytensor" in sys.modules:
        return
    # What cannot be helped here is left for PyTensor to report.
    with suppress(OSError, ValueError, configparser.Error):
        if not all(map(_has_room, _pytensor_folders())):
            folder = _temporary() / "pytensor"
            flags = (f"base_compiledir={folder}", f"compiledir={folder / 'modules'}")
            given = os.environ.get("PYTENSOR_FLAGS", "")
            os.environ["PYTENSOR_FLAGS"] = ",".join([given, *map(shlex.quote, flags)])


def _pytensor_folders() -> list[Path]:
    files = configparser.RawConfigParser()
    names = os.environ.get("PYTENSORRC", os.pathsep.join(["~/.pytensorrc", "~/.pytensorrc.txt"]))
    files.read(map(os.path.expanduser, names.split(os.pathsep)))
    settings = dict(files["global"]) if "global" in files else {}
    flags = shlex.shlex(os.environ.get("PYTENSOR_FLAGS", ""), posix=True)
    flags.whitespace, flags.whitespace_split = ",", True
    settings |= dict(flag.strip().split("=", 1) for flag in flags if "=" in flag)

    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    settings.setdefault("base_compiledir", f"{local}/PyTensor" if local else "~/.pytensor")
    named = [settings[key] for key in ("base_compiledir", "compiledir") if key in settings]
    # Where a name has fields for PyTensor to fill in, the user has seen to the matter.
    folders = [Path(os.path.expanduser(name)) for name in named if "%(" not in name]  # noqa: PTH111
    # A run as another user may have left inner folders that this one cannot write to.
    return [*folders, *(inner for base in folders for inner in _inner(base))]


def _inner(base: Path) -> list[Path]:
    python = f"-{sys.version.split()[0]}-"
    try:
        return [child for child in base.iterdir() if python in child.name or child.name == "numba"]
    except OSError:
        return []


@contextmanager
def provided_for_arviz() -> Iterator[None]:
    """Around the import of ArviZ 0.23, which notes the day of its last warning in a file.

    It fails if it cannot write there, or if two processes do so at once. So each gets its own.
    """
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import platformdirs

            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=_PREFIX))
            usual = platformdirs.user_cache_dir
            stack.callback(setattr, platformdirs, "user_cache_dir", usual)
            platformdirs.user_cache_dir = lambda *names, **options: (
                folder if names == ("arviz", "arviz") else usual(*names, **options)
            )
        yield


def is_temporary(folder: str | Path) -> bool:
    return any(part.startswith(_PREFIX) for part in Path(folder).parts)


def _has_room(folder: Path) -> bool:
    """Whether the folder could be made and written to. Only a trial tells of a quota."""
    nearest = next(
        ancestor for ancestor in (folder, *folder.absolute().parents) if os.path.lexists(ancestor)
    )
    try:
        # On Windows, tempfile takes a refusal for a clash of names, and tries for hours.
        trial = nearest / f".{_PREFIX}{os.urandom(6).hex()}"
        try:
            trial.write_bytes(b"0")
        finally:
            trial.unlink(missing_ok=True)
        return shutil.disk_usage(nearest).free >= _ROOM
    except OSError:
        return False


@cache
def _temporary() -> Path:
    folder, owner = tempfile.mkdtemp(prefix=_PREFIX), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # A forked child must leave it to its parent.
            shutil.rmtree(folder, ignore_errors=True)

    return Path(folder)
