"""Imported draws are paired in a system only if they come from one run."""

import numpy as np
import pandas as pd
import pytest

import bayes_rel as br
from bayes_rel.inference._compat import inference_data
from bayes_rel.inference.saving import by_chain
from tests.support import assert_within_error

MODEL, LIVES = br.Lifetime(baseline="exponential"), pd.DataFrame({"time": [1, 2], "failed": 1})
RATES = np.random.default_rng(1).uniform(0.1, 0.9, (2, 500))


def forecast_of(*fits):
    system = br.System(br.Or(*(br.Component(n, fit) for n, fit in zip("ab", fits, strict=True))))
    return system.simulate(horizon=1, draws=1000, seed=1, method="exact")


def spread_of_total_rate(forecast):
    """0 if rates that add up to 1 are paired."""
    return np.log(forecast.reliability.draws[:, -1]).std()


def run_of(**variables):
    return inference_data({"posterior": by_chain(variables)})


def test_variables_of_one_run_are_paired_also_after_saving(tmp_path):
    run = run_of(first=RATES, second=1 - RATES)
    for name in "first", "second":
        MODEL.from_draws(LIVES, rate=run["posterior"][name]).save(tmp_path / name)
    forecast = forecast_of(br.load(tmp_path / "first"), br.load(tmp_path / "second"))
    assert spread_of_total_rate(forecast) < 1e-6 and "one run" not in " ".join(forecast.warnings)


@pytest.mark.parametrize("wrapped", [np.asarray, lambda x: run_of(rate=x)["posterior"]["rate"]])
def test_separate_runs_of_one_length_are_independent(wrapped):
    forecast = forecast_of(*(MODEL.from_draws(LIVES, rate=wrapped(x)) for x in (RATES, 1 - RATES)))
    spread = 2**0.5 * RATES.std()
    assert_within_error(spread_of_total_rate(forecast), spread, spread / 2000**0.5)
    assert "taken as independent" in " ".join(forecast.warnings)


@pytest.mark.parametrize("runs", ["xx", "xy"])
def test_a_name_settles_it(runs):
    run = run_of(first=RATES, second=1 - RATES)["posterior"]
    pairs = zip(runs, ("first", "second"), strict=True)
    forecast = forecast_of(*(MODEL.from_draws(LIVES, run=n, rate=run[key]) for n, key in pairs))
    assert (spread_of_total_rate(forecast) < 1e-6) == (runs == "xx")
    assert "one run" not in " ".join(forecast.warnings)


def test_a_shared_parameter_gives_the_run_away():
    shape = 1 + RATES[::-1]
    scales = (x ** (-1 / shape) for x in (RATES, 1 - RATES))
    fits = [br.Lifetime().from_draws(LIVES, shape=shape, scale=scale) for scale in scales]
    assert spread_of_total_rate(forecast_of(*fits)) < 1e-6


def test_one_run_cannot_have_two_lengths():
    with pytest.raises(br.InputError, match="differ in number"):
        forecast_of(*(MODEL.from_draws(LIVES, run="x", rate=x) for x in (RATES, RATES[0])))


def test_draws_that_the_records_reject_are_warned_of():
    counts = pd.DataFrame({"unit": ["a", "b"], "failures": [9, 11], "exposure": 20})
    model, far = br.Rate(variation=False), "far from the values that the records favour"
    assert far not in " ".join(model.from_draws(counts, rate=RATES).warnings)
    with pytest.warns(br.BayesRelWarning, match=far):
        model.from_draws(counts, rate=RATES / 24)


def test_a_model_that_does_not_fit_is_warned_of_as_by_the_mle():
    lives = pd.DataFrame({"time": np.linspace(1.9, 2.1, 60), "failed": 1})
    (misfit,) = MODEL.fit_mle(lives).warnings
    assert "depart" in misfit and misfit in MODEL.from_draws(lives, rate=RATES).warnings
