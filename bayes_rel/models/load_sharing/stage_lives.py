"""Load sharing from component lives.

While j of n components are down, each survivor ages at speed_j, so that all share the age
u = Σ speed_j·time (cumulative exposure). A risk interval between failures contributes
−(n − j)·ΔH(u), and log(speed_j·h(u)) for the component whose failure ends it.

    stages   speed_j = theta_j
    power    speed_j = (n/(n − j))^power
    freund   two unlike exponential components; each one's rate gains its own theta when alone
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import POSITIVE, REAL, Floats, number
from bayes_rel.core.arrays import (
    NUMPY,
    Array,
    Namespace,
    Numbers,
    ParameterDraws,
    Values,
    between_failures,
    draw_count,
    one_by_one,
)
from bayes_rel.core.band import band_of, band_series
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.distributions import Normal
from bayes_rel.core.errors import InputError, Note, listing
from bayes_rel.core.parameters import Parameter, TimeScale, positive, suffixes
from bayes_rel.inference.likelihood import Design
from bayes_rel.inference.model import problem_of, truth_of
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models import simulated_tables
from bayes_rel.models.covariates import Covariates
from bayes_rel.models.lifetime.lives import watched_until
from bayes_rel.models.load_sharing.load_sharing import MOST_UNITS, VARIANTS, LoadSharing
from bayes_rel.models.load_sharing.shared_load import SharedLoad, power_speeds
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.processes.baselines import BASELINES
from bayes_rel.processes.law import Law
from bayes_rel.records.table import Records, refuse_records
from bayes_rel.records.tables.lifetimes import ComponentLives

# With more stages than this, the power rule is the default.
_FEW_STAGES = 4
_MOST_STAGES = 12


@dataclass(frozen=True, eq=False)
class _RiskIntervals:
    """A risk interval for each failure, and one for each system's survivors, in order of time.

    `continues` is 0 where a system starts. `marks` picks out the risk intervals of each later
    stage. In Freund's model `working` and `failing` mark each component's risk intervals, by its
    suffix.
    """

    units: int
    rule: str
    times: TimeScale
    start: Floats
    length: Floats
    failed: Floats
    continues: Floats
    at_risk: Floats
    log_load: Floats
    marks: dict[str, Floats]
    working: dict[str, Floats]
    failing: dict[str, Floats]
    covariates: Covariates


@dataclass(frozen=True, kw_only=True, repr=False)
class _Stages(LoadSharing):
    @property
    def _law(self) -> str:
        return self.baseline or "weibull"

    def _size(self, records: Records, system: Any) -> int:
        listed = np.bincount(system)
        units = self.units or (2 if self.rule == "freund" else int(listed[0]))
        if not self.units and self.rule != "freund":
            if np.ptp(listed) or not 2 <= units <= MOST_UNITS:
                raise InputError(
                    f"{records.source}: the systems do not all list the same two or more "
                    "components. Give their number as units; or, if each row is the life of a "
                    "whole system, remove the system column."
                )
            if units < self.needed:
                raise InputError(f"needed is {self.needed}, but there are {units} units. Lower it.")
        place = np.arange(len(system)) - (np.cumsum(listed) - listed)[system]
        refuse_records(
            records,
            place >= units,
            f"this system lists more than its {units} members. Raise units.",
        )
        return units

    def prepare(self, records: Records) -> _RiskIntervals:  # type: ignore[override]
        system, time, failed = (
            pd.factorize(records["system"])[0],
            records["time"],
            records["failed"],
        )
        units, first = self._size(records, system), np.diff(system, prepend=-1) > 0
        stages, before = units - self.needed + 1, np.cumsum(failed) - failed
        down, start = before - before[first][system], np.where(first, 0, np.roll(time, 1))
        refuse_records(
            records,
            (down >= stages) & (time > start),
            f"this row comes after the failure of its system, which needs {self.needed} of "
            f"{units} components. Remove it, or lower needed.",
        )
        covariates = Covariates.of(records, self.covariates)
        for column in covariates.columns.values():
            varies = column != column[first][system]
            refuse_records(records, varies, "a covariate changes within a system. Correct it.")
        rule = self.rule or ("stages" if stages <= _FEW_STAGES else "power")
        if rule == "stages" and stages > _MOST_STAGES:
            raise InputError(f'{stages} stages are too many for a factor each. Use rule = "power".')
        # Failures that come with the system's own are its collapse, and tell nothing more.
        kept = (down < stages) & ((failed > 0) | (time > start))
        down, length = down[kept], (time - start)[kept]
        names = ["theta"] if stages == 2 else [f"theta_{j}" for j in range(1, stages)]
        ages = pd.Series(time).groupby(system).transform("max").to_numpy()[kept]
        return _RiskIntervals(
            units,
            rule,
            TimeScale.of((units - down) * length, ages, failed[kept].sum()),
            start[kept],
            length,
            failed[kept],
            1.0 * ~first[kept],
            units - down,
            np.log(units / (units - down)),
            {name: 1.0 * (down == j) for j, name in enumerate(names, 1) if rule == "stages"},
            *self._components(records, kept),
            covariates.at(kept),
        )

    def _components(
        self, records: Records, kept: Array
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        return {}, {}

    def parameters(self, data: _RiskIntervals) -> list[Parameter]:  # type: ignore[override]
        baseline = BASELINES[self._law]
        of_life = data.covariates.at_means(baseline.parameters(data.times))
        if data.rule == "power" and data.units > self.needed:
            meaning = "survivors age at their load to this power"
            of_life.append(Parameter("power", meaning, REAL, Normal(mu=1, sigma=3), (1.0,)))
        for j, name in enumerate(data.marks, 1):
            meaning = f"how many times faster survivors age with {j} down"
            of_life.append(positive(name, meaning, data.units / (data.units - j), 1.5, reach=15))
        return of_life + data.covariates.parameters()

    def _rates(
        self, xp: Namespace, data: _RiskIntervals, parameters: Values
    ) -> tuple[Array, Array]:
        """Each risk interval's ΔH, and the log failure rate of the component that ends it."""
        baseline, log_factor = BASELINES[self._law], data.covariates.log_factor(parameters)
        log_speed = parameters.get("power", 0.0) * data.log_load + sum(
            mark * xp.log(parameters[name]) for name, mark in data.marks.items()
        )
        gained = xp.exp(log_speed) * data.length
        age = xp.recurrence(data.continues, gained)
        late, early = (baseline.cumulative_hazard(xp, u, parameters) for u in (age, age - gained))
        cumulative = data.at_risk * xp.exp(log_factor + 0.0 * late) * (late - early)
        return cumulative, baseline.log_hazard(xp, age, parameters) + log_speed + log_factor

    def log_terms(self, xp: Namespace, data: _RiskIntervals, parameters: Values) -> Array:  # type: ignore[override]
        cumulative, log_rate = self._rates(xp, data, parameters)
        return data.failed * log_rate - cumulative

    def _speeds(self, data: _RiskIntervals, parameters: Values) -> list[Numbers]:
        if "power" in parameters:
            return power_speeds(data.units, data.units - self.needed + 1, parameters["power"])
        return [1.0, *(parameters[name] for name in data.marks)]

    def _members(
        self, data: _RiskIntervals, parameters: ParameterDraws
    ) -> tuple[list[Law], list[list[Numbers]]]:
        return [Law.of_baseline(self._law, parameters)] * data.units, [
            self._speeds(data, parameters)
        ] * data.units

    def process(  # type: ignore[override]
        self,
        data: _RiskIntervals,
        parameters: ParameterDraws,
        rng: np.random.Generator,
        covariates: Mapping[str, Any] | None = None,
    ) -> SharedLoad:
        factor = data.covariates.factor_of(parameters, covariates)
        return SharedLoad(
            draw_count(parameters), *self._members(data, parameters), self.needed, factor=factor
        )

    def _simulated(
        self,
        systems: int,
        horizon: Any,
        seed: int | None,
        covariates: Mapping[str, Any] | None,
        values: Mapping[str, Any],
    ) -> Records:
        labels = self._labels(values)
        rows = pd.DataFrame({"component": labels, "time": 1.0, "failed": 0.0})
        frame = simulated_tables.for_each_unit(rows, systems, covariates).rename(
            columns={"unit": "system"}
        )
        problem = problem_of(self, ComponentLives(frame, SOURCE))
        p, rng = truth_of(problem, values, seed)
        factors = np.exp(np.reshape(problem.data.covariates.log_factor(p), (-1, 1)))
        lives = self._lives(problem.data, rng.exponential(size=(systems, len(labels))) / factors, p)
        end = np.sort(lives)[:, [len(labels) - self.needed]]
        end = np.minimum(end, np.inf if horizon is None else number("horizon", horizon, POSITIVE))
        frame = frame.assign(
            time=np.minimum(lives, end).ravel(), failed=1.0 * (lives <= end).ravel()
        )
        frame = frame.sort_values(["system", "time", "failed"], ascending=[True, True, False])
        return ComponentLives(frame, SOURCE)

    def design(self, data: _RiskIntervals) -> Design:
        """Each system's age when it failed, or when the watch on it ended."""
        system = np.cumsum(data.continues == 0) - 1
        last = np.flatnonzero(np.diff(system, append=-1))
        ages, stages = (data.start + data.length)[last], data.units - self.needed + 1
        ends = watched_until(ages, np.bincount(system, data.failed) == stages)

        def lives(parameters: Values, rng: np.random.Generator) -> Floats:
            factors = np.exp(np.reshape(data.covariates.at(last).log_factor(parameters), (-1, 1)))
            each = self._lives(
                data, rng.exponential(size=(len(last), data.units)) / factors, parameters
            )
            return np.sort(each)[:, stages - 1]

        def replay(parameters: ParameterDraws, rng: np.random.Generator) -> Array:
            return np.minimum([lives(draw, rng) for draw in one_by_one(parameters)], ends)

        return Design("age", ages, replay, system, np.arange(len(system)))

    def _labels(self, values: Mapping[str, Any]) -> list[str]:
        return [str(i + 1) for i in range(self.units or 2)]

    def _lives(self, data: _RiskIntervals, levels: Floats, parameters: Values) -> Floats:
        """Each system's failure times, from a unit exponential for each component."""
        ages, speeds = (
            Law.of_baseline(self._law, parameters).inverse(np.sort(levels)),
            self._speeds(data, parameters),
        )
        speeds += speeds[-1:] * (data.units - len(speeds))
        return np.cumsum(np.diff(ages, prepend=0) / speeds, axis=1)

    def covers(self, data: _RiskIntervals) -> str:
        return "the components' failure times"

    def notes(self, data: _RiskIntervals) -> list[str]:
        texts = data.covariates.notes(BASELINES[self._law])
        if (data.length == 0).any():
            texts.append(
                Note("Failures at one time count as one after another, with no time between.")
            )
        return texts

    def residuals(self, data: _RiskIntervals, parameters: Values) -> Floats:
        return between_failures(self._rates(NUMPY, data, parameters)[0], data.failed > 0)

    def charts(self, fit: Fit, data: _RiskIntervals, probability: float) -> list[Chart]:
        ends = data.start + data.length
        ages = np.unique([0, *np.quantile(ends, np.linspace(0, 1, 30))])
        by_age = [replace(data, length=np.clip(age - data.start, 0, data.length)) for age in ages]
        draws = simulated_tables.some_draws(fit, 30 * len(ends))
        expected = np.array(
            [[self._rates(NUMPY, so_far, p)[0].sum() for so_far in by_age] for p in draws]
        )
        seen = [data.failed[ends <= age].sum() for age in ages]
        series = (
            *band_series(band_of("failures", ages, expected, probability), "Expected by the fit"),
            Series("Seen", ages, seen, role="data", style="points"),
        )
        caption = "The fit's failure rates, summed over the components that were at risk."
        return [
            Chart("The fit beside the data", "Age ({time})", "Component failures", series, caption)
        ]


