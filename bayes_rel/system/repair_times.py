"""Times of repair and of PM from a log's own downtime, with the doubt about them."""

from __future__ import annotations

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.errors import InputError, counted
from bayes_rel.records.parsing.columns import DOWNTIME
from bayes_rel.records.table import Records, unshown

_EVENTS = {"repair_time": "failure", "pm_time": "pm"}
_FEWEST = 3


def recorded_times(records: Records, key: str) -> Floats:
    if key not in _EVENTS:
        raise InputError(f"a log gives repair_time and pm_time, not {key}. Use a lifetime fit.")
    downtime = unshown(records, DOWNTIME)
    own = np.empty(0) if downtime is None else downtime[records["event"] == _EVENTS[key]]
    own = own[np.isfinite(own)]
    if len(own) < _FEWEST or not own.any():
        found = counted(int(np.sum(own > 0)), _EVENTS[key])
        raise InputError(
            f"{key}: {records.source} gives the downtime of {found}, and {_FEWEST} are needed. "
            "Add a downtime column, or give a distribution."
        )
    return own


def lognormal_of(times: Floats, count: int, rng: np.random.Generator | None) -> dict[str, Floats]:
    """Lognormals with the mean and the variance of the times, under a Bayesian bootstrap.

    Availability rests on the mean, which a lognormal fitted to the logarithms can miss by far.
    The bootstrap is too sure of few times, so it is widened as Student's t widens a normal.
    Without `rng` there is one lognormal, of the times as they are.
    """
    size, mean = len(times), times.mean()
    means, squares = np.array([mean]), np.array([(times**2).mean()])
    if rng is not None:
        values, counts = np.unique(times, return_counts=True)
        moments = np.array([values, values**2])
        means, squares = np.transpose([moments @ rng.dirichlet(counts) for _ in range(count)])
    means = np.maximum(means, 1e-9 * mean)
    sigma = np.sqrt(np.log(np.maximum(squares / means**2, 1 + 1e-12)))
    if rng is not None:
        means = mean * (means / mean) ** np.sqrt((size + 1) / rng.chisquare(size - 1, count)).clip(
            max=10
        )
    return {"mu": np.log(means) - sigma**2 / 2, "sigma": sigma}
