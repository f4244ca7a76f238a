"""When a dated record began and ended, as options for the user to confirm."""

import datetime
from typing import Any

import numpy as np

from bayes_rel.arguments import mapping
from bayes_rel.errors import counted
from bayes_rel.records.parsing.dates import DAY, as_date
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.study.checking.columns import Column
from bayes_rel.study.checking.guessing import Guess


def guess_window(sheet: Sheet, guess: Guess) -> None:
    """When a dated record began and ended, if it does not say."""
    options, local = guess.options, Column(sheet, "time", guess.options.get("dates")).dates
    if np.isnan(local).any():
        return
    words = set(map(str.casefold, sheet.cells["event"].unique())) if "event" in sheet else set()
    said = {*options, *mapping("events", options.get("events", {})), *words}
    days = np.floor(local).astype(np.int64).astype("datetime64[s]").astype("datetime64[D]")
    if not {"start", "since"} & said:
        begin = _first_dense_day(days)
        if early := (days < begin).sum():
            reason = f"{begin}, as only {counted(early, 'row')} lie scattered before it."
            guess.add("since", begin.item(), reason)
        else:
            guess.add("start", begin.item(), f"{begin}, the day of the first row.")
    if "end" not in said:
        name, length = ("hour", 3600) if (local % DAY).any() else ("day", DAY)
        end = as_date((local.max() // length + 1) * length).removesuffix(":00")
        value = end if " " in end else datetime.date.fromisoformat(end)
        guess.add("end", value, f"{end}, the end of the last row's {name}.")


def _first_dense_day(days: Any) -> Any:
    """A few rows long before the rest were entered afterwards, and are not all that happened."""
    for length in "YMD":
        periods = days.astype(f"datetime64[{length}]")
        if np.ptp(periods).astype(int) >= 12:
            break
    places = (periods - periods.min()).astype(int)
    counts = np.bincount(places)
    usual = np.median(counts[places])
    first = int(np.argmax(counts >= usual / 5))
    is_sparse = usual >= 20 and first >= 2 and counts[:first].sum() < 0.02 * len(days)
    return periods[places == first][0].astype("datetime64[D]") if is_sparse else days.min()
