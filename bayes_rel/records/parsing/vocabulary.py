"""What the words of headers and of work orders usually mean. They only prompt questions."""

import re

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
