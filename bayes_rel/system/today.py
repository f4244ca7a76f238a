"""The plant as it stands today, and what its logs show of outages together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bayes_rel.core.digits import rounded
from bayes_rel.core.errors import listing
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.outages.learning import (
    PM_APART_NOTE,
    exposures_to_shocks,
    pm_slots,
    shocks_note,
)
from bayes_rel.models.outages.shocks import Shocking
from bayes_rel.processes.law import Law
from bayes_rel.records.outages import Down, sites_of
from bayes_rel.system.draws import Draws
from bayes_rel.system.graph import Structure
from bayes_rel.system.nodes.component import Component, drawn_time
from bayes_rel.system.nodes.parts import Opening


def _logged(component: Component) -> Down | None:
    life = component.life
    if component.down is False or component.unit is None or not isinstance(life, Fit):
        return None
    return life._down_today.get(component.unit)


def opening_of(component: Component, draws: Draws) -> Opening | None:
    """The outage in which a component begins. What the user says goes before what its log does."""
    logged = _logged(component)
    is_mended, is_planned = logged is not None, logged is not None and logged.event == "pm"
    if component.back_in is not None:
        return Opening(drawn_time(component, draws, "back_in"), 0.0, is_planned, is_mended)
    if component.down:
        return Opening(None, is_mended=is_mended)
    if logged is None:
        return None
    if logged.left < math.inf:
        return Opening(Law("constant", logged.left), 0.0, is_planned, is_mended)
    assert isinstance(component.life, Fit)
    key = "pm_time" if is_planned else "repair_time"
    law = draws.logged_law(component.life, f"{component.name}.{key}", key, component.unit, least=1)
    return Opening(law, logged.so_far, is_planned, is_mended)


def today_in_words(system: Structure, time_unit: str) -> list[str]:
    """What is down, and what is on order. Nothing, if the plant is whole."""

    def span(length: float) -> str:
        return f"{rounded(length, length / 100)} {time_unit}".rstrip()

    def state(component: Component) -> Iterator[str]:
        logged = _logged(component)
        if logged and not (component.down or component.back_in is not None):
            back = f"back in {span(logged.left)}" if logged.left < math.inf else "no end is known"
            why = "out for PM" if logged.event == "pm" else "down"
            yield f"{component.name} ({why} for {span(logged.so_far)}; {back})"
        elif component.down or component.back_in is not None:
            yield component.name

    down = [text for component in system.components for text in state(component)]
    coming = [f"{len(pool.on_order)} of {pool.name}" for pool in system.pools if pool.on_order]
    return [f"Down today: {listing(down, 12)}."] * bool(down) + [
        f"Spares on order: {listing(coming, 12)}."
    ] * bool(coming)


class Site(NamedTuple):
    """Components that share a log's shocks, each with its exposure, or take turns for PM."""

    members: Sequence[Component]
    exposures: Sequence[float]
    shocks: Shocking | None
    keeps_pm_apart: bool


def sites_in(system: Structure, draws: Draws) -> Iterator[Site]:
    """Components that are no unit of the log stand together: with its units, if those are of one
    site. Members of a common cause are left to that, which would otherwise count shocks twice."""
    stated = {member for cause in system.common_cause for member in cause.members}
    by_fit: dict[int, list[Component]] = {}
    for component in system.components:
        life = component.life
        is_logged = isinstance(life, Fit) and life.records.table == "events"
        if is_logged and component.site_shocks and component not in stated:
            by_fit.setdefault(id(life), []).append(component)
    for components in (components for components in by_fit.values() if len(components) > 1):
        fit = components[0].life
        assert isinstance(fit, Fit)
        site_of, by_site = sites_of(fit.records), dict[str | None, list[Component]]()
        named = {site_of[component.unit] for component in components if component.unit is not None}
        for component in components:
            usual = min(named) if len(named) == 1 else None
            by_site.setdefault(site_of.get(component.unit, usual), []).append(component)
        groups = [members for members in by_site.values() if len(members) > 1]
        if not groups:
            continue
        shocks = draws.shocks(fit, f"{components[0].name}.shocks")
        stops = any(component.pm_time is not None for component in components)
        is_apart = stops and bool(pm_slots(fit.records))
        draws.warnings += shocks_note(fit.records) + [PM_APART_NOTE] * is_apart
        exposures = exposures_to_shocks(fit.records) if shocks else {}
        for members in groups if shocks or is_apart else ():
            weights = [exposures.get(member.unit, 1.0) for member in members]
            yield Site(members, weights, shocks, is_apart)
