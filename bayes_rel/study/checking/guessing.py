"""Options under which an export could be read. They are only shown, for the user to confirm."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayes_rel.arguments import mapping
from bayes_rel.errors import counted, listing
from bayes_rel.records.parsing.dates import as_date
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.units import SECONDS, are_measures, are_units_of_time, unit_in
from bayes_rel.records.parsing.unused import is_flag
from bayes_rel.records.parsing.vocabulary import usual_event
from bayes_rel.records.tables.events import EVENTS
from bayes_rel.study.checking.columns import Column, columns_in

# Beginnings of the words in headers.
_UNIT = "asset|equip|machine|tag|unit|serial|node|vehicle|engine|pump|functional loc|설비|기기"
_NO_UNIT = (
    "type|class|material|model|status|cost|price|count|qty|quantit|order|ticket|desc|instal|decom"
    "|date|time|down|hours|days"
)
_GROUP = "system|site|plant|station|line|fleet|area|cluster|depot|location"
_AGE = "time|age|hours|hrs|days|weeks|months|years|km|mile|cycles|life|odometer|시간"
_BEGINNING = "start|begin|fail|out|down|incident|occur|malfunction|발생"
_ENDING = "end|fix|restor|return|complet|finish|repaired|resol|back|up$|복구|완료"
_PAPERWORK = "estimat|plan|due|target|sched|expect|modif|updat|creat|enter|report|record|export"
INSTALLED = "instal|commission|built|laid|in service|acqui|설치"
REMOVED = "remov|retire|decom|dispos|scrap|abandon|폐기"
_OUTAGE = "down|outage|duration|stoppage"
_LENGTH = "downtime|duration"
_EVENT = "type|event|kind|reason|activity|action|category|유형|구분"
_NO_EVENT = f"{_UNIT}|status|fail|fault|break|cause|mode"
_CHOICE = f"{_GROUP}|type|status|state|material|class|kind|category"
_FEW = 30


@dataclass
class Guess:
    """The user's options with those added, and the `reasons` for each in words."""

    options: dict[str, Any]
    reasons: list[str] = field(default_factory=list)

    def add(self, key: str, value: Any, reason: str) -> None:
        *outer, last = key.split(".", 2 if key.startswith("register") else 1)
        table = self.options
        for part in outer:
            table[part] = dict(table.get(part, {}))
            table = table[part]
        table[last] = value
        self.reasons.append(f"{key}: {reason}")

    def column(self, key: str, column: Column, reason: str) -> None:
        self.add(key, column.header, f"{column.header!r}, {reason}")


def guess_columns(sheet: Sheet, guess: Guess) -> None:
    """Those of a log, or of lifetimes, that neither the file nor the user names."""
    every = columns_in(sheet, guess.options.get("dates"))
    own = {one.name: one for one in every if one.name in ("unit", "time", "event", "count")}
    taken = {*own, *sheet.asked, "downtime", "restored", "installed", "mode", "repair", "pm_type"}
    if "unit" in own and "unit" not in sheet.asked and are_measures(own["unit"].cells):
        del own["unit"]
    free = [one for one in every if one.name not in taken]

    time = own.get("time")
    if "time" not in sheet.asked and (time is None or time.is_time_of_day):
        if (time := _time(free)) is None:
            return
        _add_time(guess, "time", time, every)
        free.remove(time)
    if time is None:
        return
    flags = [one for one in free if one.is_full and is_flag(one.counts.index)]
    event = own.get("event") or (None if "event" in sheet.asked else _event(free))
    free = [one for one in free if one is not event]
    names = [] if "unit" in sheet.asked else [one for one in free if one not in flags]
    unit = own.get("unit") or _unit(names)
    is_flagged = "failed" in sheet or "censored" in sheet
    is_once_each = unit is None or len(unit.counts) == len(sheet.cells)
    if not time.is_date and "event" not in own and (is_flagged or (flags and is_once_each)):
        if not is_flagged:
            key = "censored" if flags[0].mentions("cens|susp|surviv|running") else "failed"
            guess.column(f"columns.{key}", flags[0], f"with {flags[0].commonest()}.")
        return
    if unit is None:
        return
    if "unit" not in own:
        free.remove(unit)
        _add_unit(guess, unit, time, free)
    if event is not None:
        if "event" not in own:
            guess.column("columns.event", event, "whose words are few.")
        _add_events(guess, event)
    if not {"downtime", "restored"} & {*sheet.cells, *sheet.asked}:
        _add_outages(guess, time, free, every)
    elif "downtime" in sheet and "downtime" not in sheet.units:
        _add_downtime_unit(guess, next(one for one in every if one.name == "downtime"), every)
    offer_choices(guess, "where", free)


