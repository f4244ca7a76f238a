"""How a result shows itself: the same heading, table and notes as text and as HTML."""

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from bayes_rel.core.errors import labelled


class Printout(NamedTuple):
    """A heading, a table, and the notes and warnings under it.

    `digits` is the number of significant figures, if not pandas' own. A table longer than
    `most_rows` loses its middle.
    """

    heading: str
    table: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    has_index: bool = True
    digits: int | None = None
    most_rows: int | None = None

    def text(self) -> str:
        table = [] if self.table is None else [self.table.to_string(**self._style)]
        return "\n".join([self.heading, *table, *self._footnotes])

    def html(self) -> str:
        heading, *footnotes = (
            f"<p>{html.escape(line)}</p>".replace("\n", "<br>")
            for line in (self.heading, *self._footnotes)
        )
        table = "" if self.table is None else self.table.to_html(**self._style)
        return "".join([heading, table, *footnotes])

    @property
    def _footnotes(self) -> list[str]:
        return [*self.notes, *map(labelled, self.warnings)]

    @property
    def _style(self) -> dict[str, Any]:
        number_format = f"{{:.{self.digits}g}}".format if self.digits else None
        return {"index": self.has_index, "float_format": number_format, "max_rows": self.most_rows}


class Printable:
    """A result that states its `_printout` once, for a console and for a notebook."""

    def _printout(self) -> Printout:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._printout().text()

    def _repr_html_(self) -> str:
        return self._printout().html()
