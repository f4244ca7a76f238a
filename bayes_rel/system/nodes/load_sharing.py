"""A load-sharing group as an event of the tree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any

from bayes_rel.core.arguments import POSITIVE, REAL, set_fields, whole_number
from bayes_rel.core.arrays import Numbers
from bayes_rel.core.distributions import Uncertain
from bayes_rel.core.distributions.rules import Drawn, UncertainNonNegative, UncertainPositive
from bayes_rel.core.errors import InputError
from bayes_rel.core.rules import Count, Each, NonNegative, Text, Whole, check_fields, range_of
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.load_sharing.load_sharing import MOST_UNITS, LoadSharing
from bayes_rel.models.load_sharing.shared_load import SharedLoad, power_speeds
from bayes_rel.processes.law import Law
from bayes_rel.system.draws import Draws
from bayes_rel.system.nodes import component
from bayes_rel.system.nodes.element import Symbol
from bayes_rel.system.nodes.fields import Life, NamedFit, Time
from bayes_rel.system.nodes.parts import Block, Part, Sharing, renewing


@dataclass(frozen=True, eq=False, repr=False)
class LoadSharingGroup(Block):
    """Components under one load. It is down when fewer than `needed` work.

    Give a load-sharing `fit`; or a `rate` or `life`, with `theta` or `power`.

    Parameters
    ----------
    name : str
        Its name in results. No two things in a system may have the same.
    units : int, optional
        The number of members, n: the fit's, or else 2.
    needed : int, optional
        How many must work: as in the fit, or else 1.
    fit : Fit, optional
        A fit of `LoadSharing`.
    covariates : mapping, optional
        Its values of the fit's covariates.
    rate : float or Distribution, optional
        Each member's constant failure rate while all work.
    life : Distribution or Fit, optional
        Each member's life while all work.
    theta : float, Distribution or a sequence of them, optional
        How many times as fast the survivors age: one factor for each failure survived.
    power : float or Distribution, optional
        With j members down, the survivors age (n/(n − j))^power times as fast.
    guarantee : float or Distribution, optional
        A time at the start in which none can fail. A repair does not renew it.
    repair_time : float, Distribution or Fit, optional
        The time of a repair, which renews a member. Without it, there is none.
    capacity : float, optional
        What it delivers while it is up. By default, without limit.
    """

    name: Text
    _: KW_ONLY
    units: Annotated[int, Whole(2, MOST_UNITS)] | None = None
    needed: Count | None = None
    fit: NamedFit | None = None
    covariates: Mapping[str, Any] | None = None
    rate: UncertainPositive | None = None
    life: Life | None = None
    theta: Annotated[Uncertain | Sequence[Uncertain], Each(Drawn(POSITIVE))] | None = None
    power: Annotated[Uncertain, Drawn(REAL)] | None = None
    guarantee: UncertainNonNegative | None = None
    repair_time: Time | None = None
    capacity: NonNegative | None = None

    _section = "load_sharing"
    _symbol = Symbol("group", "load sharing")

    def __post_init__(self) -> None:
        check_fields(self)
        component.needs(self, "fit", "covariates")
        by_hand = "rate", "power", "guarantee", "life", "theta"
        given = [key for key in by_hand if getattr(self, key) is not None]
        if self.fit is not None:
            if not (isinstance(self.fit, Fit) and isinstance(self.fit.model, LoadSharing)):
                raise InputError("fit must be a load-sharing fit. Give one, or rate and theta.")
            if given:
                raise InputError(f"the fit already says how the members fail. Remove {given[0]}.")
            return
        for either, other in (("rate", "life"), ("theta", "power")):
            if (either in given) == (other in given):
                raise InputError(
                    f"a group without a fit needs {either} or {other}. Give exactly one."
                )
        units = self.units or 2
        set_fields(self, units=units, needed=whole_number("needed", self.needed or 1, most=units))
        stages = units - (self.needed or 1)
        if isinstance(self.theta, tuple) and len(self.theta) != stages:
            raise InputError(
                f"theta needs a factor for each failure that the group survives, which is "
                f"{stages}, and has {len(self.theta)}. List them, or give power."
            )

    def _drawn(self, draws: Draws) -> Sharing:
        load = self._given(draws) if self.fit is None else self._fitted(self.fit, draws)
        repair = (
            None if self.repair_time is None else component.drawn_time(self, draws, "repair_time")
        )
        parts = []
        for position, law in enumerate(load.laws, 1):
            process = renewing(law, draws.count, load.factor)
            name = f"{self.name}.{position}"
            parts.append(Part(name, process, repair_time=repair, pm_type="", grace=load.guarantee))
        return Sharing(parts, load.needed, load.speeds)

    def _fitted(self, fit: Fit, draws: Draws) -> SharedLoad:
        load = draws.process(fit, self.name, covariates=self.covariates)
        if self.units not in (None, len(load.laws)):
            raise InputError(
                f"its fit is of {len(load.laws)} units, not {self.units}. Remove units."
            )
        if self.needed is not None and not load.needed <= self.needed <= len(load.laws):
            raise InputError(
                f"its fit describes the group only while {load.needed} to {len(load.laws)} "
                "members work. Give needed within that range."
            )
        return replace(load, needed=self.needed or load.needed)

    def _given(self, draws: Draws) -> SharedLoad:
        def number(key: str) -> Numbers:
            allowed = range_of(LoadSharingGroup, key)
            return draws.number(getattr(self, key) or 0.0, allowed, f"{self.name}.{key}")

        units, label = self.units or 2, f"{self.name}.life"
        law = (
            Law("exponential", number("rate")) if self.life is None else draws.law(self.life, label)
        )
        if isinstance(self.theta, tuple):
            thetas = enumerate(self.theta, 1)
            speeds = [
                1.0,
                *(draws.number(x, POSITIVE, f"{self.name}.theta_{j}") for j, x in thetas),
            ]
        else:
            speeds = power_speeds(units, units, number("power"))
        return SharedLoad(
            draws.count, [law] * units, [speeds] * units, self.needed or 1, number("guarantee")
        )

    def __repr__(self) -> str:
        return component.described(self)
