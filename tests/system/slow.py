"""A plain simulator of ageing systems by plain rules. It shares no engine code.

It keeps no timers for lives: at every step each unit's next failure is drawn afresh from its age.
"""

import math
import random
from contextlib import suppress

import numpy as np
from scipy import special

import bayes_rel as br
from tests.system.markov import delivered, elements, is_down, rate_of


class Unit:
    def __init__(self, spec, group):
        self.spec, self.group = spec, group
        self.state, self.hidden, self.since = "running", False, 0
        self.age, self.age_after_work = spec.age or 0.0, 0.0
        self.pm_waits = self.will_break = False
        self.since_pm = self.dormant_age = 0.0
        self.failures = self.failures_since_pm = self.shocks = 0
        self.until = math.inf
        self.test_every = self.setting("test_every")
        self.next_test = spec.first_test or self.test_every or math.inf

    def setting(self, key):
        return getattr(self.spec, key) or getattr(self.group, key, None)

    @property
    def works(self):
        return self.state in ("running", "spare") and not self.hidden

    @property
    def ages(self):
        return self.works and (self.state == "running" or self.group.mode == "hot")

    @property
    def pm_is_due(self):
        return self.since_pm >= (self.spec.pm_every or math.inf) - 1e-9

    def fail(self):
        self.hidden, self.shocks = True, 0
        self.failures += 1
        self.failures_since_pm += 1

    @property
    def failed(self):
        return self.hidden or self.state in ("delayed", "in line", "queued", "repair")

    def replaced(self):
        if self.failures != self.spec.replace_at_failure:
            return False
        self.rejuvenate("renewal", None)
        self.failures, self.failures_since_pm, self.since_pm, self.pm_waits = 0, 0, 0.0, False
        return True

    def rejuvenate(self, effect, rho):
        effect = effect or ("renewal" if rho is None else "kijima1")
        if effect == "kijima1":
            self.age -= rho * (self.age - self.age_after_work)
        else:
            self.age *= {"renewal": 0, "minimal": 1, "kijima2": 1 - (rho or 0)}[effect]
        self.age_after_work, self.dormant_age = self.age, 0.0

    def maintain(self):
        self.rejuvenate(self.spec.pm, self.spec.rho_pm)
        self.since_pm, self.failures_since_pm, self.pm_waits = 0.0, 0, False


