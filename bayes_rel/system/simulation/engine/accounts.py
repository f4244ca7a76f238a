"""Counting for the ledger. An account of NONE is not wanted."""

import math

from bayes_rel._jit.compiling import compiled, inlined
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.simulation.engine.state import NONE
from bayes_rel.system.simulation.engine.tables import account_at, amount_at


@inlined
def count_event(plant: Record, account: int) -> None:
    if account != NONE:
        account_at(plant, account).amount += math.exp(-plant.discount_rate * plant.now)


@inlined
def count_time(plant: Record, account: int, since: float, pace: float) -> None:
    """What has built up at this pace from then until now."""
    if account != NONE:
        rate, length = plant.discount_rate, plant.now - since
        if rate:
            length = -math.exp(-rate * since) * math.expm1(-rate * length) / rate
        account_at(plant, account).amount += pace * length


@compiled
def close_accounts(plant: Record) -> None:
    for row in range(plant.accounts.count):
        account, sums = account_at(plant, row), amount_at(plant, row)
        sums.sums += account.amount
        sums.squares += account.amount**2
        plant.cost += account.weight * account.amount
