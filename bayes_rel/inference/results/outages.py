"""The outages of a prediction's futures, and the time for which several units are down at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Array
from bayes_rel.records.outages import Down

OUTAGE = np.dtype(
    [("draw", np.int32), ("unit", np.int32), ("start", float), ("end", float), ("planned", bool)]
)
# With more rows than this, only their totals are kept.
MOST_OUTAGES = 20_000_000


class OutageSamples(NamedTuple):
    """Each draw's and unit's time `out`, PM included, of its time in `service`; and the `rows`.

    `sites` has each unit's, or None for new units. `fits` are those of lengths and shocks.
    """

    out: Floats
    service: Floats
    rows: Array | None
    sites: Sequence[str | None]
    down: Mapping[str, Down]
    fits: Mapping[str, Any]

    @classmethod
    def joined(cls, parts: Sequence[OutageSamples], order: Integers) -> OutageSamples:
        """Draw i is the one at order[i] when the parts' are laid end to end."""
        firsts, places = np.cumsum([0, *(len(part.out) for part in parts)]), np.argsort(order)
        kept, rows = [part.rows for part in parts if part.rows is not None], None
        if len(kept) == len(parts):
            rows = np.concatenate(kept)
            rows["draw"] = places[rows["draw"] + np.repeat(firsts[:-1], list(map(len, kept)))]
        return parts[0]._replace(out=np.vstack([part.out for part in parts])[order], rows=rows)


def time_down_at_once(rows: Array, sites: Integers, least: int, draws: int) -> Array:
    """For each draw, summed over the sites. A unit whose site is −1 has none."""
    rows = rows[sites[rows["unit"]] >= 0]
    times, draw = np.concatenate([rows["start"], rows["end"]]), np.tile(rows["draw"], 2)
    order = np.lexsort([times, np.tile(sites[rows["unit"]], 2), draw])
    down = np.where(order < len(rows), 1, -1).cumsum()[:-1]
    return 1.0 * np.bincount(draw[order][:-1], (down >= least) * np.diff(times[order]), draws)
