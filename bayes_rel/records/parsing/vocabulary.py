"""What the words of headers and of work orders usually mean, and notes on unused columns."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd

from bayes_rel.core.errors import Note
from bayes_rel.records.parsing.money import sums_in
from bayes_rel.records.parsing.numerals import parse_numbers
from bayes_rel.records.parsing.sheet import Sheet, flag_meanings, header_key

# The first that matches holds: a planned repair is PM, and an unplanned one a failure.
_EVENT_WORDS = {
    "ignore": r"cancel|void|duplicate|improv|modif|upgrad|rehab|clean",
    "start": r"start$|begin$|install|commission",
    "end": r"end$|censor|suspen|retire|decommission|scrap|sold$",
    "failure": r"unplanned|unscheduled|corrective|emergency|breakdown|cm$",
    "pm": r"pm$|prevent|planned|scheduled|routine|inspect|overhaul|lubric|wartung|예방",
    "replace": r"replace|renew|exchange",
}
_LAST_RESORT = {
    "failure": r"fail|fault|repair|break|broke|trip|leak|defect|investigat|störung|ausfall|고장",
    "pm": r"maintenance|servicing",
}


def words_of(header: str) -> str:
    """'PMType', 'pm_type' and 'PM Type' all give 'pm type'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)
    return re.sub(r"[\W_]+", " ", spaced).strip().casefold()


def mentions(header: str, beginnings: str) -> bool:
    """Whether one of a header's words begins with one of these patterns."""
    return bool(re.search(rf"\b(?:{beginnings})", words_of(header)))


def usual_event(word: str) -> str | None:
    """The event that a work order's word usually stands for."""
    for event, beginnings in (*_EVENT_WORDS.items(), *_LAST_RESORT.items()):
        if mentions(word, beginnings):
            return event
    return None


_LIST, _QUESTION = "Columns that are not used: ", "Does the column "
_COUNTS = r"count|cnt|qty|quantit|freq|multipl|number$|number of|no of|n$|anzahl|menge|수량|개수"
_BY_REQUEST = {
    "entry": "give the start of the interval that each row covers",
    "exposure": "multiply the rate of failures in each row's interval",
    "meter": "give the running hours, distance or cycles so far",
    "at_risk": "give the number of units among which each row's count fell",
}
_COST = r"cost|spend|expense|amount|\w*kosten$|betrag|co[uû]t|montant|importe|\w*비용|\w*금액"
_NO_COST = r"cent(?:er|re)|ctr|code|element|type|categ|account|object|plan|estim|est$|budget"
_FEW_WORDS, _NO_FAILURES = 30, {"pm", "end", "ignore"}


def unused_notes(sheet: Sheet, known: Collection[str]) -> Iterator[str]:
    """Name them all, and ask about those that would change the number of failures."""
    # A site stays a covariate under its own header, where outages and rankings find it.
    has_sites = "site" in known and "site" not in sheet
    unused = {h: x for h, x in sheet.unused.items() if not (has_sites and header_key(h) == "site")}
    if unused:
        yield _listed(unused)
    for header, cells in unused.items():
        fractions = cells[cells != ""].value_counts(normalize=True)
        if len(fractions) and (question := _question(sheet, known, header, fractions)):
            yield f"{_QUESTION}{header!r} {question}"


def _question(
    sheet: Sheet, known: Collection[str], header: str, fractions: pd.Series
) -> str | None:
    settled = {*sheet.asked, *(column for column in known if column in sheet)}
    if "count" not in settled and _is_count(header, fractions):
        remedy = "set columns.count" if "count" in known else "give each its own row"
        return f"count the items or failures of each row? Each row counts once; if so, {remedy}."
    key = header_key(header)
    if (
        key in _BY_REQUEST
        and key in known
        and key not in settled
        and fractions.index[0][0].isdigit()
    ):
        return f"{_BY_REQUEST[key]}? If so, set columns.{key}."
    if "cost" in known and "cost" not in settled and holds_costs(header, fractions.index):
        return "give what each order cost? If so, set columns.cost."
    if len(fractions) > _FEW_WORDS:
        return None
    if is_flag(fractions.index):
        return "mark rows that are no failures, or that should be left out? If so, set " + (
            "columns.failed, columns.censored or where." if "censored" in known else "where."
        )
    is_all_failures = "event" in known and "event" not in settled
    if is_all_failures and _NO_FAILURES & set(map(usual_event, fractions.index)):
        return "tell failures from other work? If so, set columns.event and events, or where."
    return None


def holds_costs(header: str, cells: Iterable[str]) -> bool:
    """By its header, and by its first cells, which are nearly all sums of money."""
    if not mentions(header, _COST) or mentions(header, _NO_COST):
        return False
    sample = pd.DataFrame({header: [*islice(cells, 200)]}, dtype=object)
    return len(sample) > 0 and np.isfinite(sums_in(Sheet("", sample), header)).mean() > 0.7


def is_flag(cells: Iterable[str]) -> bool:
    """Whether these are words for yes and no, with both among them."""
    return set(flag_meanings(cells).values()) in ({"yes", "no"}, {"failed", "censored"})


def _is_count(header: str, fractions: pd.Series) -> bool:
    if not mentions(header, _COUNTS) and (len(fractions) < 2 or fractions.index[0] != "1"):
        return False
    values = parse_numbers(fractions.index.to_series())
    if not ((values >= 0) & (values == np.round(values))).all() or values.max() <= 1:
        return False
    # Whatever its header, a count is mostly 1, and a code has few values or none that stands out.
    is_skewed = fractions.iloc[0] >= 0.5 and (len(fractions) > 2 or values.max() > 2)
    return is_skewed or mentions(header, _COUNTS)


def _listed(headers: Iterable[str]) -> str:
    return Note(f"{_LIST}{', '.join(map(repr, headers))}.")


def notes_given_use(notes: Iterable[str], used: Collection[str]) -> Iterator[str]:
    """A table's notes, less what they say of the columns that a model does use.

    It goes by their text, as that is all that a saved fit keeps of them.
    """
    keys, asked = set(map(header_key, used)), list[str]()
    for note in notes:
        if keys and note.startswith(_LIST):
            headers = ast.literal_eval(f"[{note.removeprefix(_LIST)[:-1]}]")
            asked = [f"{_QUESTION}{header!r} " for header in headers if header_key(header) in keys]
            if left := [header for header in headers if header_key(header) not in keys]:
                yield _listed(left)
        elif not note.startswith(tuple(asked)):
            yield note
