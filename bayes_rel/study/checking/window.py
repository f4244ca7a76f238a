"""When a dated record began and ended, as options for the user to confirm."""

import datetime

import numpy as np

from bayes_rel.arguments import mapping
from bayes_rel.errors import counted
from bayes_rel.records.parsing.dates import DAY, as_date
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.span import dense_span
from bayes_rel.study.checking.columns import Column
from bayes_rel.study.checking.guessing import Guess


def guess_window(sheet: Sheet, guess: Guess) -> None:
    """When a dated record began and ended, if it does not say."""
    options, local = guess.options, Column(sheet, "time", guess.options.get("dates")).dates
    if np.isnan(local).any():
        return
    words = set(map(str.casefold, sheet.cells["event"].unique())) if "event" in sheet else set()
    said = {*options, *mapping("events", options.get("events", {})), *words}
    first, last = dense_span(local)
    if not {"start", "since"} & said:
        begin = datetime.date.fromisoformat(as_date(first)[:10])
        if early := (local < first).sum():
            reason = f"{begin}, as only {counted(early, 'row')} lie scattered before it."
            guess.add("since", begin, reason)
        else:
            guess.add("start", begin, f"{begin}, the day of the first row.")
    if "end" not in said:
        name, length = ("hour", 3600) if (local % DAY).any() else ("day", DAY)
        end = as_date((last // length + 1) * length).removesuffix(":00")
        value = end if " " in end else datetime.date.fromisoformat(end)
        stray = (local > last).sum()
        but = f", but for {counted(stray, 'row')} long after the rest" if stray else ""
        guess.add("end", value, f"{end}, the end of the last row's {name}{but}.")
