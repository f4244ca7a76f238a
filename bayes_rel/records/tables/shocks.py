"""The shocks table: how many events failed so many members of a group together."""

from typing import Self

import numpy as np
import pandas as pd

from bayes_rel.arguments import POSITIVE
from bayes_rel.errors import InputError, counted
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.table import Records


class Shocks(Records):
    """`events` each failed `k_failed` of `group_size` members, within one `exposure` of groups.

    Parameters
    ----------
    frame, source, notes, time_unit, step
        Set by `read_shocks`, which is the way to make one.
    """

    table = "shocks"
    required = ("group_size", "k_failed", "events")
    optional = ("exposure",)

    @classmethod
    def of(cls, sheet: Sheet) -> Self:  # type: ignore[override]
        sheet.require(*cls.required)
        size, failed, events = (sheet.counts(column) for column in cls.required)
        sheet.refuse(size < 2, "group_size is below 2. A group has at least two members.")
        sheet.refuse(
            failed > size,
            lambda row: (
                f"k_failed is {row['k_failed']}, more than the group's {row['group_size']} "
                "members. Correct one."
            ),
        )
        sheet.refuse(
            (failed == 0) & (events > 0),
            "k_failed is 0, but events that broke nothing count as unseen. Remove the row.",
        )
        sheet.refuse(
            size != size[0],
            f"group_size differs from the first row's {size[0]:g}. Fit each size on its own.",
        )
        if not events.any():
            raise InputError(f"{sheet.source}: events is 0 in every row. Give at least one event.")
        frame = pd.DataFrame(
            {"group_size": size, "k_failed": failed, "events": events}, sheet.cells.index
        )
        if "exposure" in sheet:
            exposure = sheet.numbers("exposure", POSITIVE, blank=np.nan)
            given = exposure[np.isfinite(exposure)]
            if len(given):
                sheet.refuse(
                    np.isfinite(exposure) & (exposure != given[0]),
                    f"exposure differs from an earlier row's {given[0]:g}. Give the total time "
                    "for which the groups were watched, once or in every row.",
                )
                frame["exposure"] = given[0]
        return cls(frame[failed > 0], sheet.source, tuple(sheet.notes))

    def describe(self) -> str:
        return f"{counted(self['events'].sum(), 'event')} in groups of {self['group_size'][0]:g}"


read_shocks = Shocks.read
