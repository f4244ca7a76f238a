"""The exact Markov chain of a small system of exponential components. It shares no engine code."""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import bayes_rel as br


def rate_of(law):
    return law.rate if law.rate is not None else 1 / law.mean


def elements(top):
    return list(
        dict.fromkeys([top, *(e for one in getattr(top, "inputs", ()) for e in elements(one))])
    )


def is_down(element, runs):
    if isinstance(element, br.Component):
        return not runs(element)
    if isinstance(element, br.Standby):
        return sum(map(runs, element.units)) < element.needed
    return sum(is_down(one, runs) for one in element.inputs) >= element.threshold


def delivered(element, runs):
    if is_down(element, runs):
        return 0
    if isinstance(element, br.Component):
        return np.inf if element.capacity is None else element.capacity
    is_group = isinstance(element, br.Standby)
    flows = [delivered(one, runs) for one in (element.units if is_group else element.inputs)]
    return min(flows) if isinstance(element, br.Or) else sum(flows)


class State(NamedTuple):
    running: frozenset
    waiting: tuple  # Spares, the longest waiting first.
    hidden: frozenset = frozenset()
    repairing: frozenset = frozenset()
    queue: tuple = ()
    delayed: frozenset = frozenset()
    line: tuple = ()  # Those that wait for a spare from the one pool.
    ordered: int = 0


