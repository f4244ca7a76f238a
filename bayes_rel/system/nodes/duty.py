"""Between a fit's clock and a system's time.

A fit counts the calendar, running time, or a meter. A system ages a component for as long as it is
up, but for a spare, which it ages only while that runs.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from bayes_rel.core.errors import InputError
from bayes_rel.inference.results.fit import Fit
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import Practice


def at_work(
    process: FailureProcess, life: object, duty: float | None, group: str | None, notes: list[str]
) -> FailureProcess:
    """The process at its `duty`, or as a unit of a `group` in which some stand by."""
    use, source = process.use, Path(life.records.source).name if isinstance(life, Fit) else ""
    if duty is not None and (use.calendar or use.running is None):
        raise InputError(
            "its fit counts calendar time, whatever the duty was. Read the log with duty too."
            if use.calendar
            else "its fit's meter does not count time, so a duty says nothing of it. Remove duty."
        )
    if group is not None and (use.calendar or use.running is None):
        notes.append(
            f"The group {group} ages a unit only while it runs, but the fit of {source} counts "
            + (
                "all the time for which a unit was up. If its units stood by for part of that, the "
                "group fails too seldom here: read the log with duty, such as 0.5 for a pair that "
                "takes turns, or 1 if they ran throughout."
                if use.calendar and not (isinstance(life, Fit) and life.records._context.exposure)
                else "idle time in each unit's mean exposure, so the group may fail too seldom "
                "here. Give each unit its exposure in running, among its covariates."
                if use.calendar
                else "a meter whose pace in running is not known. Each runs at its mean pace, so "
                "if they stood by at times, the group fails too seldom here."
            )
        )
    if use.running is None or use.calendar:
        return process
    if group is None and duty is None:
        if use.pace < 0.99 * use.running:
            notes.append(
                f"Components with the fit of {source} run for as much of the time as in that log. "
                "Give a component its duty to change that."
            )
        return process
    process = process._at_pace(use.running * (duty or 1.0))
    if group is None:
        return process
    # The log's planned work came by the calendar, and the group counts it in time that a unit runs.
    share = use.usual / process.use.pace
    routines = (
        r._replace(every=r.every * share, due=r.due * share) for r in process.practice.routines
    )
    practice = Practice(tuple(routines), process.practice.note)
    return replace(process, practice=practice, since_pm=process.since_pm * share)
