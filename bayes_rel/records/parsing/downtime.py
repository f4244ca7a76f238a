"""A log's outages: reading their lengths, and taking those off the times."""

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import NON_NEGATIVE, Floats, choice
from bayes_rel.core.errors import InputError, Note, counted, listing
from bayes_rel.records.parsing.clock import Clock, Timing
from bayes_rel.records.parsing.dates import DAY
from bayes_rel.records.parsing.event_rows import summed_costs
from bayes_rel.records.parsing.money import has_costs
from bayes_rel.records.parsing.sheet import BLANKS, DATE, DOWNTIME, Sheet, header_key
from bayes_rel.records.parsing.units import SECONDS, are_units_of_time

_HOURS_AND_MINUTES = r"^(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$"
# With no other blank, an outage is open up to 50 times the longest, or a twentieth of the record.
_BLANKS_ANYWAY, _LATELY = 0.02, 0.05


def with_downtime(frame: pd.DataFrame, sheet: Sheet, clock: Clock, timing: Timing) -> pd.DataFrame:
    """With `downtime` on the clock's axis, and `DOWNTIME` as NaN where none is recorded."""
    if timing.downtime_unit is not None and "downtime" not in sheet:
        raise InputError(
            f"{sheet.source}: downtime_unit has no use without the column downtime. Set "
            "columns.downtime, or remove it."
        )
    if "restored" in sheet:
        lengths = _until_restored(sheet, clock)
        is_blank = np.isnan(lengths)
    elif "downtime" in sheet:
        lengths = _lengths(sheet, clock, _units(sheet, clock, timing.downtime_unit))
        is_blank = sheet.cells["downtime"].str.casefold().isin(BLANKS)
    else:
        return frame
    unknown = np.where(is_blank, np.nan, 0)
    return frame.assign(downtime=np.nan_to_num(lengths), **{DOWNTIME: unknown})


def _until_restored(sheet: Sheet, clock: Clock) -> Floats:
    lengths = clock.places["restored"] - clock.places["time"]
    if sheet.shares_date and (overnight := lengths < 0).any():
        lengths = lengths + DAY * overnight
        sheet.notes.append(
            Note(
                f"Took {counted(overnight.sum(), 'outage')} to end on the next day, as the time of "
                f"day is earlier than at the start: row {listing(sheet.cells.index[overnight], 5)}."
            )
        )
    sheet.refuse(
        lengths < 0,
        lambda row: (
            f"restored is {row['restored']}, before the outage began, at {row['time']}. Correct "
            "one, or leave restored empty."
        ),
    )
    return lengths


def still_open(sheet: Sheet, frame: pd.DataFrame, ends: pd.Series) -> pd.Series:
    """The rows whose empty `restored` is better explained by an outage that outlasts the record.

    It must be its unit's last, and the chance of so long an outage must exceed that of a blank.
    """
    is_open = np.zeros(len(frame), bool)
    is_work = frame["event"].isin(["failure", "pm", "replace"]).to_numpy()
    is_last = is_work & ~frame["unit"].where(is_work).duplicated(keep="last").to_numpy()
    so_far = (frame["unit"].map(ends) - frame["time"]).to_numpy(float)
    for event in ("failure", "pm") if "restored" in sheet else ():
        rows, is_blank = (frame["event"] == event).to_numpy(), frame[DOWNTIME].isna().to_numpy()
        lengths = np.sort(frame["downtime"].to_numpy()[rows & ~is_blank])
        if not lengths.any():
            continue
        longer = len(lengths) - np.searchsorted(lengths, so_far)
        beyond = lengths[-1] / np.fmax(so_far, lengths[-1])
        is_recent = so_far < _LATELY * np.ptp(frame["time"])
        blanks = np.sum(rows & is_blank & ~is_last)
        is_likely = longer + beyond > blanks + _BLANKS_ANYWAY * ~is_recent
        is_open |= rows & is_blank & is_last & (so_far > 0) & is_likely
    return pd.Series(is_open, frame.index)


def with_open_outages(sheet: Sheet, frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index]:
    """Open outages last until their units' ends. Those units come second."""
    if "restored" not in sheet:
        return frame, pd.Index([])
    ends = frame[frame["event"] == "end"].groupby("unit")["time"].max()
    is_open = still_open(sheet, frame, ends).to_numpy()
    is_unknown = (frame[DOWNTIME].isna() & (frame["event"] == "failure")).to_numpy() & ~is_open
    if len(rows := frame.index[is_unknown].sort_values()):
        sheet.notes.append(
            f"No time of restoration for {counted(len(rows), 'failure')} (row {listing(rows, 5)}): "
            "each counts, with no downtime taken off."
        )
    if len(units := pd.Index(frame["unit"][is_open])):
        sheet.notes.append(
            f"Still down at the end, as no time of restoration is given: {listing(units, 5)}."
        )
    so_far = (frame["unit"].map(ends) - frame["time"]).to_numpy(float)
    return frame.assign(downtime=np.where(is_open, so_far, frame["downtime"])), units


def _units(sheet: Sheet, clock: Clock, given: str | None) -> pd.Series:
    """Each row's unit of downtime, or "". `given` is a unit, or the header of a column of them."""
    headers = {header_key(header): header for header in sheet.unused}
    header = None if str(given).casefold() in SECONDS else headers.get(header_key(str(given)))
    if given is None or header is None:
        unit = _unit(sheet, given)
        columns = (header for header, cells in sheet.unused.items() if are_units_of_time(cells))
        if not unit and clock.dated and np.nan_to_num(sheet.reading("downtime").values).any():
            for header in columns:
                raise InputError(
                    f"{sheet.source}: downtime has no unit, and {header!r} holds units of time. "
                    f"Set downtime_unit to {header!r}, or to the unit of all the rows."
                )
        return pd.Series(unit or "", sheet.cells.index, dtype=object)
    written = sheet.unused.pop(header).reindex(sheet.cells.index)
    units = written.str.casefold()
    sheet.refuse(
        ~units.isin(SECONDS) & (np.nan_to_num(sheet.reading("downtime").values) > 0),
        lambda row: (
            f"{header} is {written[row.name]!r}, which is no unit of time. Write one such as min, "
            "h or days."
        ),
    )
    return units.where(units.isin(SECONDS), "")