def _time(columns: list[Column]) -> Column | None:
    """The date at which things began, or else an age."""
    full = [one for one in columns if one.is_full]
    if dated := [one for one in full if one.is_date and not one.mentions(f"{INSTALLED}|{REMOVED}")]:
        return min(
            dated,
            key=lambda one: (
                one.mentions(_ENDING),
                not one.mentions(_BEGINNING),
                one.mentions(_PAPERWORK),
            ),
        )
    ages = [one for one in full if one.is_number and one.mentions(_AGE)]
    return min(ages, key=lambda one: one.mentions("down|repair|outage"), default=None)


def _add_time(guess: Guess, key: str, time: Column, every: list[Column]) -> None:
    following = [one for one in every[every.index(time) + 1 :][:1] if not one.mentions(_LENGTH)]
    parts = [time, *(one for one in following if time.is_date and one.is_time_of_day)]
    headers = [one.header for one in parts]
    example = " ".join(one.cells[time.cells != ""].iloc[0] for one in parts)
    guess.add(
        f"columns.{key}",
        headers if len(parts) > 1 else time.header,
        f"{' and '.join(map(repr, headers))}, such as {example!r}.",
    )


def _unit(columns: list[Column]) -> Column | None:
    """A name that rows share, and the finest of those: an order's number is on one row only."""
    rows = len(columns[0].cells) if columns else 0
    return max(
        (
            one
            for one in columns
            if one.may_name and not one.mentions(_NO_UNIT) and not are_measures(one.cells)
        ),
        key=lambda one: (
            len(one.counts) > 1 or rows < _FEW,
            one.mentions(_UNIT),
            len(one.counts) < rows,
            one.mentions(f"{_UNIT}|{_GROUP}|id$") or not one.is_number,
            len(one.counts),
        ),
        default=None,
    )


def _add_unit(guess: Guess, unit: Column, time: Column, others: list[Column]) -> None:
    """Where names recur in several systems or sites, those are part of the name."""
    groups = [
        one
        for one in others
        if one.mentions(_GROUP)
        and one.may_name
        and 1 < len(one.counts) <= _FEW
        and (one.cells.groupby(unit.cells).nunique() > 1).mean() > 0.1
    ]
    if groups and not (time.is_date and _add_group(guess, groups[0], time)):
        reason = f"{groups[0].header!r} and {unit.header!r}, as the same names recur in several."
        guess.add("columns.unit", [groups[0].header, unit.header], reason)
    else:
        guess.column("columns.unit", unit, f"such as {unit.counts.index[0]!r}.")
    if groups:
        others.remove(groups[0])


def _add_group(guess: Guess, group: Column, time: Column) -> bool:
    """Records that cover different times cannot share one start and one end."""
    spans = pd.Series(time.dates).groupby(group.cells.to_numpy(object)).agg(["min", "max"])
    if not (spans.max() - spans.min()).max() > 0.2 * (spans["max"].max() - spans["min"].min()):
        return False
    each = (
        f"{name!r} ({counted(rows, 'row')}, {as_date(spans['min'][name])[:7]} to "
        f"{as_date(spans['max'][name])[:7]})"
        for name, rows in group.counts.items()
    )
    largest = group.counts.index[0]
    guess.add(
        f"where.{group.header}",
        int(largest) if largest.isdecimal() and str(int(largest)) == largest else largest,
        f"the largest of {listing(each)}. Their records cover different times, so take one at a "
        "time. For another, check the file again with only this key set.",
    )
    return True


