"""The fault tree as a drawing: hung from its top where that fits a page, or one row an event."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple

from bayes_rel.core.charts import COLOURS, Chart, loss_colour, plain, with_share
from bayes_rel.core.errors import counted
from bayes_rel.system.nodes.element import Element, Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 60
_DEEPEST = 8
_WIDTH = 19.0
_ROW_INCHES = 0.26
_LONGEST_LABEL = 56
# In a hung tree, in rows: a column's width, a gate's height, and an event's in its stack.
_COLUMN, _LEVEL, _STEP = 5.6, 2.6, 1.6
_MOST_COLUMNS, _STACKED, _BOXED_NAME = 6, 6, 16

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
_GROUP = [(-0.36, -0.3), (0.36, -0.3), (0.36, 0.3), (-0.36, 0.3), (-0.36, -0.3)]
_OUTLINES = {
    "and": (_AND, [1, 2, 3, 3, 3, 3, 2, 2]),
    "or": (_OR, [1, 3, 3, 3, 3, 3, 3]),
    "group": (_GROUP, [1, 2, 2, 2, 2]),
}


class _Row(NamedTuple):
    depth: int
    symbol: str
    name: str
    remark: str
    lines: Sequence[Sequence[Point]] = ()


def tree_chart(top: Element, losses: Mapping[str, float]) -> Chart:
    """A large tree is drawn as deep and as wide as fits, and the caption says so."""
    sizes = [(depth, width) for depth in range(_DEEPEST, 0, -1) for width in (_MOST_ROWS, 12, 6)]
    for depth, widest in sorted(sizes, key=lambda size: (size[0] < 2, -size[1], -size[0])):
        rows = [
            row
            for row, _ in zip(
                _rows(top, 0, depth, widest, set()), range(_MOST_ROWS + 1), strict=False
            )
        ]
        if len(rows) <= _MOST_ROWS:
            break
    cut = any(row.symbol == "more" or row.remark.endswith("not drawn") for row in rows)
    boxes, caption = _hung(rows), " The tree is cut short to fit." * cut
    width, height = _extent(boxes)
    if max(len(row.name) for row in rows) <= _BOXED_NAME and width < (_MOST_COLUMNS + 1) * _COLUMN:
        drawing = partial(_draw_hung, rows=rows, boxes=boxes, losses=losses)
        caption = f"Each box is the event that something is down.{caption}"
    else:
        drawing, width, height = (
            partial(_draw_outline, rows=rows, losses=losses),
            20,
            len(rows) + 0.6,
        )
        caption = f"Each row is the event that something is down.{caption}"
    size = _ROW_INCHES * width, _ROW_INCHES * height
    return Chart("", "", "", (), caption, drawing=drawing, size=size)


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


def _draw_symbol(ax: Axes, row: _Row, place: Callable[[Point], Point], colour: object) -> None:
    from matplotlib import patches, path

    style: dict[str, Any] = {"edgecolor": COLOURS["posterior"], "facecolor": colour, "zorder": 3}
    if row.symbol == "event":
        ax.add_patch(patches.Circle(place((0, 0)), 0.28, **style))
    elif row.symbol != "more":
        points, codes = _OUTLINES[row.symbol]
        ax.add_patch(patches.PathPatch(path.Path([*map(place, points)], codes), **style))
    for line in row.lines:
        xs, ys = zip(*map(place, line), strict=True)
        ax.plot(xs, ys, color=COLOURS["posterior"], linewidth=1, zorder=4)


def _join(ax: Axes, xs: Sequence[float], ys: Sequence[float]) -> None:
    ax.plot(xs, ys, color=COLOURS["guide"], linewidth=0.9)


def _draw_outline(ax: Axes, rows: list[_Row], losses: Mapping[str, float]) -> None:
    parents: dict[int, int] = {}
    for y, row in enumerate(rows):
        depth, _, name, remark, _ = row
        x, parents[depth], share = 1.1 * depth, y, losses.get(name, 0)
        if depth:
            _join(ax, [x - 1.1, x - 1.1, x], [parents[depth - 1], y, y])
        _draw_symbol(ax, row, partial(_pointing_left, x, y), loss_colour(share))
        room = _LONGEST_LABEL - 3 * depth - len(with_share(remark, share))
        name = with_share(name if len(name) <= room else name[: max(room - 1, 8)] + "…", share)
        label = f"{name}: {remark}" if name and remark else name or remark
        ax.text(x + 0.7, y, plain(label), va="center", fontsize=9.5, clip_on=True)
    ax.set(xlim=(-0.7, _WIDTH), ylim=(len(rows) - 0.4, -0.6), aspect="equal", anchor="NW")
    ax.set_axis_off()


def _pointing_left(x: float, y: float, point: Point) -> Point:
    return x + point[0], y + point[1]


def _pointing_up(x: float, y: float, point: Point) -> Point:
    return x + point[1], y + point[0]


class _Box(NamedTuple):
    """A row's place in a tree that hangs from its top, and the line that leads up to its gate."""

    x: float
    y: float
    link: Sequence[Point]


