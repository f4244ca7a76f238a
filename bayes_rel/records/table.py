"""What every kind of validated table has in common."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_rel.arguments import build
from bayes_rel.records.sheet import Source, open_sheet

TABLES: dict[str, type[Records]] = {}


class Records:
    """A validated table, with notes on how it was understood. The index holds source rows."""

    table: ClassVar[str]
    required: ClassVar[tuple[str, ...]]
    optional: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        TABLES[cls.table] = cls

    def __init__(self, frame: pd.DataFrame, source: str, notes: tuple[str, ...] = ()) -> None:
        self._frame, self._source, self._notes = frame, source, notes

    @classmethod
    def read(cls, source: Source) -> Self:
        """Read and validate a file or a DataFrame. Its keywords are keys of a study's fit."""
        raise NotImplementedError

    @classmethod
    def fits_headers(cls, headers: set[str]) -> bool:
        """Whether a sheet with these standard headers looks like this table."""
        return set(cls.required) <= headers

    def describe(self) -> str:
        """The size of the table, in a few words."""
        raise NotImplementedError

    @property
    def source(self) -> str:
        return self._source

    @property
    def notes(self) -> tuple[str, ...]:
        return self._notes

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._frame.columns)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the content as understood, whatever file it came from."""
        content = hashlib.sha256(self.table.encode())
        for name in self.columns:
            values = self[name]
            content.update(json.dumps(name).encode())
            if values.dtype == object:
                content.update(json.dumps(values.tolist()).encode())
            else:
                content.update(values.astype("<f8").tobytes())
        return content.hexdigest()

    def to_frame(self) -> pd.DataFrame:
        return self._frame.reset_index(drop=True).copy()

    def __getitem__(self, column: str) -> Any:
        """A copy of one column: numbers, or text as objects."""
        values = self._frame[column]
        return np.array(values, dtype=None if pd.api.types.is_numeric_dtype(values) else object)

    def __len__(self) -> int:
        return len(self._frame)

    def __repr__(self) -> str:
        return "\n".join([f"{self.table} table from {self.source}: {self.describe()}", *self.notes])

    def _repr_html_(self) -> str:
        return self._frame.to_html(max_rows=20)


def read_any(
    tables: Sequence[type[Records]], source: Source, options: Mapping[str, Any]
) -> Records:
    """Read a source as the first of these tables that its headers fit, else as the first of all."""
    fitting = list(tables)
    if len(tables) > 1:
        known = {column for table in tables for column in table.required + table.optional}
        headers = set(open_sheet(source, known, options.get("columns")).cells.columns)
        fitting = [table for table in tables if table.fits_headers(headers)] or fitting
    return build(fitting[0].read, options, source=source)


def source_rows(records: Records) -> Any:
    """The row of the file that each record came from."""
    return records._frame.index.to_numpy()
