"""Failures that may be part of a shock to their site. models/outages/shocks.py has the model."""

from bayes_rel._jit.compiling import compiled
from bayes_rel.processes.kernels import laws, streams
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.engines.simulation.kernel import parts, service
from bayes_rel.system.engines.simulation.kernel.state import NONE, WAITING
from bayes_rel.system.engines.simulation.kernel.tables import (
    member_at,
    number_at,
    part_at,
    rows,
    site_at,
)


@compiled
def fail(plant: Record, index: int) -> None:
    """Any of the k running parts that a shock strikes could have begun it, so 1 in k happens."""
    first = part_at(plant, index)
    site = site_at(plant, first.site)
    if first.active_modes.first != first.modes.first or not parts.happens(site.fraction, first):
        if site.fraction and first.has_logged_repairs:
            first.next_repair = site.otherwise * laws.draw(first.repair_time, first.stream)
        service.fail(plant, index)
        return
    hit, missed = streams.gamma(site.a, first.stream), streams.gamma(site.b, first.stream)
    spared = missed / (hit + missed) if hit + missed else site.b / (site.a + site.b)
    starters = 0
    for row in rows(site.members):
        member = member_at(plant, row)
        part = part_at(plant, member.part)
        exposure = number_at(plant, site.exposures + row - site.members.first).value
        if member.part == index or (
            part.state <= WAITING and not parts.happens(spared**exposure, first)
        ):
            member.struck_in = plant.events
            starters += part.active_modes.first == part.modes.first
    if not parts.happens(1 / starters, first):
        parts.retime_failure(plant, index)
        return

    is_alike = first.has_logged_repairs and parts.happens(site.alike, first)
    length = laws.draw(first.repair_time, first.stream) if is_alike else 0.0
    for row in rows(site.members):
        member = member_at(plant, row)
        if member.struck_in == plant.events:
            part = part_at(plant, member.part)
            part.cause = part.cause if member.part == index else NONE
            if part.has_logged_repairs:
                usual = length if is_alike else laws.draw(part.repair_time, part.stream)
                part.next_repair = site.in_shocks * usual
            service.strike(plant, member.part)
    for row in rows(site.members):
        if member_at(plant, row).struck_in == plant.events:
            service.regroup(plant, part_at(plant, member_at(plant, row).part))
