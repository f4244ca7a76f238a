"""What the models' simulators and checks share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import mapping
from bayes_rel.core.arrays import distinct_draws
from bayes_rel.core.errors import InputError
from bayes_rel.inference.results.fit import Fit

SOURCE = "simulated data"


def for_each_unit(
    rows: pd.DataFrame, units: int, covariates: Mapping[str, Any] | None
) -> pd.DataFrame:
    """The same rows for units named in order, with their covariates, numbered as in a file."""
    unit = np.repeat(np.arange(units), len(rows))
    frame = rows.iloc[np.tile(np.arange(len(rows)), units)].reset_index(drop=True)
    names = np.array([f"U{i + 1:0{len(str(units))}d}" for i in range(units)], dtype=object)
    frame.insert(0, "unit", names[unit])
    for name, values in mapping("covariates", covariates or {}).items():
        if np.shape(values) not in ((), (units,)):
            raise InputError(f"the covariate {name!r} needs one value, or one for each unit.")
        frame[name] = np.broadcast_to(values, units).astype(str).astype(object)[unit]
    return frame.set_axis(range(1, len(frame) + 1))


def some_draws(fit: Fit, rows: int) -> list[dict[str, float]]:
    """Draws for a chart: fewer where each must be taken through many rows."""
    return distinct_draws(fit.parameter_draws(int(np.clip(4_000_000 // rows, 40, 400))))[0]
