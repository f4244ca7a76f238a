"""Adaptive importance sampling, which needs neither gradients nor a compiler.

It works on each parameter's normal score under its prior, where the posterior's tails are at most
normal. Rounds of proposals come from mixtures of Student t densities: first around the modes, and
then fitted to the weighted points so far. Every point is weighed against all the rounds together
(Cornuet, Marin, Mira and Robert 2012), and the draws are resampled from them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayes_rel.arguments import Floats
from bayes_rel.arrays import Numbers
from bayes_rel.inference.mcmc.settings import Sampling
from bayes_rel.inference.mcmc.trace import ENOUGH_DRAWS, LEAST_ESS, Trace
from bayes_rel.inference.mle.newton import distinct, maximise
from bayes_rel.inference.problem import Problem
from bayes_rel.parameters import Parameter
from bayes_rel.progress import progress

_ROUND, _MOST_ROUNDS = 400, 40
_DEGREES_OF_FREEDOM, _COMPONENTS = 9, 3
# A proposal is fitted to weights that are flattened until so many points count, for each parameter.
_POINTS_TO_FIT = 8
_FARTHEST = 8.0


class Mixture(NamedTuple):
    """Student t densities, each with a square root of its scale matrix."""

    shares: Floats
    centres: Floats
    factors: Floats

    def drawn(self, count: int, rng: np.random.Generator) -> Floats:
        part = rng.choice(len(self.shares), count, p=self.shares)
        spread = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        noise = spread * rng.normal(size=(count, self.centres.shape[1]))
        return self.centres[part] + np.einsum("nij,nj->ni", self.factors[part], noise)

    def log_densities(self, points: Floats) -> Floats:
        """Each component's, times its share, up to one constant."""
        offsets = np.linalg.inv(self.factors) @ (points - self.centres[:, None]).transpose(0, 2, 1)
        distances = np.log1p((offsets**2).sum(axis=1) / _DEGREES_OF_FREEDOM)
        heights = np.log(self.shares) - np.linalg.slogdet(self.factors)[1]
        return heights[:, None] - (_DEGREES_OF_FREEDOM + points.shape[1]) / 2 * distances

    def log_density(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self.log_densities(points), axis=0)

    def fitted(self, points: Floats, weights: Floats, rng: np.random.Generator) -> Mixture:
        """By a few steps of EM. A component with few points borrows the covariance of all."""
        size, mixture = points.shape[1], self
        whole = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
        if missing := max(_COMPONENTS - len(self.shares), 0):
            added = points[rng.choice(len(points), missing, p=weights)]
            mixture = Mixture(
                np.append(self.shares, np.ones(missing)),
                np.vstack([self.centres, (added + weights @ points) / 2]),
                np.vstack([self.factors, [np.linalg.cholesky(whole)] * missing]),
            )
        for _ in range(4):
            own = weights * special.softmax(mixture.log_densities(points), axis=0) + 1e-9 * weights
            shares = own.sum(axis=1)
            centres, counts = own @ points / shares[:, None], shares**2 / (own**2).sum(axis=1)
            away = points - centres[:, None]
            spreads = (away * own[..., None]).transpose(0, 2, 1) @ away / shares[:, None, None]
            trust = (counts / (counts + 2 * size))[:, None, None]
            factors = np.linalg.cholesky(trust * spreads + (1 - trust) * whole)
            mixture = Mixture((shares + 0.05) / (shares + 0.05).sum(), centres, factors)
        return mixture


class _Scores:
    """Between a parameter's values and their normal scores under its prior, cut to its range."""

    def __init__(self, parameter: Parameter) -> None:
        self._prior, ends = (
            parameter.prior.to_scipy(),
            [parameter.range.lower, parameter.range.upper],
        )
        self._below, self._above = self._prior.cdf(ends[0]), self._prior.sf(ends[1])
        self._within = 1 - self._below - self._above
        # A search moves one parameter at a time.
        self.one_value: Callable[[float], float] = lru_cache(8)(lambda z: float(self.values(z)))

    def values(self, scores: Numbers) -> Floats:
        tail = self._within * special.ndtr(-np.abs(scores))
        lower, upper = self._prior.ppf(self._below + tail), self._prior.isf(self._above + tail)
        return np.where(np.less(scores, 0), lower, upper)

    def start(self, value: float) -> float:
        """A value on a bound starts a little way inside."""
        score = special.ndtri(np.clip((self._prior.cdf(value) - self._below) / self._within, 0, 1))
        return float(score if abs(score) < _FARTHEST else np.copysign(1, score))


def _effective(weights: Floats) -> float:
    return float(1 / (weights @ weights))


