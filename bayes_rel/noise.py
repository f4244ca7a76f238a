"""Bands from simulated estimates, with the simulation's own noise taken out.

Each posterior draw has a true curve, and simulation gives a noisy estimate of it. The variance of
the true curves is the variance of the estimates less the mean variance of the noise. A beta (for
shares) or gamma (for amounts) distribution with that variance serves as an empirical prior, each
estimate updates it, and the band is read from the mixture of the updated distributions. With
little noise this is the plain quantile; with much, it keeps the right variance and range.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.band import Band, tails

_MIXTURE_SAMPLES = 40_000


@dataclass(frozen=True, eq=False)
class Estimates:
    """Estimates and the variances of their noise, one row a draw and one column a time.

    The noise of a `share` is like a binomial's, of an `amount` like a Poisson count's, and of a
    `duration` proportional to its size. A single row means that nothing is uncertain, unless
    it is `pooled` from draws that were each too noisy to give a band.
    """

    values: Floats
    noise: Floats
    kind: Literal["share", "amount", "duration"]
    pooled: bool = False

    def at(self, columns: Any) -> "Estimates":
        return replace(self, values=self.values[:, columns], noise=self.noise[:, columns])

    @property
    def total_variance(self) -> Floats:
        return self.values.var(axis=0, ddof=1) if len(self.values) > 1 else self.noise[0]

    @property
    def true_variance(self) -> Floats:
        return np.maximum(self.total_variance - self.noise.mean(axis=0), 0)

    def band(
        self, name: str, times: Floats, probability: float, effective_draws: float = np.inf
    ) -> Band:
        draws = len(self.values)
        with np.errstate(invalid="ignore"):
            spread, noise = self.true_variance, self.noise.mean(axis=0)
            error = np.sqrt(spread / min(draws, effective_draws) + noise / draws)
        lower, median, upper = np.transpose(
            [self._quantiles(column, tails(probability)) for column in range(len(times))]
        )
        return Band(times, self.values.mean(axis=0), lower, median, upper, error, probability, name)

    def _quantiles(self, column: int, levels: list[float]) -> Floats:
        values, noise = self.values[:, column], self.noise[:, column]
        if self.pooled or np.isnan(values).any():
            return np.full(len(levels), np.nan)
        if np.isinf(values).any():
            return np.quantile(values, levels, method="nearest")
        mean, mean_noise = values.mean(), noise.mean()
        variance = values.var(ddof=1) - mean_noise if len(values) > 1 else 0.0
        if not variance > 1e-24 * mean**2:
            return np.full(len(levels), mean)
        if mean_noise <= 1e-9 * variance:
            return np.quantile(values, levels)
        if self.kind == "duration":
            return np.quantile(_shrunk_on_log_scale(values, noise), levels)

        # A fixed stream: this is a way to integrate the mixture, not part of the experiment.
        rng = np.random.default_rng(0)
        values = np.tile(values, -(-_MIXTURE_SAMPLES // len(values)))
        if self.kind == "amount":
            weight, prior_weight = mean / mean_noise, mean / variance
            mixture = rng.gamma(prior_weight * mean + weight * values) / (prior_weight + weight)
        else:
            within = max(mean * (1 - mean) - variance, 1e-9 * variance)
            weight, prior_weight = within / mean_noise, within / variance
            mixture = rng.beta(
                prior_weight * mean + weight * values,
                prior_weight * (1 - mean) + weight * (1 - values),
            )
        return np.quantile(mixture, levels)


def _shrunk_on_log_scale(values: Floats, noise: Floats) -> Floats:
    values = np.maximum(values, np.finfo(float).tiny ** 0.5)
    log_noise = np.log1p(noise / values**2).mean()
    logs = np.log(values) + log_noise / 2
    kept = np.sqrt(max(1 - log_noise / logs.var(ddof=1), 0))
    return np.exp(logs.mean() + kept * (logs - logs.mean()))


def averaged(
    sums: Floats, squares: Floats, count: int, kind: Literal["share", "amount", "duration"]
) -> Estimates:
    """Estimates from each draw's sum and sum of squares over `count` histories."""
    means = np.clip(sums / count, 0, 1 if kind == "share" else np.inf)
    if count == 1 and len(means) > 1:
        noise = means.var(axis=0, ddof=1, keepdims=True) / len(means)
        return Estimates(means.mean(axis=0, keepdims=True), noise, kind, pooled=True)
    noise = np.maximum(squares / count - means**2, 0) / max(count - 1, 1)
    return Estimates(means, noise, kind)
