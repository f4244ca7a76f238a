"""A dated log's failures by month, and the months in which recording seems to have stopped."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bayes_rel.arguments import Floats, Integers

# Months without a failure are pointed out where the months around them promise at least so many.
_EXPECTED, _MONTHS_AROUND = 10, 12


class Months(NamedTuple):
    """Each month's failures, and the fraction of it that the record `covers`.

    `first` is the first one's number from January 1970.
    """

    failures: Integers
    covers: Floats
    first: int

    @classmethod
    def of(cls, moments: NDArray[np.datetime64], events: NDArray[np.object_]) -> Self:
        # A record that ends at the first instant of a month holds nothing of that month.
        moments = np.maximum(moments - (events == "end").astype("m8[s]"), moments.min())
        months = moments.astype("datetime64[M]")
        edges = np.arange(months.min(), months.max() + 2).astype("datetime64[s]")
        covers = np.diff(np.clip(edges, moments.min(), moments.max())) / np.diff(edges)
        places = (months - months.min()).astype(int)[events == "failure"]
        return cls(np.bincount(places, minlength=len(covers)), covers, months.min().astype(int))


def recording_gaps(by_month: Months) -> Iterator[str]:
    counts, covers, first = by_month
    edges = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False))
    for begin, end in edges.reshape(-1, 2):
        sides = (counts[max(begin - _MONTHS_AROUND, 0) : begin], counts[end : end + _MONTHS_AROUND])
        months = np.arange(len(counts))
        in_season = np.isin(months % 12, months[begin:end] % 12) & (
            (months < begin) | (months >= end)
        )
        # The lowest, so that neither a peak, a quiet season nor a growing fleet raises an alarm.
        rates = [side.mean() for side in (*sides, counts[in_season]) if len(side)]
        expected = covers[begin:end].sum() * min(rates, default=0)
        if expected >= _EXPECTED:
            since, until = (np.datetime64(int(first + i), "M") for i in (begin, end - 1))
            when = f"in {since}" if since == until else f"from {since} to {until}"
            yield (
                f"No failure {when}, where the months around suggest {expected:,.0f}. If none was "
                "recorded then, the rate comes out too low: leave that time out with since or end."
            )
