"""Imperfect repair and preventive maintenance by virtual age.

A risk interval of length x that starts at virtual age v contributes −(H(v + x) − H(v)), plus
log h(v + x) if it ends in a failure. With x the time since the last action that had an effect,
the age after an action is

    minimal   v + x                  as bad as old
    renewal   0                      as good as new
    kijima1   v + (1 − rho)·x
    kijima2   (1 − rho)·(v + x)
    ara       t − rho·Σ_{j<memory} (1 − rho)^j·T_{n−j}

`ari` takes the same sum off the intensity instead: h(t) − rho·Σ (1 − rho)^j·h(T_{n−j}).
Where the age grows at a speed A, a risk interval adds A·x to it, and the failure rate is A·h.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from bayes_rel.core.arguments import Integers
from bayes_rel.core.arrays import Array, Namespace, Numbers, ParameterDraws, Values, draw_count
from bayes_rel.core.parameters import Parameter
from bayes_rel.core.rules import Choice
from bayes_rel.models.recurrent.ageing import Ageing
from bayes_rel.models.recurrent.event_model import EventModel
from bayes_rel.models.recurrent.late_entry import Intensity
from bayes_rel.models.recurrent.log import Log
from bayes_rel.nonparametric import trend
from bayes_rel.processes.effects import EFFECTS
from bayes_rel.processes.maintenance import Actions, EffectOptions, Maintenance
from bayes_rel.processes.process import FailureProcess
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import Timeline


@dataclass(frozen=True, kw_only=True, repr=False)
class VirtualAge(EffectOptions, EventModel):
    """Imperfect repair and preventive maintenance (PM): the generalised renewal process.

    A risk interval of length x that starts at virtual age v contributes −(H(v + x) − H(v)) to the
    log-likelihood, plus log h(v + x) if it ends in a failure. An action then leaves the age
    v + x (minimal), 0 (renewal), v + (1 − rho)·x (kijima1) or (1 − rho)·(v + x) (kijima2).

    Parameters
    ----------
    repair : str, default "kijima1"
        Or minimal, renewal, kijima2, ara, ari, geometric, as-good-as-previous, or an effect that
        was registered.
    pm : str or mapping, optional
        The effect of PM, or of each PM type. By default that of an imperfect repair with a rho,
        and otherwise kijima1.
    memory : int or inf, default 1
        For ara and ari: how many risk intervals an action reaches back.
    pm_memory : int, inf or mapping, optional
        The same for PM, or for each PM type. By default, `memory`.
    speedup : {"linear", "sqrt", "log"}, optional
        K repairs also multiply the speed of ageing by `acceleration` to the power K, √K or
        log(1 + K). A geometric repair's is linear by default, and the others have none.
    pm_speedup : str or mapping, optional
        The same for PM, or for each PM type, with `acceleration_pm`.
    harmful : bool, default False
        Whether each rho may be below 0, so that an action leaves the unit worse than it was.
    baseline : str, default "weibull"
        Or exponential, gamma, lognormal, log-logistic, log-linear, rational, weibull3, bathtub,
        piecewise, or one that was registered.
    covariates : sequence of str, optional
        Columns that multiply the hazard by exp(x·coefficients).
    groups : sequence of str, optional
        Columns to pool partially over, such as sites or lots. "site/line" nests lines in sites.
    frailty : bool, default False
        Whether each unit's hazard has a gamma factor of its own.
    resolution : float, optional
        The step in which times were recorded. By default, the longest that divides them all.
    rounding : {"all", "up", "down", "ties"}
        Where times are rounded, each is the middle of an interval. "up" makes it the end, as in
        "on day 3", and "down" the beginning. With "ties", only tied times are intervals.
    before_start : {"unknown", "no-repairs"}
        What was done to a unit before a late entry.
    drift, season, bursts : bool, default False
        Factors on every unit's hazard: a level that wanders with the date, harmonics of the year,
        and a gamma factor for each period. A log without dates has them in age, and no season.
    fading : bool, default False
        Whether a unit's old failures say less about its frailty than its recent ones.
    period : float, optional
        How long a level and a burst last. By default, a 24th of the record.
    priors : mapping, optional
        Distributions in place of default priors, by parameter. A bare number fixes one.

    References
    ----------
    Kijima (1989); Doyen and Gaudoin (2004); Lam (1988), on the geometric process.

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.VirtualAge(repair="kijima1")
    >>> records = model.simulate(
    ...     units=20, horizon=4, shape=2.2, scale=1.3, rho=0.6, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['shape', 'scale', 'rho']
    """

    repair: Annotated[str, Choice(EFFECTS)] = "kijima1"

    _finds_failures_later = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_effects([self.repair])

    @property
    def name(self) -> str:
        return self.repair

    @cached_property
    def _ageing(self) -> Ageing:
        return Ageing(self.baseline, self._maintenance(self.repair))

    @property
    def _effects(self) -> list[Maintenance]:
        return [self._ageing.maintenance]

    def _history(self, timeline: Timeline, ends: Integers, records: Records) -> Any:
        return Actions.of(timeline, ends, self._ageing.maintenance)

    def _own_parameters(self, log: Log) -> list[Parameter]:
        is_vague = log.metadata.resolution or log.metadata.assumed_age or self._finds_failures_later
        return self._ageing.parameters(log.times, log.timeline.pm_types, are_exact=not is_vague)

    def _intensity(
        self, xp: Namespace, history: Actions, length: Array, parameters: Values
    ) -> Intensity:
        return self._ageing.intensity(xp, history, length, parameters)

    def _new_unit(self, log: Log, parameters: ParameterDraws) -> FailureProcess:
        return FailureProcess(
            draw_count(parameters), [self._ageing.new(parameters, log.timeline.pm_types)]
        )

    def _states_at(self, history: Actions, parameters: Values) -> list[dict[str, Numbers]]:
        return [self._ageing.states(history, parameters)]

    def notes(self, data: Log) -> list[str]:
        notes = super().notes(data)
        for key in () if data.timeline.pm_types else ("pm", "pm_memory", "pm_speedup"):
            if getattr(self, key) is not None:
                notes.append(
                    f"The log has no pm rows, so the {key} option has no effect on this fit."
                )
        in_use = self._ageing.maintenance.effects(data.timeline.pm_types)
        if self.harmful and not any(effect.can_harm for effect in in_use):
            notes.append("No action in the log has a rho, so harmful has no effect on this fit.")
        if self._ageing.on_intensity(data.timeline.pm_types) and trend.is_improving(data.timeline):
            notes.append(
                "Failures come slower with age here, but ari needs a hazard that never falls, so "
                "its fit says little. Use kijima1, kijima2 or minimal."
            )
        return notes
