"""A log's `downtime` column: reading it, and taking it off the times."""

import numpy as np
import pandas as pd

from bayes_rel.arguments import NON_NEGATIVE, Floats
from bayes_rel.errors import InputError, counted
from bayes_rel.records.parsing.clock import Clock
from bayes_rel.records.parsing.columns import DATE, DOWNTIME
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.units import SECONDS

_HOURS_AND_MINUTES = r"^(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$"


def read_downtime(sheet: Sheet, clock: Clock) -> Floats:
    """Numbers are in their header's unit, or else in that of time. 30:15 is hours and minutes."""
    cells, headed = sheet.cells["downtime"], sheet.units.get("downtime")
    headed = headed if headed in SECONDS else None
    timed = np.full(len(cells), np.nan)
    if ":" in "".join(cells.to_numpy(object)):
        timed = cells.str.extract(_HOURS_AND_MINUTES).astype(float).fillna({2: 0}) @ [3600, 60, 1]
    plain = sheet.with_cells(cells.mask(np.isfinite(timed), "").to_frame())
    numbers = plain.numbers("downtime", NON_NEGATIVE, blank=0.0)
    if not headed and np.isnan(timed).all():
        if clock.dated and numbers.any():
            sheet.notes.append(
                f"Downtime is read in {clock.unit}, as its header names no known unit."
            )
        return numbers * clock.per_unit
    if clock.unit is None:
        raise InputError(
            f"{sheet.source}: downtime has a unit, but the times have none. Set time_unit."
        )
    sheet.refuse(
        np.isfinite(timed) & (SECONDS.get(headed or "", 3600) < 3600),
        lambda row: (
            f"downtime is {row['downtime']}, which is read as hours and minutes, but is headed "
            f"{headed!r}. Write it as a number."
        ),
    )
    sheet.notes.append(f"Downtime is converted from {headed or 'hours and minutes'}.")
    seconds = np.nan_to_num(timed) + numbers * SECONDS.get(headed or "", SECONDS[clock.unit])
    return seconds * clock.per_unit / SECONDS[clock.unit]


def without_downtime(frame: pd.DataFrame, clock: Clock, notes: list[str]) -> pd.DataFrame:
    """Turn elapsed time into operating time. Rows at one time begin their downtime together.

    A failure that begins while its unit is down joins that outage. Other work waits for its end.
    """
    unit, moment = (pd.factorize(frame[key])[0] for key in ("unit", "time"))
    downtime, elapsed = (frame[key].reset_index(drop=True) for key in ("downtime", "time"))

    def before(values: pd.Series) -> pd.Series:
        return values.groupby(unit).shift(fill_value=0)

    def as_the_moment_began(values: pd.Series) -> pd.Series:
        return before(values).groupby([unit, moment]).transform("first")

    back = (elapsed + downtime.groupby([unit, moment]).cumsum()).groupby(unit).cummax()
    lost = (back - np.maximum(before(back), elapsed)).clip(lower=0, upper=downtime)
    wait = as_the_moment_began(back) - elapsed
    wait = wait.where(wait > 1e-9 * elapsed, 0)
    time = elapsed + wait - as_the_moment_began(lost.groupby(unit).cumsum())
    # A unit that fails as it comes back has operated for no time, whatever the subtraction left.
    latest = time.groupby(unit).cummax().clip(lower=0)
    moved = latest.groupby(unit).diff().fillna(np.inf) > 1e-13 * elapsed

    event = frame["event"].to_numpy()
    joins, waits = (
        (wait > 0) & (event == "failure"),
        (wait > 0) & ~np.isin(event, ["failure", "end"]),
    )
    # What a joined failure adds goes to its outage's failure, or else to the work that began it.
    leads = (wait == 0) & (
        (event == "failure") | (before(elapsed) != elapsed) | (before(lost) == 0)
    )
    lead = pd.Series(np.where(leads, np.arange(len(leads)), 0)).cummax()
    lost = lost + np.bincount(lead[joins], lost[joins], len(lost))
    if downtime.any():
        notes.append("Downtime is taken off later times, so times are operating times.")
    if joins.any():
        notes.append(
            f"{counted(joins.sum(), 'failure')} began while the unit was down, and each joins that "
            "outage in place of counting by itself."
        )
    if waits.any():
        notes.append(
            f"{counted(waits.sum(), 'action')} of maintenance fell within an outage, and each is "
            "taken to happen at its end."
        )
    columns = {
        "time": latest.where(moved).ffill().to_numpy(),
        DOWNTIME: np.where(lost > 0, lost / clock.per_unit, frame[DOWNTIME]),
    }
    if DATE in frame:
        dates = frame[DATE].to_numpy()
        ended = np.minimum(
            dates + wait * waits / clock.per_unit,
            frame.groupby("unit")[DATE].transform("last").to_numpy(),
        )
        columns[DATE] = ended.to_numpy()
    return frame.assign(**columns).drop(columns="downtime")[~joins.to_numpy()]
