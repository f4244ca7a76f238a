"""A problem's density under PyMC, beside that under NumPy."""

import numpy as np
import pytest

from bayes_rel.core.arrays import NUMPY
from bayes_rel.inference.coordinates import Axis
from bayes_rel.inference.mcmc.graph import log_density


def assert_pymc_agrees(problem):
    graph, size = log_density(problem), len(problem.sampled)
    function, arguments = graph.compiled(), graph.arguments(np.zeros(size), np.eye(size))

    def density(x):
        return function(x, *arguments)

    axes = [Axis.of(parameter) for parameter in problem.sampled]

    def by_numpy(x):
        pairs = [axis.sampled(NUMPY, at) for axis, at in zip(axes, x, strict=True)]
        point = {p.name: value for p, (value, _) in zip(problem.sampled, pairs, strict=True)}
        prior = sum(p.prior.to_scipy().logpdf(point[p.name]) for p in problem.sampled)
        return problem.log_likelihood(problem.values(point)) + prior + sum(j for _, j in pairs)

    here, there = np.random.default_rng(0).uniform(-0.4, 0.4, (2, len(axes)))
    difference = density(here)[0] - density(there)[0]
    assert difference == pytest.approx(by_numpy(here) - by_numpy(there), rel=1e-9, abs=1e-8)
    slopes = [(by_numpy(here + h) - by_numpy(here - h)) / 2e-5 for h in 1e-5 * np.eye(len(axes))]
    assert density(here)[1] == pytest.approx(slopes, rel=1e-5, abs=1e-5)