def _flattened(log_weights: Floats, least: float) -> Floats:
    for power in 0.8 ** np.arange(60):
        if _effective(weights := special.softmax(power * log_weights)) >= least:
            break
    return weights


def by_importance(problem: Problem, settings: Sampling) -> Trace | None:
    """None if too few points count in the end, as where the posterior is far from normal."""
    scales = {parameter.name: _Scores(parameter) for parameter in problem.sampled}
    size, rng = len(scales), np.random.default_rng(settings.seed)

    def log_posterior(z: Floats) -> float:
        point = {name: one.one_value(x) for (name, one), x in zip(scales.items(), z, strict=True)}
        with np.errstate(all="ignore"):
            return problem.log_likelihood(problem.values(point)) - float(z @ z) / 2

    def values_at(z: Floats) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            point = {name: one.values(z[..., i]) for i, (name, one) in enumerate(scales.items())}
            values = problem.values(point)
        return {name: values[name] for name in scales}

    with progress("Sampling the posterior"):
        maximum = problem.maximum
        starts = (
            [] if maximum.no_finite_mle else [problem.point(at) for at, _ in maximum.local_maxima]
        )
        modes = distinct(
            maximise(
                log_posterior,
                np.array([one.start(at[name]) for name, one in scales.items()]),
                np.full(size, _FARTHEST),
                1e-2,
            )
            for at in starts or [{p.name: p.starts[0] for p in problem.sampled}]
        )
        if not modes:
            return None
        factors = np.array([one.factor(widest=1) for one in modes])
        shares = (
            special.softmax(np.linalg.slogdet(factors)[1] + [one.value for one in modes]) + 0.01
        )
        proposals = [
            Mixture(shares / shares.sum(), np.array([one.position for one in modes]), 1.2 * factors)
        ]
        points, heights, proposed = np.empty((0, size)), np.empty(0), np.empty(0)
        count = settings.chains * settings.draws
        is_small = count < ENOUGH_DRAWS
        wanted = max(count / 4, 100) if is_small else max(1.25 * LEAST_ESS, count / 8)
        for _ in range(int(_MOST_ROUNDS * max(wanted / LEAST_ESS, 1))):
            new = proposals[-1].drawn(_ROUND, rng)
            rows = zip(*values_at(new).values(), strict=True)
            found = [
                problem.log_likelihood({**problem.fixed, **dict(zip(scales, row, strict=True))})
                for row in rows
            ]
            proposed = np.append(
                np.logaddexp(proposed, proposals[-1].log_density(points)),
                np.logaddexp.reduce([one.log_density(new) for one in proposals], axis=0),
            )
            points, heights = (
                np.vstack([points, new]),
                np.append(heights, found - (new**2).sum(axis=1) / 2),
            )
            weights = special.softmax(heights - proposed)
            if _effective(weights) >= wanted:
                trace = _resampled(values_at, points, heights - proposed, settings, rng)
                if trace.has_converged or is_small or _effective(weights) >= 3 * wanted:
                    return trace
            flat = _flattened(heights - proposed, min(_POINTS_TO_FIT * size, len(points) / 4))
            proposals.append(proposals[-1].fitted(points, flat, rng))
    return None


def _resampled(
    values_at: Callable[[Floats], dict[str, Floats]],
    points: Floats,
    log_weights: Floats,
    settings: Sampling,
    rng: np.random.Generator,
) -> Trace:
    """Each chain is resampled from points of its own, so that R-hat can compare them."""
    count, shape = settings.chains * settings.draws, (settings.chains, settings.draws)
    groups, picked = max(settings.chains, 2), []
    for group, places in enumerate(np.array_split(np.arange(count), groups)):
        below = special.softmax(log_weights[group::groups]).cumsum()[:-1]
        levels = (rng.permutation(len(places)) + rng.uniform()) / len(places)
        picked.append(group + groups * np.searchsorted(below, levels))
    values = values_at(points[np.concatenate(picked).reshape(shape)])
    effective = _effective(np.bincount(np.concatenate(picked)) / count)
    diagnostics = {name: (_r_hat(own.ravel(), groups), effective) for name, own in values.items()}
    return Trace(
        values, {"diverging": np.zeros(shape, bool), "resampled": np.ones(shape, bool)}, diagnostics
    )


def _r_hat(draws: Floats, groups: int) -> float:
    scores = np.array_split(special.ndtri(stats.rankdata(draws) / (len(draws) + 1)), groups)
    between = np.var([one.mean() for one in scores], ddof=1)
    return float(np.sqrt(1 + between / max(np.mean([one.var() for one in scores]), 1e-300)))
