"""Charts as plain data, so that results can describe plots without loading Matplotlib."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Blue is always the posterior, orange the point estimate, black the data and grey a reference.
COLOURS = {"posterior": "#1f5fa8", "estimate": "#d55e00", "data": "#222222", "guide": "#8a8f98"}
Role = Literal["posterior", "estimate", "data", "guide"]


@dataclass(frozen=True, eq=False)
class Series:
    """A line, steps or points. With `upper`, the area from `y` up to it."""

    label: str
    x: Any
    y: Any
    upper: Any = None
    role: Role = "posterior"
    style: Literal["line", "dashed", "dotted", "steps", "points"] = "line"

    def draw(self, ax: Axes) -> None:
        common: dict[str, Any] = {"color": COLOURS[self.role], "label": plain(self.label)}
        if self.upper is not None:
            ax.fill_between(self.x, self.y, self.upper, alpha=0.2, linewidth=0, **common)
        elif self.style == "points":
            ax.plot(self.x, self.y, "o", markersize=3, **common)
        elif self.style == "steps":
            ax.step(self.x, self.y, where="post", linewidth=1.3, **common)
        else:
            dashes = {"line": "-", "dashed": "--", "dotted": ":"}[self.style]
            ax.plot(self.x, self.y, dashes, linewidth=1.6, **common)


@dataclass(frozen=True, eq=False)
class Chart:
    """One plot. `{time}` in an axis label stands for the time unit."""

    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    caption: str = ""
    log_x: bool = False
    log_y: bool = False

    def plot(self, ax: Axes | None = None, *, time_unit: str = "") -> Axes:
        """Draw on `ax`, or on new axes, and return them."""
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        for series in self.series:
            series.draw(ax)
        ax.set_title(plain(self.title), loc="left")
        ax.set_xlabel(plain(_with_unit(self.x_label, time_unit)))
        ax.set_ylabel(plain(_with_unit(self.y_label, time_unit)))
        if self.log_x:
            ax.set_xscale("log", nonpositive="mask")
        if self.log_y:
            ax.set_yscale("log")
        else:
            ax.ticklabel_format(axis="y", useOffset=False)
        ax.grid(alpha=0.25)
        ax.spines[["top", "right"]].set_visible(False)
        if any(series.label for series in self.series):
            ax.legend(frameon=False, fontsize="small")
        return ax


def plain(label: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return label.replace("$", r"\$")


def _with_unit(label: str, time_unit: str) -> str:
    if not time_unit:
        label = label.replace(" ({time})", "")
    return label.replace("{time}", time_unit or "unit of time")
