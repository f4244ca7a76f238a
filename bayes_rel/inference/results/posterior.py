"""The posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, choice, flag
from bayes_rel.core.arrays import Array, Numbers, distinct_draws
from bayes_rel.core.band import PROBABILITY, quantiles_of, tails
from bayes_rel.core.charts import Chart
from bayes_rel.core.distributions import Uncertain
from bayes_rel.core.errors import InputError, warn_caller
from bayes_rel.core.printing import Printout
from bayes_rel.inference.mcmc.sampling import sample
from bayes_rel.inference.mcmc.trace import Sampling, Trace
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import Fit, as_group, each_draw
from bayes_rel.inference.results.predictive import (
    PREDICTIVE_DRAWS,
    affordable,
    draws_group,
    posterior_predictive,
    reported,
)
from bayes_rel.inference.results.priors import PriorCheck, power_sensitivity, prior_texts
from bayes_rel.inference.results.runs import Provenance, Run
from bayes_rel.records.joining import joined, likely_repeats, quiet_units
from bayes_rel.records.parsing.sheet import Source
from bayes_rel.records.table import Records

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Past this many numbers, observations are pooled into groups for cross-validation.
_MOST_POINTWISE = 25_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """Draws from the posterior, as `fit` returns them. Its predictions are credible bands.

    Attributes
    ----------
    warnings : tuple of str
        What bears on the result.
    """

    _trace: Trace
    _settings: Sampling
    # Where the draws come from, if they were made elsewhere. Their priors are then not known.
    _imported_from: Run | None = None

    @property
    def _has_priors(self) -> bool:
        return self._imported_from is None

    @property
    def _provenance(self) -> Provenance | None:
        run = self._imported_from
        return None if run is None else Provenance.of(run, self._trace.values)

    @property
    def priors(self) -> dict[str, Uncertain]:
        """The priors in force, defaults included. Of imported draws, only the fixed values."""
        return self._problem.priors if self._has_priors else dict(self._problem.fixed)

    @property
    def divergences(self) -> int:
        """The number of NUTS's divergent transitions. Under another sampler it checks nothing."""
        return self._trace.divergences

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The `sampler` that made the draws, and the checks of its own.

        NUTS has `divergences`. Importance sampling has the `pareto_k` of its weights, and the
        `effective_points` among the `points` of its independent `runs`. Draws that are "exact" or
        "imported" have none.
        """
        trace = self._trace
        if trace.sampler == "nuts":
            return {"sampler": trace.sampler, "divergences": trace.divergences}
        return {"sampler": trace.sampler, **(trace.weights._asdict() if trace.weights else {})}

    @property
    def seed(self) -> int | None:
        """The seed that gives these draws again."""
        return self._settings.seed

    @cached_property
    def idata(self) -> Any:
        """The draws as ArviZ takes them, with the pointwise log-likelihood for `arviz.loo`."""
        return self._as_idata(self._most_points)

    @property
    def _most_points(self) -> int:
        return max(_MOST_POINTWISE // (self._settings.chains * self._settings.draws), 20)

    def _as_idata(self, most_points: int, offset: Numbers = 0.0) -> Any:
        import xarray

        from bayes_rel.inference._compat import inference_data
        from bayes_rel.inference.saving import by_chain

        shape, order = (self._settings.chains, self._settings.draws, -1), self._trace.order
        pointwise = {
            "records": (
                ("chain", "draw", "observation"),
                self._pointwise(most_points, offset)[order].reshape(shape),
            )
        }
        draws = {name: values[order] for name, values in self.parameter_draws().items()}
        posterior = draws_group(self._problem, draws, self._settings.chains)
        places = {key: posterior.coords[key] for key in ("chain", "draw")}
        groups = {"posterior": posterior, "log_likelihood": xarray.Dataset(pointwise, places)}
        statistics = self._trace.statistics
        return inference_data(
            groups | ({"sample_stats": by_chain(statistics)} if statistics else {})
        )

    def sample_predictive(
        self, *, draws: int = PREDICTIVE_DRAWS, seed: int | None = None, break_ties: bool = False
    ) -> Any:
        """Posterior predictive samples: the records simulated again, with the same design.

        Parameters
        ----------
        draws : int, default 1000
            At most so many of the posterior's draws are used, evenly spaced in each chain.
        seed : int, optional
            The same seed gives the same result.
        break_ties : bool, default False
            Whether to jitter counts and censored ages. LOO-PIT is uniform only without ties.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            With `posterior`, `posterior_predictive`, `observed_data` and `log_likelihood`.
        """
        chains, length = self._settings.chains, self._settings.draws
        each = min(max(affordable(self._problem, draws) // chains, 1), length)
        kept = np.arange(each) * length // each
        p = {k: x.reshape(chains, -1)[:, kept].ravel() for k, x in self.parameter_draws().items()}
        break_ties = flag("break_ties", break_ties)
        return posterior_predictive(self._problem, p, chains, seed, break_ties=break_ties)

    def update(self, records: Records | Source, *, seed: int | None = None) -> Posterior:
        """The posterior of this one's records and some new ones together.

        Parameters
        ----------
        records : Records, path or DataFrame
            Further units or items, or what happened to the same units after their records ended.
        seed : int, optional
            By default this posterior's own. So are the other settings of the sampler.

        Returns
        -------
        Posterior
        """
        return updated_with(self, records, seed)

    def _refitted(self, records: Records, seed: int | None) -> Posterior:
        if not self._has_priors:
            raise InputError(
                "these draws were made elsewhere, so they cannot be made again with more records. "
                "Use fit(new_records, prior=this_posterior)."
            )
        settings = replace(self._settings, seed=self.seed if seed is None else seed)
        return sample_posterior(
            replace(self.model.pose(records), joint=self._problem.joint), settings
        )

    def _leave_one_out(self, groups: int) -> tuple[Floats, Floats]:
        from bayes_rel.inference._compat import leave_one_out

        offset = self.model.to_common_measure(self._problem.data)
        return leave_one_out(self._as_idata(groups, offset))

    @cached_property
    def _reported(self) -> dict[str, Floats]:
        """The chains of the parameters and of the derived quantities."""
        return reported(self._problem, self.parameter_draws(), self._settings.chains)

    @cached_property
    def _diagnostics(self) -> dict[str, tuple[float, float]]:
        derived = {name: np.minimum(self._reported[name], 1e150) for name in self._problem.derived}
        return {
            **self._trace.diagnostics,
            **{name: self._trace.convergence(chains) for name, chains in derived.items()},
        }

    def summary(self, probability: float | None = None) -> pd.DataFrame:
        levels = tails(PROBABILITY if probability is None else probability)
        with np.errstate(over="ignore", invalid="ignore"):  # A mean life can be astronomical.
            rows = {
                name: (
                    x.mean(),
                    x.std(ddof=1) if np.isfinite(x).all() else np.inf,
                    *quantiles_of(x.ravel(), levels),
                    *self._diagnostics[name],
                )
                for name, x in self._reported.items()
            }
        columns = ["mean", "sd", "lower", "median", "upper", "r_hat", "ess_bulk"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def to_dict(self, probability: float | None = None) -> dict[str, Any]:
        return {
            "divergences": self.divergences or self.diagnostics.get("divergences"),
            "diagnostics": self.diagnostics,
            "parameters": self.summary(probability).to_dict(orient="index"),
        }

    def parameter_draws(
        self, count: int | None = None, seed: int | np.random.Generator = 0
    ) -> dict[str, Floats]:
        size = self._settings.chains * self._settings.draws
        picked = np.arange(size)
        if count is not None:
            picked = np.resize(np.random.default_rng(seed).permutation(size), count)
        drawn = {name: chains.ravel()[picked] for name, chains in self._trace.values.items()}
        return {name: np.full(len(picked), v) for name, v in self._problem.fixed.items()} | drawn

    def prior_sensitivity(self) -> pd.DataFrame:
        """How far each parameter's probabilities move if the priors, or the data, count double.

        Returns
        -------
        DataFrame
            A row for each parameter, and the columns `prior` and `likelihood`.
        """
        likelihood = np.array([self._problem.log_likelihood(draw) for draw in each_draw(self)])
        rows = {
            name: (pull, power_sensitivity(self._trace.values[name].ravel(), likelihood))
            for name, pull in self._prior_check.pull.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "likelihood"])

    def charts(self, probability: float = PROBABILITY) -> dict[str, Chart]:
        priors = [
            self._prior_check.chart(parameter.name)
            for parameter in self._problem.unknown
            if self._has_priors
        ]
        return super().charts(probability) | {chart.title: chart for chart in priors}

    def plot_prior(self, parameter: str, ax: Axes | None = None) -> Axes:
        """Draw a parameter's posterior (blue) over its prior (grey), with its MLE (orange).

        Parameters
        ----------
        parameter : str
            Its name.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on new axes.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self._prior_check.chart(
            choice("parameter", parameter, [parameter.name for parameter in self._problem.unknown])
        ).plot(ax)

    @cached_property
    def _prior_check(self) -> PriorCheck:
        if not self._has_priors:
            raise InputError("these draws were made elsewhere, so their priors are not known here.")
        return PriorCheck(self._problem, self.parameter_draws(), list(each_draw(self, 20)))

    def _saved(self) -> tuple[dict[str, Any], dict[str, Mapping[str, Array]]]:
        about = {"settings": asdict(self._settings), "diagnostics": self._trace.diagnostics}
        about |= {"weights": self._trace.weights._asdict()} if self._trace.weights else {}
        arrays = {"posterior": self._trace.values, "sample_stats": self._trace.statistics}
        if self._problem.joint:
            arrays["prior"] = as_group(self._problem.joint.source)
        described: dict[str, object] = {"posterior": about}
        if not self._has_priors:
            described["imported"] = {"fixed": dict(self._problem.fixed), "run": self._imported_from}
        return described, {name: group for name, group in arrays.items() if group}

    def _pointwise(self, most_points: int, offset: Numbers) -> Floats:
        data = self._problem.data
        counts = self.model.counts(data)
        (draws, places), rows = distinct_draws(self.parameter_draws()), []
        for p in draws:
            with np.errstate(all="ignore"):
                terms = self.model.pointwise(data, p) + offset
            if counts is not None:
                # A fractional count is shared among the fewest observations that can hold it.
                whole = np.ceil(counts)
                terms = np.repeat(terms * (counts / np.maximum(whole, 1)), whole.astype(int))
            groups = min(len(terms), most_points)
            rows.append(np.bincount(np.arange(len(terms)) % groups, terms))
        return np.array(rows, float)[places]

    @cached_property
    def _centre(self) -> dict[str, float]:
        """The likeliest of some draws: unlike the means, it cannot fall between two modes."""
        likeliest = max(each_draw(self, 200), key=self._problem.log_likelihood)
        return {name: float(value) for name, value in likeliest.items()}

    @property
    def _effective_draws(self) -> float:
        return float(np.fmax(min(ess for _, ess in self._trace.diagnostics.values()), 2))

    def _heading(self) -> str:
        return (
            f"Posterior of {self.model.name} on {self.records.describe()}: "
            f"{self._settings.chains} × {self._settings.draws} draws; {PROBABILITY:.0%} intervals"
        )

    def _printout(self) -> Printout:
        notes = [self._trace.weights.in_words()] if self._trace.weights else []
        if self._has_priors:
            notes.append(f"Priors: {'; '.join(prior_texts(self._problem).values())}")
        else:
            notes.append("The draws were made elsewhere.")
        return super()._printout()._replace(notes=notes)


