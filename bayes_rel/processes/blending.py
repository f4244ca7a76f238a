"""Several models' processes as one, in which each draw follows one of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_rel.arguments import Integers
from bayes_rel.errors import InputError
from bayes_rel.processes.process import FailureProcess


def blended(processes: Sequence[Any], chosen: Integers) -> FailureProcess:
    """It has the failure modes of them all, each with a factor of 0 outside its own draws."""
    first = processes[0]
    for one in processes:
        if getattr(type(one), "reliability", None) is not FailureProcess.reliability:
            raise InputError("these models' curves cannot be averaged. Use each fit by itself.")
    modes = [
        replace(mode, factor=mode.factor * (chosen == place))
        for place, one in enumerate(processes)
        for mode in one.wears
    ]
    numbers = {
        key: np.select(
            [chosen == place for place in range(len(processes))],
            [getattr(one, key) for one in processes],
        )
        for key in ("repairable", "decay", "p_demand", "failures")
    }
    names = tuple(name for one in processes for name in one.modes)
    return replace(first, wears=modes, modes=names if len(names) == len(modes) else (), **numbers)
