"""Small posteriors without a compiler."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import bayes_rel as br
from bayes_rel.inference.mcmc import importance, nuts
from tests.support import SMALL_FLEET, TEST_HISTORY, assert_posterior_matches


def test_it_matches_quadrature_with_most_draws_effective():
    """One unit under Kijima I, whose likelihood is written out here."""
    priors = {"shape": br.LogNormal(mu=0.5, sigma=0.8), "scale": br.LogNormal(mu=0, sigma=1)}
    model = br.VirtualAge(priors=priors | {"rho": br.Beta(alpha=0.5, beta=0.5)})
    posterior = model.fit(TEST_HISTORY, seed=1, sampler="auto")
    a, b, c = np.meshgrid(*[np.linspace(-5.5, 5.5, 111)] * 2, (np.arange(60) + 0.5) / 60)
    shape, scale, rho = np.exp(0.5 + 0.8 * a), np.exp(b), np.sin(np.pi * c / 2) ** 2
    density, times = stats.norm.logpdf(a) + stats.norm.logpdf(b), [0, *TEST_HISTORY["time"]]
    with np.errstate(all="ignore"):
        for before, after in pairwise(times):
            start, stop = (1 - rho) * before / scale, (after - rho * before) / scale
            density -= stop**shape * -np.expm1(shape * np.log(start / stop))
            density += (after < times[-1]) * (np.log(shape / scale / stop) + shape * np.log(stop))
    weights = np.exp(np.nan_to_num(density, nan=-np.inf))
    assert_posterior_matches(posterior, {"shape": shape, "scale": scale, "rho": rho}, weights)
    assert posterior.summary()["ess_bulk"].min() > 2000


def test_what_it_cannot_sample_goes_to_nuts(monkeypatch):
    def by_nuts(*_):
        raise br.BayesRelError("NUTS")

    monkeypatch.setattr(nuts, "by_nuts", by_nuts)
    monkeypatch.setattr(importance, "_effective", lambda _: 250)
    with pytest.raises(br.BayesRelError, match="NUTS"):
        br.VirtualAge(repair="minimal").fit(SMALL_FLEET, seed=1, sampler="auto")


def test_the_command_loads_no_compiler(tmp_path):
    SMALL_FLEET.to_csv(path := tmp_path / "log.csv", index=False)
    command = [sys.executable, "-X", "importtime", "-m", "bayes_rel", "fit", path]
    done = subprocess.run([*command, "--model", "kijima1"], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "pandas" in loaded and not loaded & {"pymc", "pytensor"}
