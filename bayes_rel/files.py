"""Reading with clear refusals, and writing that is whole or not at all."""

import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from bayes_rel.arguments import suggestion
from bayes_rel.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def read_bytes(path: PathLike, most: int = 4_000_000_000) -> bytes:
    path = Path(path)
    try:
        if path.stat().st_size <= most:
            with path.open("rb") as file:
                # A pipe or a device has no size to ask for.
                content = file.read() if path.is_file() else file.read(most + 1)
            if len(content) <= most:
                return content
    except FileNotFoundError:
        neighbours = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        remedy = suggestion(path.name, neighbours) if neighbours else "Check the path."
        raise InputError(f"{path}: no such file. {remedy}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({_cause(error)}). Check the path.") from None
    raise InputError(f"{path}: it is larger than the limit of {most:,} bytes. Split it.")


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file beside its place first, and only then move them all in."""
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise IsADirectoryError(0, "it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{secrets.token_hex(6)}.partial")
            with staged[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, temporary in staged.items():
            temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({_cause(error)}). Free some space or choose another place."
        ) from None
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink()


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def check_folder(path: PathLike) -> Path:
    """Refuse a place that cannot become an output folder, before any work is spent."""
    existing = next(
        one for one in (Path(path), *Path(path).absolute().parents) if os.path.lexists(one)
    )
    if not existing.is_dir():
        raise InputError(f"{existing}: this is a file, not a folder. Choose another place.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing}: cannot be written to. Choose another place.")
    return Path(path)
