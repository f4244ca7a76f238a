"""The counts table: each unit's failures over an exposure, or over a number of demands."""

from typing import Self

import numpy as np
import pandas as pd

from bayes_rel.arguments import NON_NEGATIVE
from bayes_rel.errors import InputError, counted
from bayes_rel.records.parsing.sheet import Sheet, notes_on_case
from bayes_rel.records.table import Records


class Counts(Records):
    """`failures` of a `unit` in an `exposure` or in `demands`. A unit may have several rows.

    Parameters
    ----------
    frame, source, notes, time_unit, step
        Set by `read_counts`, which is the way to make one.
    """

    table = "counts"
    required = ("unit", "failures")
    optional = ("exposure", "demands")

    @classmethod
    def of(cls, sheet: Sheet) -> Self:  # type: ignore[override]
        over = "demands" if "demands" in sheet else "exposure"
        sheet.require(*cls.required, over)
        if over == "demands" and "exposure" in sheet:
            raise InputError(f"{sheet.source}: it has both exposure and demands. Keep one.")
        failures = sheet.counts("failures")
        amount = sheet.counts(over) if over == "demands" else sheet.numbers(over, NON_NEGATIVE)
        sheet.refuse(
            failures > amount if over == "demands" else (failures > 0) & (amount == 0),
            lambda row: (
                f"failures is {row['failures']}, but {over} is only {row[over]}. Correct one."
            ),
        )
        if not amount.any():
            raise InputError(f"{sheet.source}: {over} is 0 in every row. Give some experience.")
        frame = pd.DataFrame({"unit": sheet.names("unit"), "failures": failures, over: amount})
        frame = frame.join(sheet.cells.drop(columns=list(frame)))
        notes = [*sheet.notes, *notes_on_case(frame["unit"].unique(), "units")]
        if len(frame) > 2 and all(np.isclose(x[-1], x[:-1].sum()) for x in (failures, amount)):
            notes.append(
                f"Row {frame.index[-1]} is the sum of those above it, and counts as a unit. "
                "Remove it if it is a total."
            )
        return cls(frame[amount > 0], sheet.source, tuple(notes))

    def describe(self) -> str:
        units, failures = len(set(self["unit"])), self["failures"].sum()
        return f"{counted(units, 'unit')}, {counted(failures, 'failure')}"


read_counts = Counts.read
