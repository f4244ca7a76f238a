"""The options of a table of timed events. docs/data.md explains each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Timing:
    events: Mapping[str, str | Sequence[str]] | None = None
    dates: str | None = None
    time_unit: str | None = None
    downtime_unit: str | None = None
    start: Any = None
    since: Any = None
    end: Any = None
    installed: Any = None
    register: Any = None
    gaps: bool = False
    merge_within: float | None = None

    @property
    def is_age_unknown(self) -> bool:
        return isinstance(self.installed, str) and self.installed.strip().casefold() == "unknown"