def _hung(rows: list[_Row]) -> list[_Box]:
    """Gates stand side by side. A gate's plain events share a column, one under another."""
    inputs: list[list[int]] = [[] for _ in rows]
    latest: dict[int, int] = {}
    for index, row in enumerate(rows):
        latest[row.depth] = index
        if row.depth:
            inputs[latest[row.depth - 1]].append(index)
    boxes, columns = [_Box(0, 0, ())] * len(rows), count(0, _COLUMN)

    def place(index: int, y: float) -> float:
        gates = [child for child in inputs[index] if inputs[child]]
        events = [child for child in inputs[index] if not inputs[child]]
        xs = [place(gate, y + _LEVEL) for gate in gates]
        stacks = [events[start : start + _STACKED] for start in range(0, len(events), _STACKED)]
        xs += [next(columns) for _ in stacks]
        x, bus = (xs[0] + xs[-1]) / 2, y + _LEVEL - 0.8
        for gate, at in zip(gates, xs, strict=False):
            boxes[gate] = _Box(at, y + _LEVEL, [(x, y), (x, bus), (at, bus), (at, y + _LEVEL)])
        for stack, at in zip(stacks, xs[len(gates) :], strict=True):
            side = at - _COLUMN / 2 + 0.15
            for rank, event in enumerate(stack):
                low = y + _LEVEL + _STEP * rank
                boxes[event] = _Box(
                    at, low, [(x, y), (x, bus), (side, bus), (side, low), (at, low)]
                )
        return x

    if inputs[0]:
        boxes[0] = _Box(place(0, 0), 0, ())
    return boxes


def _draw_hung(ax: Axes, rows: list[_Row], boxes: list[_Box], losses: Mapping[str, float]) -> None:
    from matplotlib import patches

    for row, (x, y, link) in zip(rows, boxes, strict=True):
        share, width = losses.get(row.name, 0), _COLUMN - 0.7
        if link:
            _join(ax, *zip(*link, strict=True))
        style: dict[str, Any] = {"edgecolor": COLOURS["posterior"], "facecolor": loss_colour(share)}
        ax.add_patch(patches.Rectangle((x - width / 2, y - 0.4), width, 0.8, zorder=3, **style))
        is_boxed = not row.name and len(row.remark) <= _BOXED_NAME
        label = row.remark if is_boxed else with_share(row.name, share)
        ax.text(x, y, plain(label), ha="center", va="center", fontsize=7.5, zorder=4)
        drop = 0.68 if row.symbol == "event" else 1.0
        _draw_symbol(ax, row, partial(_pointing_up, x, y + drop), "white")
        if row.remark and not is_boxed:
            ax.text(x + 0.5, y + drop + 0.1, fill(row.remark, 14), va="center", fontsize=6.5)
    width, height = _extent(boxes)
    ax.set(xlim=(-_COLUMN / 2, width - _COLUMN / 2), ylim=(height - 0.6, -0.6), aspect="equal")
    ax.set_anchor("NW")
    ax.set_axis_off()


def _extent(boxes: list[_Box]) -> tuple[float, float]:
    width = max(max(box.x for box in boxes) + _COLUMN + 0.6, _WIDTH)
    return width, max(box.y for box in boxes) + 2.2