def sample_posterior(problem: Problem, settings: Sampling) -> Posterior:
    trace = sample(problem, settings)
    notes = *problem.notes, *(problem.joint.notes if problem.joint else ()), *trace.warnings()
    posterior = Posterior(problem, notes, trace, settings)
    # Judged at the MLE where there is one, so that both results say the same.
    best = (
        posterior._centre
        if problem.maximum.no_finite_mle
        else problem.with_effects(problem.maximum.values)
    )
    later = *posterior._prior_check.warnings(), *problem.model.misfit(problem.data, best)
    doubts = problem.model.doubts(problem.data, posterior.parameter_draws())
    return replace(posterior, warnings=(*posterior.warnings, *later, *doubts))


def updated_with(posterior: Posterior, records: Records | Source, seed: int | None) -> Posterior:
    """Fit again, to the old records and the new together, and warn if they seem to overlap."""
    old = posterior.records
    new = records if isinstance(records, Records) else posterior.model.read(records)
    updated = posterior._refitted(joined(old, new), seed)
    doubts = *likely_repeats(old, new), *quiet_units(old, new)
    updated = replace(updated, warnings=(*doubts, *updated.warnings))
    warn_caller(updated.warnings)
    return updated


def diagnostics_of(posterior: Posterior) -> list[tuple[float, float]]:
    """R-hat and ESS of all that was drawn or derived, the groups' effects too."""
    return list(posterior._diagnostics.values())


def cross_validated(
    posteriors: Sequence[Posterior], groups: int | None = None
) -> list[tuple[Floats, Floats]]:
    """Each one's LOO log densities and Pareto k, with observations pooled alike."""
    groups = groups or min(posterior._most_points for posterior in posteriors)
    return [posterior._leave_one_out(groups) for posterior in posteriors]
