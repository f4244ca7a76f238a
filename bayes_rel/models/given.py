"""What simulators and checks share among the models that take no event log."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.errors import InputError
from bayes_rel.inference.fit import Fit
from bayes_rel.models import simulated_logs
from bayes_rel.models.process import distinct_draws
from bayes_rel.records.table import Records, source_rows


def refuse_rows(records: Records, bad: Any, cause: str) -> None:
    """Refuse records that a model's options rule out, at the first such row of the file."""
    if np.any(bad):
        raise InputError(f"{records.source}, row {source_rows(records)[bad].min()}: {cause}")


def repeated(rows: pd.DataFrame, count: int, covariates: Mapping[str, Any] | None) -> pd.DataFrame:
    """The rows once for each of `count` simulated units, numbered as in a file."""
    frame = simulated_logs.for_each_unit(rows, count, covariates)
    return frame.set_axis(range(1, len(frame) + 1))


def some_draws(fit: Fit, rows: int) -> list[dict[str, float]]:
    """Draws for a chart: fewer where each must be taken through many rows."""
    return distinct_draws(fit.parameter_draws(int(np.clip(4_000_000 // rows, 40, 400))))[0]
