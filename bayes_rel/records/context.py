"""What a log holds beside its rows."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class Context:
    """A log's failures fell somewhere in their rows' intervals if it `is_counted`.

    `exposure` and `meter` are the file's headers for those columns, or "". It `is_metered` if each
    failure has a reading of its own, and its duty `is_duty_implied` by a register's header alone.
    `conditions` is the series that it met: numbers by `DATE`, and by unit or site if it has those.
    """

    is_counted: bool = False
    exposure: str = ""
    meter: str = ""
    is_metered: bool = False
    is_duty_implied: bool = False
    conditions: pd.DataFrame | None = None

    @property
    def stated(self) -> dict[str, Any]:
        """All that is set, but for the conditions."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {key: value for key, value in given.items() if key != "conditions" and value}