def _event(columns: list[Column]) -> Column | None:
    """A column of few words that tell kinds of work apart, and not kinds of unit or of fault."""

    def kinds(column: Column) -> int:
        return len({*map(usual_event, column.counts.index)} - {None, "ignore"})

    few = [one for one in columns if one.is_full and 1 < len(one.counts) <= _FEW]
    named = [one for one in few if one.mentions(_EVENT) and not one.mentions(_NO_EVENT)]
    return max((one for one in few if one in named or kinds(one) > 1), key=kinds, default=None)


def _add_events(guess: Guess, event: Column) -> None:
    given = mapping("events", guess.options.get("events", {}))
    if len(event.counts) > _FEW:
        return
    lists = {key: one if isinstance(one, list) else [one] for key, one in given.items()}
    known = {*EVENTS, "pass", *(str(word).casefold() for one in lists.values() for word in one)}
    counts = event.cells.value_counts()
    meanings = {word: usual_event(word) for word in counts.index if word.casefold() not in known}
    unknown = [word for word, meaning in meanings.items() if meaning is None]
    has_failures = "failure" in {*lists, *meanings.values(), *map(str.casefold, counts.index)}
    # What is replaced in a log without failures is a part that failed. Codes tell nothing.
    if not has_failures:
        replaced = [word for word, meaning in meanings.items() if meaning == "replace"]
        meanings |= dict.fromkeys(replaced or unknown[:1], "failure")
    for key in (*EVENTS, "ignore"):
        if words := [word for word, meaning in meanings.items() if (meaning or "ignore") == key]:
            shown = (
                f"{word[:40]!r} ({counts[word]:,}{', a blind guess' if word in unknown else ''})"
                for word in words
            )
            guess.add(f"events.{key}", [*lists.get(key, []), *words], f"{listing(shown, _FEW)}.")


def _add_outages(guess: Guess, time: Column, free: list[Column], every: list[Column]) -> None:
    ends = [
        one
        for one in free
        if time.is_date
        and one.is_date
        and not one.mentions(f"{_PAPERWORK}|{INSTALLED}|{REMOVED}")
        and not (one.dates < time.dates).any()
        and ((one.dates > time.dates).any() or one.mentions(_ENDING))
    ]
    if ends:
        _add_time(guess, "restored", max(ends, key=lambda one: one.mentions(_ENDING)), every)
        return
    clocks = every[every.index(time) + 1 :][:2]
    has_two_clocks = time.is_date and sum(column.is_time_of_day for column in clocks) == 2
    if has_two_clocks and clocks[1].mentions(f"{_ENDING}|to$|until|till|stop$|bis$|종료"):
        reason = f"{time.header!r} and {clocks[1].header!r}, a second time of day."
        guess.add("columns.restored", [time.header, clocks[1].header], reason)
        return
    for one in free:
        if one.mentions(_OUTAGE) and (one.is_number or one.is_time_of_day):
            if one.is_number and unit_in(one.header) not in SECONDS:
                _add_downtime_unit(guess, one, every)
            if (
                unit_in(one.header) in SECONDS
                or one.is_time_of_day
                or ("downtime_unit" in guess.options)
            ):
                guess.column("columns.downtime", one, "by its header.")
            else:
                guess.reasons.append(
                    f"If {one.header!r} is the downtime, set columns.downtime and downtime_unit."
                )
            return


def _add_downtime_unit(guess: Guess, downtime: Column, every: list[Column]) -> None:
    """A column of units that follows the numbers."""
    for column in every[every.index(downtime) + 1 :][:1]:
        if "downtime_unit" not in guess.options and are_units_of_time(column.cells):
            guess.column("downtime_unit", column, f"which gives each row's: {column.commonest()}.")


def offer_choices(guess: Guess, key: str, columns: list[Column]) -> None:
    """Which rows belong is for the user to say."""
    for one in columns:
        if one.mentions(_CHOICE) and one.is_full and 1 < len(one.counts) <= _FEW:
            guess.reasons.append(
                f"All of {one.header!r} are kept, unless {key} chooses: {one.commonest()}."
            )
