"""Sampling on until the chains converge, and what happens when the compiled path fails."""

import ctypes

import numba
import numpy as np
import pandas as pd
from scipy import stats

import bayes_rel as br
from bayes_rel._jit import native_sampling
from bayes_rel.inference.mcmc.nuts import NativeSampler
from tests.support import SMALL_FLEET, assert_within_error


def test_chains_that_miss_their_marks_are_run_on_and_thinned(monkeypatch):
    asked, run = [], NativeSampler.run

    def sticky(self, centre, factor, start, settings):
        """Each draw stands eight times, which leaves too few effective ones unless thinned."""
        asked.append(settings.draws)
        chains = run(self, centre, factor, start, settings)
        chains.statistics["diverging"][:] = False
        return chains._replace(draws=chains.draws[:, np.arange(settings.draws) // 8])

    monkeypatch.setattr(NativeSampler, "run", sticky)
    model = br.VirtualAge(repair="kijima1")
    posterior = model.fit(SMALL_FLEET, seed=1, draws=600)
    assert asked[:2] == [600, 1800] and len(posterior.parameter_draws()["rho"]) == 2400
    assert posterior.summary()["ess_bulk"].min() >= 400

    asked.clear()
    assert any("effective draws" in text for text in model.fit(SMALL_FLEET, draws=50).warnings)
    assert asked == [50]


def test_pymcs_own_sampler_takes_over_if_the_native_one_fails(monkeypatch):
    def changed(*given):
        raise AttributeError("no such field")

    monkeypatch.setattr(native_sampling, "nutpie_model", changed)
    model = br.Lifetime(baseline="exponential", priors={"rate": br.Gamma(shape=2, scale=0.1)})
    lives = pd.DataFrame({"time": [4, 9, 7, 12], "failed": [1, 1, 1, 0]})
    posterior = model.fit(lives, seed=1, draws=400, tune=200, chains=2)
    assert any("PyMC's own" in text and "no such field" in text for text in posterior.warnings)
    rate, exact = posterior.summary().loc["rate"], stats.gamma(5, scale=1 / 42)
    assert_within_error(rate["mean"], exact.mean(), exact.std() / np.sqrt(rate["ess_bulk"]))


def test_an_exception_in_the_density_is_no_success():
    @numba.njit
    def density(z, centre):
        if z[0] > 1:
            raise ValueError
        return np.array(-(z[0] ** 2) / 2), centre - z

    model, counts = native_sampling.nutpie_model(density, [np.zeros(1)], 1, None)

    def status(z):
        arrays = [np.array([z]), np.zeros(1), np.zeros(1)]
        doubles = [one.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for one in arrays]
        block = model.user_data.ctypes.data_as(ctypes.POINTER(ctypes.c_int64))
        return model.compiled_logp_func.ctypes(1, *doubles, block)

    assert (status(0.5), counts.errors[0]) == (0, 0)
    assert status(2.0) != 0 and counts.errors[0] == 1
