"""What a sheet's columns may be, judged by their headers and by their values."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats
from bayes_rel.errors import InputError, listing
from bayes_rel.records.parsing.date_columns import holds_dates, read_dates
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.vocabulary import mentions

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::[\d.]+)?(?: ?[AaPp][Mm])?")
# A few empty cells do not change what a column is. The reader then refuses them by row.
_NEARLY_ALL = 0.95


@dataclass(frozen=True, eq=False)
class Column:
    """`order` is the user's option `dates`."""

    sheet: Sheet
    name: str
    order: str | None

    @property
    def header(self) -> str:
        return self.sheet.headers[self.name]

    @property
    def cells(self) -> pd.Series:
        return self.sheet.cells[self.name]

    def mentions(self, beginnings: str) -> bool:
        return mentions(self.header, beginnings)

    @cached_property
    def counts(self) -> pd.Series:
        """The rows of each value, commonest first."""
        return self.cells[self.cells != ""].value_counts()

    @property
    def is_full(self) -> bool:
        return self.counts.sum() >= _NEARLY_ALL * len(self.cells)

    @cached_property
    def _sample(self) -> Sheet:
        return self.sheet.with_cells(self.cells[self.cells != ""][:500].to_frame())

    @cached_property
    def _numbers(self) -> Floats:
        return self._sample.reading(self.name).values

    @property
    def is_number(self) -> bool:
        return len(self._numbers) > 0 and np.isfinite(self._numbers).mean() >= _NEARLY_ALL

    @cached_property
    def is_date(self) -> bool:
        return holds_dates(self.sheet, self.name)

    @property
    def is_time_of_day(self) -> bool:
        texts = self._sample.cells[self.name][np.isnan(self._sample.durations(self.name))]
        return len(self.counts) > 0 and all(map(_TIME_OF_DAY.fullmatch, texts))

    @property
    def may_name(self) -> bool:
        """Whether its cells could be names: not measurements, dates or sentences."""
        if not self.is_full or self.is_date or self.is_time_of_day:
            return False
        is_short = np.median([len(text.split()) for text in self.counts.index[:500]]) <= 3
        return bool(is_short) and not (np.nan_to_num(self._numbers, posinf=0) % 1).any()

    @cached_property
    def dates(self) -> Floats:
        """Seconds by the clock, or NaN throughout if they cannot be read as they are."""
        try:
            return read_dates(self.sheet, [self.name], self.order)[self.name].local
        except InputError:
            return np.full(len(self.cells), np.nan)

    def commonest(self, most: int = 5) -> str:
        return listing((f"{word[:40]!r} ({n:,})" for word, n in self.counts.items()), most)


def columns_in(sheet: Sheet, order: str | None) -> list[Column]:
    return [Column(sheet, name, order) for name in sheet.cells]
