"""The log itself as a picture: a line for each unit, with a mark for each event."""

import numpy as np

from bayes_rel.charts import Chart, Role, Series, Style
from bayes_rel.records.timeline import FAILURE, PM, REPLACE, Timeline

_MOST_UNITS = 16
_MOST_MARKS = 1500


def event_chart(timeline: Timeline) -> Chart:
    units = np.unique(np.linspace(0, len(timeline.units) - 1, _MOST_UNITS).round().astype(int))
    rows = timeline.rows(np.isin(timeline.unit, units))
    entry, leaving = timeline.windows()
    gaps, places = np.full(len(units), np.nan), np.arange(len(units))
    watched = np.column_stack([entry[units], leaving[units], gaps]).ravel()
    series = [Series("", watched, np.repeat(places, 3), role="guide")]
    step = -(-len(rows.time) // _MOST_MARKS)
    marks: tuple[tuple[int, str, Role, Style], ...] = (
        (PM, "PM", "posterior", "ticks"),
        (REPLACE, "Replacement", "estimate", "ticks"),
        (FAILURE, "Failure", "data", "crosses"),
    )
    for event, label, role, style in marks:
        own = rows.rows(np.flatnonzero(rows.event == event)[::step])
        if len(own.time):
            series.append(
                Series(label, own.time, np.searchsorted(units, own.unit), role=role, style=style)
            )
    caption = f"{len(units)} of the {len(timeline.units):,} units. " * (
        len(units) < len(timeline.units)
    )
    caption += f"One event in {step} is marked." * (step > 1)
    names = tuple(timeline.units[unit] for unit in units)
    return Chart("The events", "Age ({time})", "", tuple(series), caption.strip(), y_ticks=names)
