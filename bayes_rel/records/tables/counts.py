"""The tables of counts: failures over an exposure, inspections of stock, and shocks."""

from typing import Self

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import NON_NEGATIVE, POSITIVE, Floats
from bayes_rel.core.errors import InputError, counted
from bayes_rel.records.parsing.clock import without_round_off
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


_KINDS = {"firing": "firing", "periodic": "periodic", "": "firing"}


class Inspections(Records):
    """Of `tested` units aged `time`, `failed` failed. A test's `kind` is firing or periodic.

    Parameters
    ----------
    frame, source, notes, time_unit, step
        Set by `read_inspections`, which is the way to make one.
    """

    table = "inspections"
    required = ("time", "tested", "failed")
    optional = ("kind", "lot")

    @classmethod
    def of(cls, sheet: Sheet) -> Self:  # type: ignore[override]
        sheet.require(*cls.required)
        time = without_round_off(sheet.numbers("time", NON_NEGATIVE))
        tested, failed = sheet.counts("tested"), sheet.counts("failed")
        sheet.refuse(
            failed > tested,
            lambda row: (
                f"failed is {row['failed']}, more than the {row['tested']} tested. Correct one."
            ),
        )
        if not (tested * time).any():
            raise InputError(f"{sheet.source}: no unit was tested after time 0. Give at least one.")
        remedy = "Write firing or periodic."
        kind = sheet.words("kind", _KINDS, remedy) if "kind" in sheet else "firing"
        frame = sheet.cells.assign(time=time, tested=tested, failed=failed, kind=kind)
        return cls(frame[tested > 0], sheet.source, tuple(sheet.notes))

    def describe(self) -> str:
        tests, failures = self["tested"].sum(), self["failed"].sum()
        return f"{counted(tests, 'test')}, {counted(failures, 'failure')}"


read_inspections = Inspections.read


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
