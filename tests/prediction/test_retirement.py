"""Units that have left service unrecorded: who they are, and what the forecast makes of them."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_rel as br
from bayes_rel.models.recurrent.retirement import _Gaps
from tests.support import assert_within_error

DAYS, UNITS, RATE, START = 700, 30, 0.06, pd.Timestamp("2020-01-01")
CONSTANT = br.VirtualAge(repair="minimal", baseline="exponential")


def fleet(stops, *, variance=0.0, more=()):
    """Each unit fails at a constant rate until it stops, and its end row comes at the very end."""
    rng, rows = np.random.default_rng(0), [*more]
    for unit, stop in enumerate(np.broadcast_to(stops, UNITS)):
        rate = RATE * (rng.gamma(1 / variance, variance) if variance else 1)
        days = rng.uniform(0, stop, rng.poisson(rate * stop))
        rows += [(unit, 0, "start"), *((unit, day, "failure") for day in days), (unit, DAYS, "end")]
    table = pd.DataFrame(rows, columns=["unit", "time", "event"]).sort_values(["unit", "time"])
    dates = START + pd.to_timedelta(table["time"], unit="D").dt.round("s")
    return br.read_events(table.assign(time=dates), time_unit="days")


def forecast(log, model=CONSTANT):
    return model.fit_mle(log).predict(100, seed=1)


def retired(prediction):
    return prediction.units["probability_retired"].rename(int).sort_index().to_numpy()


def test_the_probability_is_the_integral_over_the_day_of_leaving():
    """One unit with five failures in a hazard of 4, a last sign of life 0.5 later, and 6 since."""
    arrays = [[0.8, 0.5], [4, 5], [3.2, 4], [6], [0.4]]
    gaps = _Gaps(*map(np.array, arrays), alive=0.6)
    own_rate = stats.gamma(1 / 0.5 + 5, scale=1 / (1 / 0.5 + 4))

    def stays(time):
        return np.exp(-0.3 * time) * own_rate.expect(lambda z: np.exp(-z * (0.5 + 6 * time / 0.4)))

    left = 0.3 * integrate.fixed_quad(np.vectorize(stays), 0, 0.4, n=12)[0]
    found = gaps.fates(np.log([1, 0.5, 1e-12]), 0.3)[1].sum()
    assert found == pytest.approx(left / (left + stays(0.4)), abs=0.01)


@pytest.mark.parametrize("model", [CONSTANT, br.FleetModel(repair="minimal")], ids=repr)
def test_retired_units_are_named_and_the_rest_keep_their_rate(model):
    stops = np.where(np.arange(UNITS) < 10, 300, DAYS)
    found = forecast(fleet(stops), model)
    assert retired(found)[:10].min() > 0.9 and retired(found)[10:].mean() < 0.05
    assert any("Probably retired" in text and "10 units" in text for text in found.warnings)
    assert found.unit_draws[[str(unit) for unit in range(10)]].to_numpy().mean() < 0.05 * 100 * RATE
    # The rate is learnt from the last third of the record. Left diluted, it would be 19% low.
    assert_within_error(found.failures.mean, 20 * RATE * 100, 120 / (20 * RATE * DAYS / 3) ** 0.5)
    diluted = np.sum(found.fit.records["event"] == "failure") / (UNITS * DAYS)
    assert found.failures.mean > 1.05 * 20 * 100 * diluted


@pytest.mark.parametrize(
    "log",
    [fleet(DAYS), fleet(DAYS, variance=2), fleet(400)],
    ids=["alike", "unlike", "a pause of all"],
)
def test_where_nobody_retires_nobody_is_said_to(log):
    found = forecast(log)
    assert retired(found).max() < 0.5
    assert not any("Probably retired" in text for text in found.warnings)


def test_a_recent_row_of_any_kind_shows_that_a_unit_is_there():
    stops = np.where(np.arange(UNITS) < 5, 300, DAYS)
    found = retired(forecast(fleet(stops, more=[(0, DAYS - 1, "pm")])))
    assert found[0] < 0.01 and found[1:5].min() > 0.9


def test_a_log_without_dates_has_no_such_column():
    log = CONSTANT.simulate(units=5, horizon=100, rate=0.1, seed=1)
    assert "probability_retired" not in forecast(log).units