class Chain:
    def __init__(self, system, crews=None, age_while_down=False, demand=None):
        self.demand = demand
        self.pool = next((one.spare for one in system.components if one.spare), None)
        self.system, self.crews, self.age_while_down = system, crews or np.inf, age_while_down
        self.groups = [one for one in elements(system.top) if isinstance(one, br.Standby)]
        self.group_of = {unit: group for group in self.groups for unit in group.units}
        spares = tuple(unit for group in self.groups for unit in group.units[group.needed :])
        self.states = [State(frozenset(system.components) - set(spares), spares)]
        index, rates = {self.states[0]: 0}, defaultdict(float)
        for i, state in enumerate(self.states):
            events = [(rate, state, *rest) for rate, *rest in self.events(state)]
            events += [(rate, then, (), None) for rate, then in self.supplies(state)]
            for rate, then, struck, repaired in events:
                for chance, after in self.outcomes(then, struck, repaired):
                    if after not in index:
                        index[after] = len(self.states)
                        self.states.append(after)
                    rates[i, index[after]] += rate * chance
        size = len(self.states)
        jumps = sparse.csr_array((list(rates.values()), np.transpose(list(rates))), (size, size))
        self.generator = jumps - sparse.diags_array(jumps.sum(axis=1))
        self.down = np.array([self.is_down(state) for state in self.states], float)

    def is_down(self, state):
        return is_down(self.system.top, state.running.__contains__)

    def events(self, state):
        """(rate, the components that fail, the one that is repaired)."""
        for unit in state.repairing:
            yield rate_of(unit.repair_time), (), unit
        if self.is_down(state) and not self.age_while_down:
            return
        working = state.running | set(state.waiting) - state.hidden
        for unit in working:
            group = self.group_of.get(unit)
            if unit in state.running or group.mode == "hot":
                yield rate_of(unit.life), (unit,), None
            elif group.mode == "warm":
                yield rate_of(unit.dormant_life or group.dormant_life), (unit,), None
        for cause in self.system.common_cause:
            exposed = [unit for unit in cause.members if unit in working]
            yield cause.lethal_rate or 0, exposed, None
            for hits in product([True, False], repeat=len(exposed)):
                chance = np.prod([cause.p if hit else 1 - cause.p for hit in hits])
                struck = [unit for unit, hit in zip(exposed, hits, strict=True) if hit]
                yield cause.shock_rate * chance, struck, None

    def supplies(self, state):
        """(rate, the state) for each delay that ends, and for a delivery."""
        for unit in state.delayed:
            yield (
                rate_of(unit.delay),
                ordering(state._replace(delayed=state.delayed - {unit}), unit),
            )
        if state.ordered:
            queue, line = state.queue + state.line[:1], state.line[1:]
            then = state._replace(ordered=state.ordered - 1, queue=queue, line=line)
            yield state.ordered * rate_of(self.pool.lead_time), then

    def outcomes(self, state, struck, repaired):
        for unit in struck:
            dormant = unit in state.waiting and self.group_of[unit].mode != "hot"
            state = state._replace(hidden=state.hidden | {unit}) if dormant else found(state, unit)
        if repaired:
            state = state._replace(repairing=state.repairing - {repaired})
            group = self.group_of.get(repaired)
            if group is None or len(state.running & set(group.units)) < group.needed:
                state = state._replace(running=state.running | {repaired})
            else:
                state = self.rejoined(state, group, repaired)
        for chance, after in self.demands(state):
            yield chance, self.staffed(after)

    def rejoined(self, state, group, unit):
        last = [one for one in group.units if one in state.running][-1]
        if group.revert and group.units.index(last) > group.units.index(unit):
            return state._replace(
                running=state.running - {last} | {unit}, waiting=(*state.waiting, last)
            )
        return state._replace(waiting=(*state.waiting, unit))

    def demands(self, state):
        for group in self.groups:
            spares = [unit for unit in state.waiting if unit in group.units]
            if spares and len(state.running & set(group.units)) < group.needed:
                listed = min(spares, key=group.units.index)
                unit = {"fcfs": spares[0], "lcfs": spares[-1], "listed": listed}[group.select]
                works = 0 if unit in state.hidden else group.switch_probability
                started = state._replace(
                    running=state.running | {unit}, waiting=without(state.waiting, unit)
                )
                for chance, after in ((works, started), (1 - works, found(state, unit))):
                    if chance > 0:
                        yield from ((chance * more, end) for more, end in self.demands(after))
                return
        yield 1.0, state

    def staffed(self, state):
        queue = sorted(state.queue, key=lambda unit: unit.priority or np.inf)
        free = int(min(self.crews - len(state.repairing), len(queue)))
        waiting = [unit for group in self.groups for unit in state.waiting if unit in group.units]
        return state._replace(
            repairing=state.repairing | set(queue[:free]),
            queue=tuple(queue[free:]),
            waiting=tuple(waiting),
        )

    def solve(self, time):
        """Reliability, availability, mean availability and expected failures at this time."""
        up, start = 1 - self.down, np.eye(1, len(self.states))[0]
        absorbing = sparse.diags_array(up) @ self.generator
        earned = {"mean_availability": up / time}
        earned["expected_failures"] = up * (self.generator @ self.down)
        if self.demand:
            flows = [delivered(self.system.top, one.running.__contains__) for one in self.states]
            earned["production_availability"] = np.minimum(flows, self.demand) / self.demand / time
        rewards, count = sparse.csr_array(np.column_stack(list(earned.values()))), len(earned)
        nothing = sparse.csr_array((count, count))
        earning = sparse.block_array([[self.generator, rewards], [None, nothing]])
        ends = expm_multiply(earning.T * time, np.append(start, np.zeros(count)))
        return {
            "reliability": expm_multiply(absorbing.T * time, start) @ up,
            "availability": ends[:-count] @ up,
            **dict(zip(earned, ends[-count:], strict=True)),
        }


def without(units, unit):
    return tuple(one for one in units if one is not unit)


def found(state, unit):
    """The unit is known to have failed."""
    state = state._replace(
        running=state.running - {unit},
        waiting=without(state.waiting, unit),
        hidden=state.hidden - {unit},
    )
    if unit.delay:
        return state._replace(delayed=state.delayed | {unit})
    return state if unit.repair_time is None else ordering(state, unit)


def ordering(state, unit):
    """The stock is what the pool began with, less what is on order."""
    if unit.spare and state.ordered >= unit.spare.stock:
        return state._replace(line=(*state.line, unit), ordered=state.ordered + 1)
    return state._replace(queue=(*state.queue, unit), ordered=state.ordered + bool(unit.spare))
