"""The shocks table: how many events failed so many members of a group together."""

from typing import Self

import numpy as np
import pandas as pd

from bayes_rel.arguments import NON_NEGATIVE, POSITIVE, Floats
from bayes_rel.errors import InputError, counted
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.table import Records


class Shocks(Records):
    """`events` each failed `k_failed` of `group_size` members, within each size's `exposure`.

    Counts of events may be fractions, as the sums of impact vectors are.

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
        size, failed = sheet.counts("group_size"), sheet.counts("k_failed")
        events = sheet.numbers("events", NON_NEGATIVE)
        sheet.refuse(events > 2**53, "events is too large to be meant. Correct it.")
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
        if not events.any():
            raise InputError(f"{sheet.source}: events is 0 in every row. Give at least one event.")
        frame = pd.DataFrame(
            {"group_size": size, "k_failed": failed, "events": events}, sheet.cells.index
        )
        if "exposure" in sheet:
            exposure = sheet.numbers("exposure", POSITIVE, blank=np.nan)
            if np.isfinite(exposure).any():
                frame["exposure"] = _by_size(sheet, size, exposure)
        # A size that is listed only for its exposure keeps a row.
        frame.loc[~np.isin(size, size[failed > 0]), "k_failed"] = 1.0
        return cls(frame[frame["k_failed"] > 0], sheet.source, tuple(sheet.notes))

    def describe(self) -> str:
        total, sizes = (
            self["events"].sum(),
            ", ".join(f"{m:g}" for m in np.unique(self["group_size"])),
        )
        events = counted(total, "event") if total == round(total) else f"{round(total, 3):,} events"
        return f"{events} in groups of {sizes}"


def _by_size(sheet: Sheet, size: Floats, exposure: Floats) -> Floats:
    """Each row's exposure, which some row of its size gives."""
    given = pd.Series(exposure).groupby(size).transform("first").to_numpy()
    advice = "Give the total time for which the groups of each size were watched"
    sheet.refuse(np.isnan(given), f"no row of this group_size has an exposure. {advice}.")
    sheet.refuse(
        np.isfinite(exposure) & (exposure != given),
        f"exposure differs from an earlier row's of this group_size. {advice}, once or in each "
        "of its rows.",
    )
    return given


read_shocks = Shocks.read
