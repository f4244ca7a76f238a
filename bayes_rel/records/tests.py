"""The tests table: what each test or demand of a dormant unit showed."""

from collections.abc import Mapping, Sequence
from typing import Self

from bayes_rel.errors import counted
from bayes_rel.records.events import read_timeline
from bayes_rel.records.sheet import Source, open_sheet
from bayes_rel.records.table import Records

# Rows of one unit at one time apply in this order: a pass beside a failure is the retest.
_EVENTS = ("start", "failure", "pass", "pm", "replace", "end")


class Tests(Records):
    """Tests that dormant units passed or failed, and their PM, in time order."""

    __test__ = False  # Not a class of pytest's.
    table = "tests"
    required = ("unit", "time", "event")
    optional = ("pm_type",)

    @classmethod
    def read(
        cls,
        source: Source,
        *,
        columns: Mapping[str, str] | None = None,
        events: Mapping[str, str | Sequence[str]] | None = None,
    ) -> Self:
        """Read a tests table from a path or a DataFrame. The options are those of `read_events`."""
        sheet = open_sheet(source, cls.required + cls.optional, columns)
        sheet.require(*cls.required)
        sheet, frame = read_timeline(sheet, _EVENTS, events)
        return cls(frame, sheet.source, tuple(sheet.notes))

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(self._frame["unit"].unique())

    def describe(self) -> str:
        failures, passes = ((self["event"] == word).sum() for word in ("failure", "pass"))
        return ", ".join(
            [
                counted(len(self.units), "unit"),
                counted(failures + passes, "test"),
                counted(failures, "failure"),
            ]
        )


read_tests = Tests.read