class History:
    def __init__(self, system, rng, crews=None, age_while_down=False, demand=None):
        self.system, self.rng, self.demand = system, rng, demand or 1
        self.pool = next((one.spare for one in system.components if one.spare), None)
        self.stock, self.orders = self.pool and self.pool.stock, []
        self.produced = self.cost = 0.0
        self.shutdowns = list((system.overhaul and system.overhaul.at) or ())
        self.crews, self.age_while_down = crews or math.inf, age_while_down
        self.groups = [one for one in elements(system.top) if isinstance(one, br.Standby)]
        group_of = {unit: group for group in self.groups for unit in group.units}
        self.units = {spec: Unit(spec, group_of.get(spec)) for spec in system.components}
        self.now = self.uptime = self.operated = 0.0
        self.failures = self.failures_since_overhaul = self.ticket = 0
        self.overhaul_ends, self.counted, self.has_chance = None, False, False
        self.shocks = dict.fromkeys(system.common_cause, 0)
        for group in self.groups:
            for spec in group.units[group.needed :]:
                self.put(self.units[spec], "spare")

    def put(self, unit, state, duration=math.inf):
        self.ticket += 1
        self.cost += (unit.spec.pm_cost or 0) * (state == "pm")
        keeps_place = state == "test" or (unit.state, state) == ("test", "spare")
        unit.since = unit.since if keeps_place else self.ticket
        unit.state, unit.until = state, self.now + duration

    def duration(self, law):
        if isinstance(law, br.Exponential):
            return self.rng.expovariate(rate_of(law))
        if isinstance(law, br.Uniform):
            return self.rng.uniform(law.lower, law.upper)
        if isinstance(law, br.LogNormal):
            return self.rng.lognormvariate(law.mu, law.sigma)
        return 0.0 if law is None else law.value

    def life_left(self, law, age):
        if isinstance(law, br.Exponential):
            return self.duration(law)
        if isinstance(law, br.Gamma):
            survival = special.gammaincc(law.shape, age / law.scale) * self.rng.random()
            return law.scale * special.gammainccinv(law.shape, survival) - age
        total = (age / law.scale) ** law.shape + self.rng.expovariate(1)
        return law.scale * total ** (1 / law.shape) - age

    def runs(self, spec):
        return self.units[spec].state == "running" and not self.units[spec].hidden

    def is_down(self):
        return self.overhaul_ends is not None or is_down(self.system.top, self.runs)

    def candidates(self, down, active):
        """(time from now, what happens, to whom)."""
        if self.overhaul_ends is not None:
            yield self.overhaul_ends - self.now, self.end_overhaul, None
        elif not down and self.system.overhaul and self.system.overhaul.every:
            yield self.system.overhaul.every - self.operated, self.start_overhaul, None
        if self.has_chance:  # Just after all that takes no time.
            yield 1e-12, self.bring_forward, None
        if self.shutdowns:
            yield self.shutdowns[0] - self.now, self.shut_down, None
        for due in self.orders:
            yield due - self.now, self.deliver, due
        for unit in self.units.values():
            yield unit.until - self.now, self.finish, unit
            yield unit.next_test - self.now, self.test, unit
            if active and unit.ages:
                yield self.life_left(unit.spec.life, unit.age), self.fail, unit
                if unit.spec.pm_every and not unit.pm_is_due:
                    yield unit.spec.pm_every - unit.since_pm, lambda _: None, None
            elif active and unit.works and unit.group.mode == "warm":
                yield (
                    self.life_left(unit.setting("dormant_life"), unit.dormant_age),
                    self.fail,
                    unit,
                )
        for cause in self.system.common_cause if active else ():
            yield self.rng.expovariate(cause.shock_rate), self.shock, cause

    def run(self, horizon):
        while True:
            down = self.is_down()
            active = self.age_while_down or not down
            step, happen, whom = min(self.candidates(down, active), key=lambda one: one[0])
            over = self.now + step > horizon
            step = min(step, horizon - self.now)
            self.now += step
            self.uptime += step * (not down)
            self.operated += step * (not down)
            flow = 0 if down else min(delivered(self.system.top, self.runs), self.demand)
            self.produced += step * flow / self.demand
            for unit in self.units.values() if active else ():
                unit.age += step * unit.ages
                unit.since_pm += step * unit.ages
                unit.dormant_age += step * (unit.state == "spare")
            if over:
                return {
                    "reliability": self.failures == 0,
                    "availability": not down,
                    "mean_availability": self.uptime / horizon,
                    "expected_failures": self.failures,
                    "production_availability": self.produced / horizon,
                    "expected_cost": self.cost,
                }
            self.broke = False
            happen(whom)
            self.switch()
            self.counted = self.counted and down
            by_failures = is_down(self.system.top, lambda spec: not self.units[spec].failed)
            if self.broke and not self.counted and (by_failures if down else self.is_down()):
                self.count_failure()
            self.plan()
            self.has_chance = self.is_down() and (self.has_chance or not down)

    def bring_forward(self, _):
        ripe = [
            unit
            for unit in self.units.values()
            if unit.works and unit.spec.pm_with_outage
            if unit.since_pm >= unit.spec.pm_with_outage * unit.spec.pm_every
        ]
        if ripe:
            unit = min(ripe, key=lambda unit: unit.state == "running")
            self.put(unit, "pm", self.duration(unit.spec.pm_time))
        self.has_chance = bool(ripe)

    def count_failure(self):
        self.failures, self.counted = self.failures + 1, True
        self.failures_since_overhaul += self.overhaul_ends is None
        overhaul = self.system.overhaul
        if overhaul and self.failures_since_overhaul == overhaul.after_failures:
            self.start_overhaul(None)

    def fail(self, unit):
        self.broke = True
        unit.fail()
        if unit.state == "spare":
            shows = unit.group.mode == "hot" and not unit.test_every
        else:
            shows = unit.group or not unit.test_every
        if shows:
            self.find(unit)

    def find(self, unit):
        unit.hidden = False
        self.cost += unit.spec.repair_cost or 0
        if unit.spec.delay:
            self.put(unit, "delayed", self.duration(unit.spec.delay))
        else:
            self.order(unit)

    def order(self, unit):
        if unit.spec.spare:
            self.orders.append(self.now + self.duration(self.pool.lead_time))
            self.stock -= 1
        self.put(unit, "in line" if unit.spec.spare and self.stock < 0 else "queued")

    def deliver(self, due):
        self.orders.remove(due)
        self.stock += 1
        if line := [one for one in self.units.values() if one.state == "in line"]:
            self.put(min(line, key=lambda one: one.since), "queued")

    def shock(self, cause):
        self.shocks[cause] += 1
        for unit in (self.units[spec] for spec in cause.members if self.units[spec].works):
            unit.shocks += 1
            if cause.model == "age-exponential":
                chance = 1 - math.exp(-cause.a * unit.age)
            elif cause.model == "age-rational":
                chance = 1 - cause.a / (unit.age + cause.b)
            else:
                met = {"constant": 1, "accumulating": unit.shocks, "worsening": self.shocks[cause]}
                chance = cause.p ** (1 / met[cause.model])
            if self.rng.random() < chance:
                self.fail(unit)

    def test(self, unit):
        unit.next_test += unit.test_every
        if unit.state != ("spare" if unit.group else "running"):
            return
        duration = self.duration(unit.setting("test_time"))
        self.put(unit, "test", duration)
        unit.will_break = self.rng.random() < (unit.setting("test_failure_probability") or 0)
        if unit.group and not unit.hidden:
            ran = min(self.life_left(unit.spec.life, unit.age), duration)
            unit.age, unit.since_pm = unit.age + ran, unit.since_pm + ran
            unit.will_break |= ran < duration

    def finish(self, unit):
        if unit.state == "delayed":
            self.order(unit)
            return
        if unit.state == "test" and unit.will_break and not unit.hidden:
            self.broke = True
            unit.fail()
        if unit.state == "pm":
            unit.maintain()
        elif unit.state == "repair" and not unit.replaced():
            unit.rejuvenate(unit.spec.repair, unit.spec.rho)
        unit.pm_waits |= unit.failures_since_pm >= (unit.spec.pm_after_failures or math.inf)
        needed = unit.group and len(self.members(unit.group, "running")) < unit.group.needed
        if unit.hidden:
            unit.pm_waits = False
            self.find(unit)
        elif unit.pm_waits and not needed:
            self.put(unit, "pm", self.duration(unit.spec.pm_time))
        else:
            self.rejoin(unit)

    def members(self, group, state):
        return [self.units[spec] for spec in group.units if self.units[spec].state == state]

    def rejoin(self, unit):
        group = unit.group
        running = self.members(group, "running") if group else []
        if group is None or len(running) < group.needed:
            self.put(unit, "running")
        elif overdue := [one for one in running if one.pm_waits]:
            self.put(overdue[0], "pm", self.duration(overdue[0].spec.pm_time))
            self.put(unit, "running")
        elif group.revert and group.units.index(running[-1].spec) > group.units.index(unit.spec):
            self.put(running[-1], "spare")
            self.put(unit, "running")
        else:
            self.put(unit, "spare")

    def start_spare(self, group):
        order = {
            "fcfs": lambda unit: unit.since,
            "lcfs": lambda unit: -unit.since,
            "youngest": lambda unit: unit.age,
            "listed": lambda unit: 0,
        }
        for unit in sorted(self.members(group, "spare"), key=order[group.select]):
            if not unit.hidden and self.rng.random() < group.switch_probability:
                self.put(unit, "running")
                return True
            if not unit.hidden:
                unit.fail()
            self.find(unit)
        return False

    def switch(self):
        for group in self.groups:
            while len(self.members(group, "running")) < group.needed and self.start_spare(group):
                pass

    def plan(self):
        while due := [u for u in self.units.values() if u.pm_is_due and u.ages and not u.pm_waits]:
            unit = due[0]
            if unit.group and unit.state == "running" and not self.start_spare(unit.group):
                unit.pm_waits = True
            else:
                self.put(unit, "pm", self.duration(unit.spec.pm_time))
        queue = [u for u in self.units.values() if u.state == "queued" and u.spec.repair_time]
        for unit in sorted(queue, key=lambda unit: (unit.spec.priority or math.inf, unit.since)):
            if sum(one.state == "repair" for one in self.units.values()) < self.crews:
                self.put(unit, "repair", self.duration(unit.spec.repair_time))

    def shut_down(self, _):
        self.shutdowns.pop(0)
        if self.overhaul_ends is None:
            self.start_overhaul(None)

    def start_overhaul(self, _):
        self.cost += self.system.overhaul.cost or 0
        self.overhaul_ends = self.now + self.duration(self.system.overhaul.time)
        self.operated, self.failures_since_overhaul = 0.0, 0
        for unit in self.units.values() if self.system.overhaul.scope != "none" else ():
            if unit.failed and unit.spec.spare and unit.state not in ("queued", "repair"):
                if unit.hidden and unit.state != "test":
                    self.find(unit)
            elif unit.failed or self.system.overhaul.scope == "all":
                unit.hidden = unit.failed
                self.put(unit, "overhaul")

    def end_overhaul(self, _):
        self.overhaul_ends = None
        for unit in self.units.values():
            if unit.state == "overhaul":
                if not (unit.hidden and unit.replaced()):
                    unit.maintain()
                unit.hidden = False
                self.rejoin(unit)


def simulate(system, horizon, count, seed, **settings):
    """Each result's mean at the horizon."""
    rng = random.Random(seed)
    runs = [History(system, rng, **settings).run(horizon) for _ in range(count)]
    return {name: np.mean([one[name] for one in runs]) for name in runs[0]}


def first_failures(system, count, seed):
    """The time at which each history first fails."""

    class UntilFailure(History):
        def count_failure(self):
            raise StopIteration

    rng, times = random.Random(seed), []
    for history in (UntilFailure(system, rng) for _ in range(count)):
        with suppress(StopIteration):
            history.run(math.inf)
        times.append(history.now)
    return np.array(times)
