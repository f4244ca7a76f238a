"""The Markov engine."""

from __future__ import annotations

import numpy as np

from bayes_rel.limits import OutOfReachError
from bayes_rel.markov.chain import MOST_STATES_FOR_MEAN, check_work
from bayes_rel.noise import Estimates
from bayes_rel.system.exact.effort import QUICK, Effort
from bayes_rel.system.exact.results import exactly, fractions, hazard_of, merged, probabilities
from bayes_rel.system.exact.rules import CHAIN, Rules
from bayes_rel.system.exact.states import StateSpace, explored
from bayes_rel.system.ledger import Account, Ledger
from bayes_rel.system.outcome import Outcome
from bayes_rel.system.plant import Plant
from bayes_rel.system.settings import Settings


def by_chain(plant: Plant, settings: Settings, effort: Effort) -> Outcome:
    CHAIN.check(plant.needs(settings))
    space, grid = explored(Rules(plant, settings), effort.states), settings.grid
    chain, down = space.chain, space.down
    stopped, mean_work = chain.stopped_in(down), chain.work_of_mean(down)
    if settings.mttf and mean_work == np.inf:
        raise OutOfReachError(
            f"an exact MTTF takes at most {MOST_STATES_FOR_MEAN:,} working states, and the system "
            f"has {(~down).sum():,}. Remove mttf, or simulate the system."
        )
    passes = 2 if plant.ledger else 1
    work = passes * chain.work(grid) + stopped.work(grid) + (settings.mttf and mean_work)
    check_work(work, effort.work)
    failed, working = stopped.transient(grid, np.array([down, ~down], float)).probability
    found = space.solved(grid)
    failures, downtime = found.jump_count[:, -1], found.time_spent[:, -1]
    with_mean = settings.mttf or mean_work < QUICK.work / 4
    spent, edges = np.pad(found.time_spent[0], ((1, 0), (0, 0))), np.append(0, grid)

    def between(start: float, end: float) -> Estimates:
        first, last = np.searchsorted(edges, [start, end])
        return probabilities((spent[last] - spent[first]) / (end - start))

    return Outcome(
        "exact",
        probabilities(failed),
        probabilities(found.probability[0]),
        hazard_of(failed, working, grid),
        exactly(found.jump_count[0] + chain.start @ down),
        probabilities(downtime[0] / settings.horizon),
        exactly(chain.mean_time_to(down)) if with_mean else None,
        merged(
            fractions(
                dict(zip(space.names, failures[1:], strict=True)), failures[0], "failure_share"
            ),
            fractions(
                dict(zip(space.names, downtime[2:], strict=True)), downtime[0], "downtime_share"
            ),
        ),
        unavailability_between=between,
        amounts=_amounts(space, plant.ledger, settings.horizon) if plant.ledger else {},
    )


def _amounts(space: StateSpace, ledger: Ledger, horizon: float) -> dict[Account, Estimates]:
    """A chain has no planned work, so any account that it does not count stays at 0."""
    counted = space.counted(horizon, ledger.discount_rate)
    return {account: exactly(counted.get(account, np.zeros(1))) for account in ledger.prices}
