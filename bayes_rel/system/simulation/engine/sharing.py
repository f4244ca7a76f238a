"""Load sharing: members age faster when others are down."""

from bayes_rel._jit.compiling import compiled
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.simulation.engine import parts
from bayes_rel.system.simulation.engine.state import RUNNING
from bayes_rel.system.simulation.engine.tables import member_at, number_at, part_at, rows


@compiled
def share_load(plant: Record, group: Record) -> None:
    down = 0
    for row in rows(group.members):
        down += part_at(plant, member_at(plant, row).part).state != RUNNING
    for position in range(group.members.count):
        index = member_at(plant, group.members.first + position).part
        part = part_at(plant, index)
        if part.state == RUNNING:
            parts.stop(plant, index)
            part.speed = number_at(
                plant, group.speeds + position * group.members.count + down
            ).value
            parts.start(plant, index, RUNNING)
