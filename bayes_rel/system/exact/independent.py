"""The engine for independent events: their curves, put through the tree's decision diagram."""

from __future__ import annotations

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.fault_trees.diagram import Diagram
from bayes_rel.limits import OutOfReachError
from bayes_rel.markov.chain import check_work
from bayes_rel.noise import Estimates
from bayes_rel.system.exact.curves import curves_of
from bayes_rel.system.exact.effort import QUICK, Effort
from bayes_rel.system.exact.quadrature import integrals, points_needed
from bayes_rel.system.exact.results import exactly, fractions, hazard_of, merged, probabilities
from bayes_rel.system.features import Feature, Reach
from bayes_rel.system.ledger import DOWNTIME, FAILURES, Account
from bayes_rel.system.outcome import Outcome
from bayes_rel.system.plant import Plant
from bayes_rel.system.settings import Settings

_MOST_CELLS = 2**22
# Going down a diagram as well as up costs this many steps a node.
_BOTH_WAYS = 6

DIAGRAM = Reach(
    "a decision diagram",
    frozenset({Feature.PHASE_TYPE, Feature.TESTS, Feature.STORED, Feature.NEGATION}),
)


class Independent:
    """Tables here are indexed by event, time and draw."""

    def __init__(self, plant: Plant, settings: Settings, effort: Effort) -> None:
        DIAGRAM.check(needs := plant.needs(settings))
        curves = curves_of(plant, settings, effort.states)
        self._settings, self._effort, self._ledger = settings, effort, plant.ledger
        self.diagram = Diagram(plant.graph.formula(plant.system.top), effort.nodes)
        self._curves = [curves[event] for event in self.diagram.events]
        self._is_coherent = all(need.feature is not Feature.NEGATION for need in needs)
        is_repaired = any(curve.is_repaired for curve in self._curves)
        # Then being down at a time is not the same as having failed by it.
        self.can_recover = is_repaired or not self._is_coherent
        # Components that the logic has absorbed are repaired all the same.
        self._uncounted = {part.name for part in plant.all_parts if part.repair_time} - {
            part.name for event in self.diagram.events for part in plant.parts_of(event)
        }
        self.has_chains = any(curve.is_chain for curve in self._curves)
        self._is_steady = all(curve.is_steady for curve in self._curves)
        self._draws = max(curve.at(np.zeros(1))[0].size for curve in self._curves)

    def _work(self, times: Floats, passes: int = 1) -> float:
        cases = self._draws * (1 if self._is_steady else len(times))
        return passes * self.diagram.size * cases + sum(one.work(times) for one in self._curves)

    def _tables(self, times: Floats) -> Floats:
        """The probabilities of down and of up, and the rates of failing."""
        tables = np.empty((3, len(self._curves), len(times), self._draws))
        for row, curve in enumerate(self._curves):
            for table, values in zip(tables, curve.at(times), strict=True):
                table[row] = values
        return tables

    def _top(self, times: Floats, *, working: bool = False) -> Floats:
        if self._is_steady and len(times) > 1:
            return np.repeat(self._top(times[:1], working=working), len(times), axis=0)
        pieces = min(1 + len(self._curves) * len(times) * self._draws // _MOST_CELLS, len(times))
        tables = (self._tables(some)[int(working)] for some in np.array_split(times, pieces))
        found = [
            self.diagram.probability(one.reshape(len(one), -1), dual=working) for one in tables
        ]
        return np.concatenate(found).reshape(len(times), -1)

    def at_horizon(self) -> Floats:
        horizon = np.array([self._settings.horizon])
        check_work(self._work(horizon), self._effort.work)
        return self._tables(horizon)[0, :, 0]

    def importance(self) -> tuple[dict[str, dict[str, Estimates]], list[str]]:
        found, warnings = self.diagram.importance(self.at_horizon())
        measures = {n: {k: exactly(one) for k, one in own.items()} for n, own in found.items()}
        return measures, warnings

    def outcome(self) -> Outcome:
        settings, grid, horizon = self._settings, self._settings.grid, self._settings.horizon
        if settings.mttf and self.can_recover:
            raise OutOfReachError("a decision diagram gives no MTTF once components are repaired.")
        tests = [time for curve in self._curves for time in curve.jumps_at if time < horizon]
        edges = np.unique([*grid, *tests]) if self.can_recover else grid[-1:]
        check_work(self._work(grid, 2) + self._work(points_needed(edges)), self._effort.work)
        down, (importance, warnings) = self._top(grid), self.importance()

        # What is down from the start has no event to blame.
        starts_down = self._top(np.zeros(1))
        affordable = self._work(points_needed(edges), _BOTH_WAYS) <= self._effort.work
        blames = not starts_down.any() and not self._is_steady
        with_rates = affordable and self._is_coherent and (blames or self.can_recover)
        if with_rates:
            sums = integrals(self._rates, edges, leading=2)
            importance = merged(self._blame(sums[:, -1]) if blames else {}, importance)
        else:
            sums = integrals(lambda times: self._top(times)[None], edges)
        mean_down = probabilities(sums[0, -1] / horizon)

        if self.can_recover:
            columns = np.searchsorted(edges, grid)
            cause = "The components are repaired" if self._is_coherent else "The tree has negation"
            warnings.append(
                f"{cause}, and a decision diagram then gives availability but "
                "not reliability. Simulate the system for that."
            )
            return Outcome(
                "exact",
                unavailability=probabilities(down),
                expected_failures=exactly(sums[1, columns] + starts_down) if with_rates else None,
                mean_unavailability=mean_down,
                importance=importance,
                warnings=tuple(warnings),
                unavailability_between=self._between,
                amounts=self._amounts(edges, starts_down),
            )
        failed, hazard = probabilities(down), hazard_of(down, self._top(grid, working=True), grid)
        quick = not self.has_chains and 4 * self._work(points_needed(edges)) < QUICK.work / 4
        mttf = self._mttf() if settings.mttf or quick else None
        return Outcome(
            "exact",
            failed,
            failed,
            hazard,
            failed,
            mean_down,
            mttf,
            importance,
            None,
            (*warnings,),
            unavailability_between=self._between,
            amounts=self._amounts(edges, starts_down),
        )

    def _amounts(self, edges: Floats, starts_down: Floats) -> dict[Account, Estimates]:
        if self._ledger is None:
            return {}
        rate, prices = self._ledger.discount_rate, self._ledger.prices
        check_work(self._work(points_needed(edges), _BOTH_WAYS), self._effort.work)
        downtime, failures = integrals(
            lambda times: self._rates(times)[:2] * np.exp(-rate * times)[:, None], edges, leading=2
        )[:, -1]
        counts = {account: np.zeros(1) for account in prices if account.component} | {
            DOWNTIME: downtime
        }
        if self._is_coherent:
            counts[FAILURES] = failures + starts_down[0]
        for curve in self._curves:
            counts |= curve.repairs(rate)
        return {
            account: exactly(count)
            for account, count in counts.items()
            if account.component not in self._uncounted
        }

    def _between(self, start: float, end: float) -> Estimates:
        tests = [time for curve in self._curves for time in curve.jumps_at if time < end]
        edges = np.unique([start, end, *tests])
        sums = integrals(lambda times: self._top(times)[None], edges)[0]
        return probabilities((sums[-1] - sums[np.searchsorted(edges, start)]) / (end - start))

    def _rates(self, times: Floats) -> Floats:
        """The top's probability and failure rate, each event's part in that, and their downtime."""
        down, _, failing = self._tables(times)
        critical = self.diagram.birnbaum(down.reshape(len(down), -1)).reshape(down.shape)
        top = self.diagram.probability(down.reshape(len(down), -1)).reshape(1, len(times), -1)
        parts = critical * failing
        lasting = [] if self.can_recover else [parts * (self._settings.horizon - times[:, None])]
        return np.concatenate([top, parts.sum(axis=0, keepdims=True), parts, *lasting])

    def _blame(self, sums: Floats) -> dict[str, dict[str, Estimates]]:
        """A module's fraction is that of its events. Other gates' fractions are not known."""
        events, tables = self.diagram.events, []
        by_measure = sums[2:].reshape(-1, len(events), self._draws)
        for key, rows in zip(("failure_share", "downtime_share"), by_measure, strict=False):
            parts = dict(zip(events, rows, strict=True))
            for module in reversed(self.diagram.modules):
                parts[module.top] = sum(parts[leaf] for leaf in module.leaves)
            named = {one.name: part for one, part in parts.items() if one.name}
            tables.append(fractions(named, rows.sum(axis=0), key))
        return merged(*tables)

    def _mttf(self) -> Estimates:
        """The integral of the reliability, out to where time·reliability has died away."""

        def working(time: float) -> Floats:
            return self._top(np.array([time]), working=True)[0]

        edges, half = [self._settings.horizon], working(0) / 2
        while (working(edges[0]) < half).any() and edges[0] > 1e-100:
            edges.insert(0, edges[0] / 8)
        area = np.max([edge * working(edge) for edge in edges], axis=0)
        while True:
            area = np.maximum(area, tail := edges[-1] * working(edges[-1]))
            if (ended := tail <= 1e-12 * area).all() or edges[-1] > 1e100 or self._is_steady:
                break
            edges.append(edges[-1] * (4 if len(edges) < 20 else 1e4))
        if not ended.any():
            return exactly(np.full(self._draws, np.inf))
        found = integrals(lambda times: self._top(times, working=True)[None], np.array(edges))
        return exactly(np.where(ended, found[0, -1], np.inf))