@dataclass(frozen=True, kw_only=True, repr=False)
class _Freund(_Stages):
    @property
    def _law(self) -> str:
        return "exponential"

    def _components(
        self, records: Records, kept: Array
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        labels = sorted(set(records["component"])) if "component" in records.columns else []
        if len(labels) != 2:
            raise InputError(
                f"{records.source}: Freund's model needs a component column with the same two "
                f"names in every system, and there are {listing(labels) or 'none'}. Correct it."
            )
        system, time, failed = records["system"], records["time"], records["failed"] > 0
        second = system == np.concatenate([[None], system[:-1]])
        refuse_records(
            records,
            second & failed & (time == np.roll(time, 1)),
            "both components fail at one time, and Freund's model needs their order. Part them.",
        )
        failing = {
            end: failed & (records["component"] == label) for label, end in suffixes(labels).items()
        }
        working = {end: 1.0 - (second & np.roll(rows, 1))[kept] for end, rows in failing.items()}
        return working, {end: 1.0 * rows[kept] for end, rows in failing.items()}

    def parameters(self, data: _RiskIntervals) -> list[Parameter]:  # type: ignore[override]
        of_components = []
        for end in data.working:
            (rate,) = BASELINES["exponential"].parameters(data.times)
            rate = replace(
                rate, name=f"rate_{end}", meaning=f"the failure rate of {end} while both work"
            )
            of_components += data.covariates.at_means([rate], f"_{end}")
            of_components.append(
                positive(f"theta_{end}", "the factor on it when alone", 2, 1.5, reach=15)
            )
        return of_components + data.covariates.parameters()

    def _rates(
        self, xp: Namespace, data: _RiskIntervals, parameters: Values
    ) -> tuple[Array, Array]:
        cumulative = log_rate = 0 * data.length
        for end, working in data.working.items():
            log_hazard = xp.log(parameters[f"rate_{end}"]) + data.continues * xp.log(
                parameters[f"theta_{end}"]
            )
            log_hazard = log_hazard + data.covariates.log_factor(parameters)
            cumulative = cumulative + working * xp.exp(log_hazard) * data.length
            log_rate = log_rate + data.failing[end] * log_hazard
        return cumulative, log_rate

    def _members(
        self, data: _RiskIntervals, parameters: ParameterDraws
    ) -> tuple[list[Law], list[list[Numbers]]]:
        laws = [Law("exponential", parameters[f"rate_{end}"]) for end in data.working]
        return laws, [[1.0, parameters[f"theta_{end}"]] for end in data.working]

    def _labels(self, values: Mapping[str, Any]) -> list[str]:
        labels = sorted(key[5:] for key in {**self.priors, **values} if key.startswith("rate_"))
        if len(labels) != 2:
            raise InputError("give two components' rates by name, such as rate_a and rate_b.")
        return labels

    def _lives(self, data: _RiskIntervals, levels: Floats, parameters: Values) -> Floats:
        ages = levels / [parameters[f"rate_{end}"] for end in data.working]
        first = ages.min(axis=1, keepdims=True)
        return first + (ages - first) / [parameters[f"theta_{end}"] for end in data.working]

    def covers(self, data: _RiskIntervals) -> str:
        return "the components' failure times, and which one failed"


VARIANTS.update(stages=_Stages, freund=_Freund)
