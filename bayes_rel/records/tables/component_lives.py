"""The component lives table: when each component of a load-sharing system failed."""

from typing import Self

import numpy as np

from bayes_rel.arguments import POSITIVE
from bayes_rel.errors import counted
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.steps import without_round_off
from bayes_rel.records.table import Records


class ComponentLives(Records):
    """A component of a `system` `failed` at `time`, or still worked when the record ended.

    Parameters
    ----------
    frame, source, notes, time_unit, step
        Set by `read_component_lives`, which is the way to make one.
    """

    table = "component lives"
    required = ("system", "time")
    optional = ("failed", "censored", "component")

    @classmethod
    def of(cls, sheet: Sheet) -> Self:  # type: ignore[override]
        sheet.require(*cls.required)
        time = without_round_off(sheet.numbers("time", POSITIVE))
        sheet = sheet.with_one_of("failed", "censored")
        is_flagged = "failed" in sheet or "censored" in sheet
        failed = sheet.failed() if is_flagged else np.ones(len(time), dtype=bool)
        frame = sheet.cells.drop(columns=["censored"] if "censored" in sheet else [])
        frame = frame.assign(system=sheet.names("system"), time=time, failed=1.0 * failed)
        sheet.refuse(
            ~failed & (time < frame.groupby("system")["time"].transform("max")),
            "this component's record ends before its system's does, so the later load is "
            "unknown. Give all survivors of a system the time at which its record ends.",
        )
        if "component" in sheet:
            frame["component"] = sheet.names("component")
            sheet.refuse(
                frame.duplicated(["system", "component"]),
                lambda row: (
                    f"{row['component']!r} is listed twice in the system {row['system']!r}. "
                    "Give each component one row."
                ),
            )
        keys = ["system", "time", "failed", *["component"] * ("component" in sheet)]
        frame = frame.sort_values(keys, ascending=[key != "failed" for key in keys])
        return cls(frame, sheet.source, tuple(sheet.notes))

    def describe(self) -> str:
        systems, failures = len(set(self["system"])), self["failed"].sum()
        return f"{counted(systems, 'system')}, {counted(failures, 'component failure')}"


read_component_lives = ComponentLives.read
