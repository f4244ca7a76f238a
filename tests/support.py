"""Data and assertions that tests share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
_SHARED = ROOT.parent / "shared" / "data"


def shared(name):
    """A public data set, which is read in place and never committed."""
    if not (_SHARED / name).exists():
        pytest.skip(f"the public data set {name} is not in ../shared/data")
    return _SHARED / name


def log_of(**units):
    """An events table. Each unit lists (time, event) pairs, or bare times of failures."""
    rows = [
        (unit, *(row if isinstance(row, tuple) else (row, "failure")))
        for unit, history in units.items()
        for row in history
    ]
    return pd.DataFrame(rows, columns=["unit", "time", "event"])


def assert_within_error(estimate, exact, error, multiple=4):
    """A random result is within so many of its standard errors of the exact one."""
    estimate, exact, error = np.broadcast_arrays(estimate, exact, error)
    assert (np.abs(estimate - exact) <= multiple * error + 1e-12).all(), (estimate, exact, error)


def assert_matches(result, exact):
    """A Band's or a Value's mean is within four of its own standard errors."""
    assert_within_error(result.mean, exact, result.mc_error)


TEST_HISTORY = log_of(a=[0.8, 1.1, 2.3, 2.5, 3.6, (3.9, "end")])

# Made up for the tests.
SMALL_FLEET = log_of(
    A=[410, 655, 790, 1010, 1130, (1200, "end")],
    B=[520, 880, 1045, (1100, "end")],
    C=[300, 740, 905, 1150, (1250, "end")],
    D=[(450, "end")],
)
