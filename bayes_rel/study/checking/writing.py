"""Options written out again: as TOML, and as a command."""

import json
import os
import re
import shlex
import subprocess
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

_PLAIN_KEY = re.compile(r"[A-Za-z0-9_-]+")


def toml_key(key: str) -> str:
    return key if _PLAIN_KEY.fullmatch(key) else toml(key)


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return (
            f"{{ {', '.join(f'{toml_key(key)} = {toml(item)}' for key, item in value.items())} }}"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def command(verb: str, path: Path, options: Mapping[str, Any], *flags: str) -> str:
    """A line to paste into this machine's shell."""
    file = f"./{path}" if str(path).startswith("-") else str(path)
    settings = [word for assignment in _assignments(options) for word in ("--set", assignment)]
    words = ["bayes-rel", verb, file, *settings, *flags]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _assignments(options: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Dotted keys and bare words where they can be, as those are easy to edit."""
    for key, value in options.items():
        if isinstance(value, dict) and value and not re.search("[.=]", "".join(value)):
            yield from _assignments(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={value if _is_bare_word(value) else toml(value)}"


def _is_bare_word(value: Any) -> bool:
    if not isinstance(value, str) or not re.fullmatch(r"[^\s{\[](?:.*\S)?", value):
        return False
    try:
        tomllib.loads(f"value = {value}")
    except tomllib.TOMLDecodeError:
        return value.isprintable()
    return False
