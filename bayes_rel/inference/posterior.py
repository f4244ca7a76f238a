"""The posterior."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.arguments import Floats, choice
from bayes_rel.band import PROBABILITY, tails
from bayes_rel.charts import Chart
from bayes_rel.distributions import Uncertain
from bayes_rel.inference.checks import power_sensitivity, prior_chart
from bayes_rel.inference.fit import Fit
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.settings import Sampling
from bayes_rel.inference.trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Past this many numbers, observations are pooled into groups for cross-validation.
_MOST_POINTWISE = 25_000_000
SENSITIVE = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """Draws from the posterior. Its predictions are bands over those draws."""

    _trace: Trace
    _settings: Sampling

    @classmethod
    def _sample(cls, problem: Problem, settings: Sampling) -> Posterior:
        from bayes_rel.inference.nuts import sample

        trace = sample(problem, settings)
        posterior = cls(problem, (*problem.notes, *trace.warnings()), trace, settings)
        return replace(posterior, warnings=(*posterior.warnings, *posterior._prior_warnings()))

    @property
    def priors(self) -> dict[str, Uncertain]:
        return self._problem.priors

    @property
    def divergences(self) -> int:
        return self._trace.divergences

    @property
    def seed(self) -> int | None:
        return self._settings.seed

    @cached_property
    def idata(self) -> Any:
        """The draws as ArviZ takes them, with the pointwise log-likelihood for `arviz.loo`."""
        return self._as_idata(self._most_points)

    @property
    def _most_points(self) -> int:
        return max(_MOST_POINTWISE // (self._settings.chains * self._settings.draws), 20)

    def _as_idata(self, most_points: int, offset: Any = 0.0) -> Any:
        import xarray

        from bayes_rel.inference.generations import inference_data
        from bayes_rel.inference.saving import by_chain

        shape = (self._settings.chains, self._settings.draws, -1)
        pointwise = {
            "records": (
                ("chain", "draw", "observation"),
                self._pointwise(most_points, offset).reshape(shape),
            )
        }
        posterior = by_chain(self._reported)
        return inference_data(
            {
                "posterior": posterior,
                "sample_stats": by_chain(self._trace.statistics),
                "log_likelihood": xarray.Dataset(pointwise, posterior.coords),
            }
        )

    @cached_property
    def _reported(self) -> dict[str, Floats]:
        """The chains of the parameters and of the derived quantities."""
        draws, shape = self.parameter_draws(), (self._settings.chains, self._settings.draws)
        derived = {name: one.at(draws).reshape(shape) for name, one in self._derived.items()}
        chains = {**self._trace.values, **derived}
        return {name: chains[name] for name in self._meanings}

    @cached_property
    def _diagnostics(self) -> dict[str, tuple[float, float]]:
        found = dict(self._trace.diagnostics)
        for name in self._derived:
            from bayes_rel.inference.generations import convergence

            chains = np.minimum(self._reported[name], 1e150)
            found[name] = convergence(chains) if np.ptp(chains) else (np.nan, np.nan)
        return found

    def summary(self, probability: float | None = None) -> pd.DataFrame:
        levels = tails(PROBABILITY if probability is None else probability)
        with np.errstate(over="ignore", invalid="ignore"):  # A mean life can be astronomical.
            rows = {
                name: (x.mean(), x.std(ddof=1), *np.quantile(x, levels), *self._diagnostics[name])
                for name, x in self._reported.items()
            }
        columns = ["mean", "sd", "lower", "median", "upper", "r_hat", "ess_bulk"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def to_dict(self, probability: float | None = None) -> dict[str, Any]:
        return {
            "divergences": self.divergences,
            "parameters": self.summary(probability).to_dict(orient="index"),
        }

    def parameter_draws(self, count: int | None = None, seed: Any = 0) -> dict[str, Floats]:
        size = self._settings.chains * self._settings.draws
        picked = np.arange(size)
        if count is not None:
            picked = np.resize(np.random.default_rng(seed).permutation(size), count)
        drawn = {name: chains.ravel()[picked] for name, chains in self._trace.values.items()}
        return {name: np.full(len(picked), v) for name, v in self._problem.fixed.items()} | drawn

    def prior_sensitivity(self) -> pd.DataFrame:
        """How far each parameter's probabilities move if the priors, or the data, count double."""
        likelihood = np.array([self._problem.log_likelihood(p) for p in self._each_draw()])
        rows = {
            name: (self._prior_pull[name], power_sensitivity(chains.ravel(), likelihood))
            for name, chains in self._trace.values.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "likelihood"])

    def charts(self, probability: float = PROBABILITY) -> dict[str, Chart]:
        priors = [self._prior_chart(parameter.name) for parameter in self._problem.sampled]
        return super().charts(probability) | {chart.title: chart for chart in priors}

    def plot_prior(self, parameter: str, ax: Axes | None = None) -> Axes:
        """Draw a parameter's posterior (blue) over its prior (grey), with its MLE (orange)."""
        return self._prior_chart(
            choice("parameter", parameter, [p.name for p in self._problem.sampled])
        ).plot(ax)

    def _prior_chart(self, name: str) -> Chart:
        maximum = self._problem.maximum
        estimate = None if maximum.runaway else maximum.values[name]
        return prior_chart(name, self.parameter_draws()[name], self._prior_draws[name], estimate)

    @cached_property
    def _prior_draws(self) -> dict[str, Floats]:
        rng, point = np.random.default_rng(0), {}
        for parameter in self._problem.sampled:
            prior = parameter.prior.to_scipy()
            low, high = prior.cdf([parameter.range.lower, parameter.range.upper])
            point[parameter.name] = prior.ppf(rng.permutation(np.linspace(low, high, 20_002)[1:-1]))
        with np.errstate(all="ignore"):
            return {
                name: np.clip(x, -1e300, 1e300) for name, x in self._problem.values(point).items()
            }

    @cached_property
    def _prior_pull(self) -> dict[str, float]:
        point = self._problem.point(self.parameter_draws())
        log_prior = np.zeros(self._settings.chains * self._settings.draws)
        for parameter in self._problem.sampled:
            values, lower = point[parameter.name], parameter.range.lower
            log_prior += np.nan_to_num(
                parameter.prior.to_scipy().logpdf(values), posinf=0, neginf=0
            )
            if np.isfinite(lower) and np.isinf(parameter.range.upper):
                # On the log scale, so that the answer is the same for a scale and for its rate.
                log_prior += np.log(np.maximum(values - lower, 1e-300))
        return {n: power_sensitivity(x.ravel(), log_prior) for n, x in self._trace.values.items()}

    @cached_property
    def _is_held_back(self) -> bool:
        """Whether a likelihood-ratio test rejects even the likeliest of some draws.

        Power scaling cannot see this where a prior's bound does it.
        """
        problem = self._problem
        best = max(map(problem.log_likelihood, self._each_draw(20)))
        fall = problem.maximum.log_likelihood - best
        return not problem.maximum.runaway and 2 * fall > special.chdtri(len(problem.unknown), 0.01)

    def _prior_warnings(self) -> list[str]:
        if runaway := self._problem.maximum.runaway:
            return [
                f"No finite maximum of the likelihood exists ({runaway}), so the prior decides "
                "this posterior. Give priors that you can defend."
            ]
        if self._is_held_back:
            return [
                "The priors keep the posterior far from the values that the data favour. Check "
                "that you mean them, and compare with the MLE."
            ]
        if led := [name for name, pull in self._prior_pull.items() if pull > SENSITIVE]:
            return [
                f"The posterior of {', '.join(led)} depends on the prior: doubling the prior's "
                f"weight moves a probability by more than {SENSITIVE:g}. Check that you mean it."
            ]
        return []

    def _each_draw(self, count: int | None = None) -> Iterator[dict[str, float]]:
        draws = self.parameter_draws(count)
        for values in zip(*draws.values(), strict=True):
            yield dict(zip(draws, values, strict=True))

    def _pointwise(self, most_points: int, offset: Any) -> Floats:
        data = self._problem.data
        counts = self.model.counts(data)
        rows = []
        for p in self._each_draw():
            with np.errstate(all="ignore"):
                terms = self.model.pointwise(data, p) + offset
            terms = terms if counts is None else np.repeat(terms, counts.astype(int))
            groups = min(len(terms), most_points)
            rows.append(np.bincount(np.arange(len(terms)) % groups, terms))
        return np.array(rows)

    @cached_property
    def _centre(self) -> dict[str, float]:
        """The likeliest of some draws: unlike the means, it cannot fall between two modes."""
        likeliest = max(self._each_draw(200), key=self._problem.log_likelihood)
        return {name: float(value) for name, value in likeliest.items()}

    @property
    def _effective_draws(self) -> float:
        return float(np.fmax(min(ess for _, ess in self._trace.diagnostics.values()), 2))

    def _heading(self) -> str:
        return (
            f"Posterior of {self.model.name} on {self.records.describe()}: "
            f"{self._settings.chains} × {self._settings.draws} draws; {PROBABILITY:.0%} intervals"
        )

    def _footnotes(self) -> list[str]:
        return [f"Priors: {'; '.join(prior_texts(self._problem).values())}", *super()._footnotes()]


def prior_texts(problem: Problem) -> dict[str, str]:
    """Each prior in words, with any cut or anchor that bears on it."""
    texts = {name: f"{name} = {value:g} (fixed)" for name, value in problem.fixed.items()}
    for parameter in problem.sampled:
        lower, upper = parameter.range.lower, parameter.range.upper
        whole = parameter.prior.to_scipy().support()
        cut = "" if (lower, upper) == whole else f" within {lower:g} to {upper:g}"
        where = f" {problem.model._anchored_as}" if parameter.anchor else ""
        texts[parameter.name] = f"{parameter.name} ~ {parameter.prior}{cut}{where}"
    return {parameter.name: texts[parameter.name] for parameter in problem.parameters}