def _unit(sheet: Sheet, given: str | None) -> str | None:
    headed = sheet.units.get("downtime")
    headed = headed if headed in SECONDS else None
    if given is None:
        return headed
    unit = choice("downtime_unit", str(given).casefold(), SECONDS)
    if headed and SECONDS[headed] != SECONDS[unit]:
        raise InputError(
            f"{sheet.source}: downtime is headed {headed!r}, but downtime_unit is {unit!r}. "
            "Correct one."
        )
    return unit


def _lengths(sheet: Sheet, clock: Clock, units: pd.Series) -> Floats:
    """Numbers are in their row's unit, or else in that of time. 30:15 is hours and minutes."""
    typed, unit_seconds = sheet.durations("downtime"), units.map(SECONDS).to_numpy(float)
    named = listing(filter(None, units.unique()))
    sheet.refuse(
        typed < 0,
        lambda row: f"downtime is negative, {row['downtime']}, but must be 0 or more. Correct it.",
    )
    sheet.refuse(
        np.isnan(typed) & np.isfinite(sheet.values("downtime", "local")),
        lambda row: (
            f"downtime is a date, {row['downtime']}. Format a length of time as [h]:mm, or give "
            "an outage's end as columns.restored."
        ),
    )
    cells = sheet.cells["downtime"].mask(typed >= 0, "")
    written = np.full(len(cells), np.nan)
    if ":" in "".join(cells.to_numpy(object)):
        parts = cells.str.extract(_HOURS_AND_MINUTES).astype(float).fillna({2: 0})
        written = parts.to_numpy() @ [3600, 60, 1]
    timed = np.fmin(typed, written)
    plain = sheet.with_cells(cells.mask(np.isfinite(written), "").to_frame())
    numbers = plain.numbers("downtime", NON_NEGATIVE, blank=0.0)
    if not named and np.isnan(timed).all():
        if clock.dated and numbers.any():
            sheet.notes.append(
                f"Downtime is read in {clock.unit}, as its header names no known unit. Set "
                "downtime_unit if that is wrong."
            )
        return numbers * clock.per_unit
    if clock.unit is None:
        raise InputError(
            f"{sheet.source}: downtime has a unit, but the times have none. Set time_unit."
        )
    sheet.refuse(
        np.isfinite(written) & (unit_seconds < 3600),
        lambda row: (
            f"downtime is {row['downtime']}, which is read as hours and minutes, but its unit is "
            f"{units[row.name]!r}. Write it as a number."
        ),
    )
    sheet.notes.append(Note(f"Downtime is converted from {named or 'hours and minutes'}."))
    seconds = np.nan_to_num(timed) + numbers * np.nan_to_num(unit_seconds, nan=SECONDS[clock.unit])
    return seconds * clock.per_unit / SECONDS[clock.unit]


def without_downtime(
    frame: pd.DataFrame, clock: Clock, notes: list[str], still_down: pd.Index, *, overlapping: bool
) -> pd.DataFrame:
    """Turn elapsed time into operating time. An end row gets what is left of any outage then.

    A failure that begins while its unit is down joins that outage. Other work waits for its end.
    The downtimes of rows at one time add up, unless they are known to be `overlapping`.
    """
    unit, moment = (pd.factorize(frame[key])[0] for key in ("unit", "time"))
    downtime, elapsed = (frame[key].reset_index(drop=True) for key in ("downtime", "time"))

    def before(values: pd.Series) -> pd.Series:
        return values.groupby(unit).shift(fill_value=0)

    def as_the_moment_began(values: pd.Series) -> pd.Series:
        return before(values).groupby([unit, moment]).transform("first")

    so_far = downtime if overlapping else downtime.groupby([unit, moment]).cumsum()
    back = (elapsed + so_far).groupby(unit).cummax()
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
        notes.append(Note("Downtime is taken off later times, so times are operating times."))
    if joins.any():
        notes.append(
            Note(
                f"{counted(joins.sum(), 'failure')} began while the unit was down, and each joins "
                "that outage in place of counting by itself."
            )
        )
    if actions := (waits & np.isin(event, ["pass", "pm", "replace"])).sum():
        notes.append(
            Note(
                f"{counted(actions, 'action')} of maintenance fell within an outage, and each is "
                "taken to happen at its end."
            )
        )
    left = np.where(frame["unit"].isin(still_down), np.inf, wait)
    lost = lost.mask(event == "end", left)
    columns = {
        "time": latest.where(moved).ffill().to_numpy(),
        DOWNTIME: np.where(lost > 0, lost / clock.per_unit, frame[DOWNTIME]),
    }
    if has_costs(frame):
        columns["cost"] = summed_costs(frame, np.where(joins, lead, np.arange(len(lead))))
    if DATE in frame:
        dates = frame[DATE].to_numpy()
        ended = np.minimum(
            dates + wait * waits / clock.per_unit,
            frame.groupby("unit")[DATE].transform("last").to_numpy(),
        )
        columns[DATE] = ended.to_numpy()
    return frame.assign(**columns).drop(columns="downtime")[~joins.to_numpy()]
