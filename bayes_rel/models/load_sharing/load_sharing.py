"""Components that share a load, so that each failure hastens the next.

This file holds the options, and hands a table to the likelihood for its kind: system lives to
guarantee_time.py, and component lives to stage_lives.py.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, NoReturn

from bayes_rel.core.arguments import whole_number
from bayes_rel.core.errors import InputError
from bayes_rel.core.rules import Choice, Count, Texts, Whole
from bayes_rel.inference.model import Model
from bayes_rel.inference.problem import Problem
from bayes_rel.records.parsing.sheet import Source
from bayes_rel.records.table import Records
from bayes_rel.records.tables.lifetimes import ComponentLives, Lifetimes

ESTIMATORS = ("mle", "first-failure", "modified")
MOST_UNITS = 1000
_RULES = ("stages", "power", "freund")
# The subclass that holds each likelihood. Each enters itself here.
VARIANTS: dict[str, Any] = {}


@dataclass(frozen=True, kw_only=True, repr=False)
class LoadSharing(Model[Any]):
    """Components under one load, so that each failure hastens the next.

    From component lives: while j are down, the survivors age theta_j times as fast. From system
    lives of an exponential pair: R = (2·exp(−θλs) − θ·exp(−2λs))/(2 − θ), with s the time past
    the guarantee.

    Parameters
    ----------
    units : int, optional
        The components in a group. By default, as many as each system lists.
    needed : int, default 1
        How many must work.
    rule : {"stages", "power", "freund"}, optional
        For component lives: a factor for each stage, a power of the load, or an unlike pair.
    baseline : {"weibull", "exponential"}, optional
        For component lives.
    covariates : sequence of str, optional
        Columns that multiply the hazard by exp(x·coefficients).
    estimator : {"mle", "first-failure", "modified"}
        For system lives: the true MLE, or one of Cha's two.
    priors : mapping, optional
        Distributions in place of default priors, by parameter. A bare number fixes one.

    References
    ----------
    Cha (2009).

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.LoadSharing(units=2, baseline="exponential")
    >>> records = model.simulate(
    ...     systems=60, rate=1, theta=2, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['rate', 'theta']
    """

    units: Annotated[int, Whole(2, MOST_UNITS)] | None = None
    needed: Count = 1
    rule: Annotated[str, Choice(_RULES)] | None = None
    baseline: Annotated[str, Choice(("weibull", "exponential"))] | None = None
    covariates: Texts = ()
    estimator: Annotated[str, Choice(ESTIMATORS)] = "mle"

    tables: ClassVar[tuple[type[Records], ...]] = (ComponentLives, Lifetimes)

    def __post_init__(self) -> None:
        Model.__post_init__(self)
        whole_number("needed", self.needed, most=self.units or MOST_UNITS)
        if self.rule == "freund" and not self._is_exponential_pair:
            raise InputError(
                "Freund's model is of two exponential components, of which one is needed. Remove "
                "units, needed and baseline, or change rule."
            )

    @property
    def name(self) -> str:
        return "load-sharing"

    @property
    def _is_exponential_pair(self) -> bool:
        return (
            self.units in (None, 2) and self.needed == 1 and self.baseline in (None, "exponential")
        )

    def _variant(self, *, of_components: bool) -> Any:
        if of_components:
            if self.estimator != "mle":
                raise InputError("estimator belongs to system lives. Remove it.")
            return VARIANTS["freund" if self.rule == "freund" else "stages"](**self.options)
        if self.rule or self.covariates or not self._is_exponential_pair:
            raise InputError(
                "system lives fit only an exponential pair. Remove units, needed, rule, baseline "
                "and covariates, or give component lives, with a system column."
            )
        return VARIANTS["system lives"](**self.options)

    def pose(self, records: Records) -> Problem:
        return Problem.of(self._variant(of_components=isinstance(records, ComponentLives)), records)

    def log_likelihood(self, records: Records | Source, /, **parameters: float) -> float:
        # A fit keeps theta to one side of 2, but the likelihood holds on both.
        theta = {"theta": parameters["theta"]} if "theta" in parameters else {}
        either_side = replace(self, priors={**self.priors, **theta})
        return Model.log_likelihood(either_side, records, **parameters)

    def simulate(
        self,
        *,
        systems: int,
        horizon: float | None = None,
        seed: int | None = None,
        covariates: Mapping[str, Any] | None = None,
        **parameters: float,
    ) -> Records:
        """Simulated component lives, for a model with `units` or a `rule`; else system lives.

        Parameters
        ----------
        systems : int
            How many groups.
        horizon : float, optional
            When observation ends.
        covariates : mapping, optional
            Each covariate's value, or one for each unit.
        seed : int, optional
            The same seed gives the same result.
        **parameters : float
            The true value of each parameter.

        Returns
        -------
        ComponentLives or Lifetimes
        """
        variant = self._variant(of_components=bool(self.units or self.rule))
        return variant._simulated(
            whole_number("systems", systems, most=10**7), horizon, seed, covariates, parameters
        )

    def _simulated(
        self,
        systems: int,
        horizon: Any,
        seed: int | None,
        covariates: Mapping[str, Any] | None,
        values: Mapping[str, Any],
    ) -> Records:
        self._of_a_variant()

    def _of_a_variant(self, *args: Any, **keywords: Any) -> NoReturn:
        raise NotImplementedError("`pose` hands the records to the variant for their table.")

    prepare = parameters = log_terms = process = _of_a_variant
