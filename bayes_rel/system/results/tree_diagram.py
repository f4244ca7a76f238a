"""The fault tree as a drawing: one row an event, so that it reads at any size and on any screen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from bayes_rel.core.charts import COLOURS, Chart, plain
from bayes_rel.core.errors import counted
from bayes_rel.system.nodes.element import Element, Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 60
_DEEPEST = 8
_WIDTH = 19.0
_ROW_INCHES = 0.26
_LONGEST_LABEL = 56

# Outlines of gates that point left, to their output, as (x, y) in rows; and their kinds of curve.
_AND = [
    (0.42, -0.33),
    (0.0, -0.33),
    (-0.42, -0.33),
    (-0.42, 0),
    (-0.42, 0.33),
    (0.0, 0.33),
    (0.42, 0.33),
    (0.42, -0.33),
]
_OR = [
    (0.45, -0.33),
    (-0.15, -0.36),
    (-0.45, 0),
    (-0.15, 0.36),
    (0.45, 0.33),
    (0.15, 0),
    (0.45, -0.33),
]
_OUTLINES = {"and": (_AND, [1, 2, 3, 3, 3, 3, 2, 2]), "or": (_OR, [1, 3, 3, 3, 3, 3, 3])}


class _Row(NamedTuple):
    depth: int
    symbol: str
    name: str
    remark: str
    lines: Sequence[Sequence[Point]] = ()


def tree_chart(top: Element) -> Chart:
    """A large tree is drawn as deep and as wide as fits, and the caption says so."""
    sizes = [(depth, width) for depth in range(_DEEPEST, 0, -1) for width in (_MOST_ROWS, 12, 6)]
    for depth, width in sorted(sizes, key=lambda size: (size[0] < 2, -size[1], -size[0])):
        rows = [
            row
            for row, _ in zip(
                _rows(top, 0, depth, width, set()), range(_MOST_ROWS + 1), strict=False
            )
        ]
        if len(rows) <= _MOST_ROWS:
            break
    cut = any(row.symbol == "more" or row.remark.endswith("not drawn") for row in rows)
    caption = "Each row is the event that something is down."
    if cut:
        caption += " The tree is cut short to fit."
    return Chart(
        "",
        "",
        "",
        (),
        caption,
        drawing=lambda ax: _draw(ax, rows),
        size=(5.2, _ROW_INCHES * (len(rows) + 0.6)),
    )


def _rows(
    element: Any, depth: int, deepest: int, widest: int, seen: set[Element]
) -> Iterator[_Row]:
    symbol = element._symbol
    # A network is drawn as the logic that it comes to.
    inputs = element.inputs if element._delivers == "greatest flow" else element._children
    remark = symbol.remark
    if inputs and element in seen:
        inputs, remark = (), "as above"
    elif inputs and depth == deepest:
        inputs, remark = (), f"{counted(len(inputs), 'input')} not drawn"
    seen.add(element)
    yield _Row(depth, symbol.shape, element.name or "", remark, symbol.lines)
    for child in inputs[:widest]:
        yield from _rows(child, depth + 1, deepest, widest, seen)
    if len(inputs) > widest:
        yield _Row(depth + 1, "more", "", f"and {len(inputs) - widest:,} more")


def _draw(ax: Axes, rows: list[_Row]) -> None:
    from matplotlib import patches, path

    parents: dict[int, int] = {}
    style: dict[str, Any] = {"edgecolor": COLOURS["posterior"], "facecolor": "#dce8f5", "zorder": 3}
    for y, (depth, symbol, name, remark, lines) in enumerate(rows):
        x, parents[depth] = 1.1 * depth, y
        if depth:
            ax.plot(
                [x - 1.1, x - 1.1, x],
                [parents[depth - 1], y, y],
                color=COLOURS["guide"],
                linewidth=0.9,
            )
        if symbol == "event":
            ax.add_patch(patches.Circle((x, y), 0.28, **(style | {"facecolor": "white"})))
        elif symbol == "group":
            ax.add_patch(patches.Rectangle((x - 0.36, y - 0.3), 0.72, 0.6, **style))
        elif symbol != "more":
            points, codes = _OUTLINES[symbol]
            ax.add_patch(
                patches.PathPatch(path.Path([(x + u, y + v) for u, v in points], codes), **style)
            )
        for line in lines:
            xs, ys = zip(*((x + u, y + v) for u, v in line), strict=True)
            ax.plot(xs, ys, color=COLOURS["posterior"], linewidth=1, zorder=4)
        room = _LONGEST_LABEL - 3 * depth - len(remark)
        name = name if len(name) <= room else name[: max(room - 1, 8)] + "…"
        label = f"{name}: {remark}" if name and remark else name or remark
        ax.text(x + 0.7, y, plain(label), va="center", fontsize=9.5, clip_on=True)
    ax.set(xlim=(-0.7, _WIDTH), ylim=(len(rows) - 0.4, -0.6), aspect="equal", anchor="NW")
    ax.set_axis_off()
