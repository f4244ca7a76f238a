"""Charts as SVG that sits inside the page."""

import io
import re
import warnings
from typing import NamedTuple

from markupsafe import Markup

from bayes_rel.charts import Chart
from bayes_rel.report import hover

_STYLE = {
    # Text stays text, so the reader's own fonts cover any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "bayes_rel",
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
}


class Figure(NamedTuple):
    title: str
    svg: Markup
    caption: str
    size: str


def figure(chart: Chart, time_unit: str, *, is_large: bool = False) -> Figure:
    import matplotlib.figure
    import matplotlib.style

    buffer = io.StringIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        drawing = matplotlib.figure.Figure(chart.size, layout="constrained")
        ax = chart.plot(drawing.subplots(), time_unit=time_unit)
        drawing.savefig(
            buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    view, body = re.findall(r'<svg[^>]*(viewBox="[^"]*")[^>]*>(.*)', buffer.getvalue(), re.DOTALL)[
        0
    ]
    # Matplotlib's comments repeat users' text, and its style rule would reach the whole page.
    body = re.sub(r"<!--.*?-->|<style.*?</style>", "", body, flags=re.DOTALL)
    body = re.sub(r'<g id="[^"]*"', "<g", re.sub(r">\s+<(?!tspan)", "><", body))
    body = f"{body.rpartition('</svg>')[0]}{hover.strips(chart, ax, time_unit)}</svg>"
    opening = Markup('<svg role="img" aria-label="{}" ').format(chart.title or chart.caption)
    size = "small" if chart.size[0] < 4 else "large" if is_large else "medium"
    return Figure(chart.title, opening + Markup(f"{view}>{body}"), chart.caption, size)
