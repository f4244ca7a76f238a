"""What a simulator hands over: a table to fit, and the truth that the fit never sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

import bayes_rel as br
from calibration.ageing import Clock


@dataclass(frozen=True)
class Forecast:
    """The true value of `fit.reliability([time], **item)`."""

    time: float
    value: float
    item: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Sample:
    """`today` is each unit's true state at the end of its record."""

    table: pd.DataFrame | br.Events
    forecasts: Mapping[str, Forecast] = field(default_factory=dict)
    today: Sequence[Clock] = ()
