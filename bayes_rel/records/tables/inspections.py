"""The inspections table: how many stored units were tested at an age, and how many failed."""

from typing import Self

from bayes_rel.arguments import NON_NEGATIVE
from bayes_rel.errors import InputError, counted
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.steps import without_round_off
from bayes_rel.records.table import Records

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
