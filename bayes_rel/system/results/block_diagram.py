"""The reliability block diagram as a drawing, for a system that was given as one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

from bayes_rel.core.charts import COLOURS, Chart, loss_colour, plain, with_share
from bayes_rel.core.errors import counted
from bayes_rel.system.graph import as_joined
from bayes_rel.system.nodes.element import Arrangement, Element, Point
from bayes_rel.system.nodes.gates import Gate
from bayes_rel.system.nodes.network import IN, OUT, Network
from bayes_rel.system.results.tree_diagram import tree_chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Lengths are in rows. A box is so wide, with a lead on either side.
_BOX, _LEAD, _ROW_INCHES, _LONGEST_NAME = 4.2, 0.3, 0.27, 14
_WIDEST, _TALLEST, _MOST_BRANCHES = 4 * (_BOX + 2 * _LEAD) + 3, 36, 5


class _Piece(NamedTuple):
    """It is entered at (0, 0) and left at (width, 0), and reaches half its height either way."""

    width: float
    height: float
    boxes: list[tuple[Point, str, bool]]
    lines: list[list[Point]]
    is_cut: bool = False

    def moved(self, x: float, y: float) -> _Piece:
        boxes = [((u + x, v + y), *rest) for (u, v), *rest in self.boxes]
        lines = [[(u + x, v + y) for u, v in line] for line in self.lines]
        return self._replace(boxes=boxes, lines=lines)  # type: ignore[arg-type]


def _joined(width: float, height: float, pieces: list[_Piece], lines: list[list[Point]]) -> _Piece:
    boxes = [box for piece in pieces for box in piece.boxes]
    lines = [*lines, *(line for piece in pieces for line in piece.lines)]
    return _Piece(width, height, boxes, lines, any(piece.is_cut for piece in pieces))


def _box(label: str, *, is_whole: bool = True) -> _Piece:
    width = _BOX + 2 * _LEAD
    return _Piece(
        width, 1.0, [((width / 2, 0), label, is_whole)], [[(0, 0), (width, 0)]], not is_whole
    )


def _in_series(pieces: list[_Piece]) -> _Piece:
    x, placed = 0.0, []
    for piece in pieces:
        placed.append(piece.moved(x, 0))
        x += piece.width
    return _joined(x, max(piece.height for piece in pieces), placed, [])


def _in_parallel(pieces: list[_Piece], remark: str) -> _Piece:
    """The remark stands above, with as much room left below."""
    width, height = (
        max(piece.width for piece in pieces) + 2 * _LEAD,
        sum(piece.height for piece in pieces),
    )
    top, placed, lines = (
        -height / 2,
        [],
        [[(0.0, 0.0), (_LEAD, 0.0)], [(width - _LEAD, 0.0), (width, 0.0)]],
    )
    for piece in pieces:
        x, y, top = (width - piece.width) / 2, top + piece.height / 2, top + piece.height
        placed.append(piece.moved(x, y))
        lines += [
            [(_LEAD, 0), (_LEAD, y), (x, y)],
            [(width - x, y), (width - _LEAD, y), (width - _LEAD, 0)],
        ]
    if remark:
        placed.append(_Piece(0, 0, [((width / 2, -height / 2 - 0.3), remark, None)], []))  # type: ignore[list-item]
    return _joined(width, height + 1.4 * bool(remark), placed, lines)


def _as_network(network: Network, pieces: dict[Hashable, _Piece]) -> _Piece:
    """Each block stands one column after the last that leads to it."""
    column: dict[Hashable, int] = {IN: -1}
    for block in network._children:
        column[block] = 1 + max(column[start] for start, end in network._links if end is block)
    columns = [[b for b in pieces if column[b] == k] for k in range(max(column.values()) + 1)]
    x, places, gap = 1.0, {}, 0.7
    for blocks in columns:
        y = -sum(pieces[block].height + gap for block in blocks) / 2
        for member in blocks:
            places[member], y = (
                (x, y + (pieces[member].height + gap) / 2),
                y + pieces[member].height + gap,
            )
        x += max(pieces[block].width for block in blocks) + 1
    starts = {IN: (0.0, 0.0)} | {b: (u + pieces[b].width, v) for b, (u, v) in places.items()}
    ends, height = (
        {OUT: (x, 0.0)} | places,
        max(sum(pieces[b].height + gap for b in c) for c in columns),
    )
    lines, scenarios = [], count()
    for start, end in network._links:
        (u, v), (s, t) = starts[start], ends[end]
        passed = [
            b
            for b, (parameter, q) in places.items()
            if u < parameter < s and abs(q - v) < pieces[b].height / 2 + 0.1
        ]
        # A link keeps its own height until its last gap, unless a block is in the way.
        level = height / 2 + 0.3 * next(scenarios) if passed else v
        lines.append([(u, v), *([(u + 1, level)] if passed else []), (s - 1, level), (s, t)])
    placed = [pieces[block].moved(*place) for block, place in places.items()]
    return _joined(x, height + 0.6 * next(scenarios), placed, lines)


def _piece(element: Any, depth: int) -> _Piece:
    inputs, arrangement = element._children, element._arrangement
    if arrangement is None:
        return _box(element.name)
    if depth == 0:
        return _box(element.name or counted(len(inputs), "block"), is_whole=False)
    if arrangement.layout == "network":
        return _as_network(element, {child: _piece(child, depth - 1) for child in inputs})
    shown = inputs if len(inputs) <= _MOST_BRANCHES else inputs[: _MOST_BRANCHES - 2]
    pieces = [_piece(child, depth - 1) for child in shown]
    if len(shown) < len(inputs):
        pieces.append(_box(f"{len(inputs) - len(shown):,} more", is_whole=False))
    is_series = arrangement.layout == "series"
    return _in_series(pieces) if is_series else _in_parallel(pieces, arrangement.remark)


def _wrapped(top: Any, depth: int) -> _Piece:
    """A long series goes on in further rows, like a text."""
    is_series = top._arrangement == Arrangement("series")
    rows: list[list[_Piece]] = [[]]
    for piece in (_piece(child, depth) for child in (top.inputs if is_series else [top])):
        if rows[-1] and sum(earlier.width for earlier in rows[-1]) + piece.width > _WIDEST:
            rows.append([])
        rows[-1].append(piece)
    placed: list[_Piece] = []
    y, lines, end = 0.0, [], None
    for row in map(_in_series, rows):
        if y > _TALLEST and depth == 0:
            row = _box(f"{sum(len(row) for row in rows[len(placed) :]):,} more", is_whole=False)
        placed.append(row.moved(0, y + row.height / 2))
        if end is not None:
            lines.append([end, (end[0], y - 0.3), (0, y - 0.3), (0, y + row.height / 2)])
        end, is_last, y = (row.width, y + row.height / 2), y > _TALLEST, y + row.height + 0.6
        if is_last:
            break
    return _joined(max(piece.width for piece in placed), y - 0.6, placed, lines)


def system_chart(top: Element, losses: Mapping[str, float]) -> Chart:
    """What has a share of the `losses`, by name, is coloured by it."""
    gates = [node for node in as_joined(top) if isinstance(node, Gate)]
    if not any(gate._as_blocks for gate in gates) or not all(gate._arrangement for gate in gates):
        return tree_chart(top, losses)
    for depth in range(4, -1, -1):
        whole = _wrapped(top, depth)
        if whole.width <= 1.5 * _WIDEST and whole.height <= _TALLEST:
            break
    caption = "The system is up while working blocks lead from left to right."
    caption += " A dashed box stands for several blocks." if whole.is_cut else ""
    width = max(whole.width, _WIDEST)
    size = _ROW_INCHES * (width + 1), _ROW_INCHES * (whole.height + 1)
    return Chart(
        "", "", "", (), caption, drawing=lambda ax: _draw(ax, whole, width, losses), size=size
    )


def _draw(ax: Axes, whole: _Piece, width: float, losses: Mapping[str, float]) -> None:
    from matplotlib import patches

    for line in whole.lines:
        ax.plot(*zip(*line, strict=True), color=COLOURS["guide"], linewidth=0.9)
    for (x, y), label, is_whole in whole.boxes:
        share = losses.get(label, 0)
        if is_whole is not None:
            style: dict[str, Any] = {"edgecolor": COLOURS["posterior"], "zorder": 3}
            style["linestyle"], fill = "-" if is_whole else "--", loss_colour(share)
            ax.add_patch(
                patches.Rectangle((x - _BOX / 2, y - 0.38), _BOX, 0.76, facecolor=fill, **style)
            )
        if is_whole is not None and len(label) > _LONGEST_NAME:
            label = f"{label[:6]}…{label[7 - _LONGEST_NAME :]}"
        label = with_share(label, share)
        ax.text(x, y, plain(label), ha="center", va="center", fontsize=7.5, zorder=4)
    ax.set(xlim=(-0.3, width + 0.3), ylim=(whole.height + 0.3, -0.3), aspect="equal", anchor="NW")
    ax.set_axis_off()
