"""The tests table: what each test or demand of a dormant unit showed."""

from typing import ClassVar, Self

from bayes_rel.errors import counted
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.timed_rows import read_timeline
from bayes_rel.records.parsing.timing import Timing
from bayes_rel.records.table import Records, columns_of
from bayes_rel.records.tables.timed import read_timed

# Rows of one unit at one time apply in this order: a pass beside a failure is the retest.
_EVENTS = ("start", "failure", "pass", "pm", "replace", "end")


class Tests(Records):
    """Tests that dormant units passed or failed, and their PM, in time order.

    Parameters
    ----------
    frame, source, notes, time_unit, step
        Set by `read_tests`, which is the way to make one.
    """

    __test__ = False  # Not a class of pytest's.
    table = "tests"
    required = ("unit", "time", "event")
    optional = ("pm_type", "downtime", "installed")
    options: ClassVar = Timing
    read = classmethod(read_timed)  # type: ignore[assignment, var-annotated]

    @classmethod
    def of(cls, sheet: Sheet, timing: Timing) -> Self:  # type: ignore[override]
        frame, source, time_unit, _ = read_timeline(sheet, _EVENTS, columns_of([cls]), timing)
        return cls(frame, source, tuple(sheet.notes), time_unit)

    @property
    def units(self) -> tuple[str, ...]:
        """The units' names."""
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
