import numba
import numpy as np
import pytest
from scipy import stats

from bayes_rel.processes.kernels import streams
from bayes_rel.processes.kernels.layout import STREAM
from tests.support import FALSE_ALARM, assert_within_error


@numba.njit
def exponentials(stream, count):
    draws = np.empty(count)
    for i in range(count):
        draws[i] = streams.exponential(stream)
    return draws


def test_the_ziggurats_top_layer_has_the_area_of_the_others():
    widths = streams._WIDTHS
    areas = widths[1:-1] * np.diff(np.exp(-widths[1:]))
    assert areas == pytest.approx(widths[0] * np.exp(-widths[1]), rel=1e-10)


def test_exponential_draws_follow_their_law_into_both_tails():
    draws = exponentials(np.zeros(1, STREAM)[0], 20_000_000)
    edges = np.r_[0, np.geomspace(1e-6, 0.01, 9), np.arange(0.02, 8, 0.01), 8:15, np.inf]
    expected = -np.diff(np.exp(-edges)) * len(draws)
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > FALSE_ALARM
    assert_within_error(np.corrcoef(draws[1:], draws[:-1])[0, 1], 0, len(draws) ** -0.5)
