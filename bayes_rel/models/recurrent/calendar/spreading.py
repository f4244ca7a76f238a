"""Between risk intervals and the cells of the calendar, in time that grows with their sum.

Interval i runs from starts[i] to ends[i], counted in cells. A fraction u of the way along, it has
gained mass·u + tilt·(u² − u). The two functions are each other's adjoint.
"""

import math

import numpy as np

from bayes_rel._jit.compiling import standalone
from bayes_rel.core.arguments import Floats


@standalone
def spread(given: Floats, starts: Floats, ends: Floats, cells: Floats) -> Floats:
    """Each cell's total. `given` has each risk interval's mass, and then each one's tilt."""
    count, size = len(starts), len(cells)
    totals, levels, slopes = np.zeros(size), np.zeros(size), np.zeros(size)
    for i in range(count):
        mass, tilt, start = given[i], given[count + i], starts[i]
        first, last = int(start), max(math.ceil(ends[i]) - 1, 0)
        if last <= first:
            totals[last] += mass
            continue
        pace = 1 / (ends[i] - start)
        head, tail = (first + 1 - start) * pace, (ends[i] - last) * pace
        totals[first] += head * (mass - tilt * (1 - head))
        totals[last] += tail * (mass + tilt * (1 - tail))
        if last > first + 1:
            slope = 2 * tilt * pace**2
            level = (mass - tilt) * pace + slope * (0.5 - start)
            levels[first + 1] += level
            levels[last] -= level
            slopes[first + 1] += slope
            slopes[last] -= slope
    return totals + np.cumsum(levels) + np.cumsum(slopes) * np.arange(size)


@standalone
def gather(factors: Floats, starts: Floats, ends: Floats, cells: Floats) -> Floats:
    """Each interval's mean of the cells' factors, and then what a unit of tilt adds to each."""
    count, gathered = len(starts), np.zeros(2 * len(starts))
    sums, moments = np.cumsum(factors), np.cumsum(factors * np.arange(len(cells)))
    for i in range(count):
        start = starts[i]
        first, last = int(start), max(math.ceil(ends[i]) - 1, 0)
        if last <= first:
            gathered[i] = factors[last]
            continue
        pace = 1 / (ends[i] - start)
        head, tail = (first + 1 - start) * pace, (ends[i] - last) * pace
        gathered[i] = head * factors[first] + tail * factors[last]
        gathered[count + i] = tail * (1 - tail) * factors[last] - head * (1 - head) * factors[first]
        if last > first + 1:
            total, moment = sums[last - 1] - sums[first], moments[last - 1] - moments[first]
            gathered[i] += total * pace
            gathered[count + i] += 2 * pace**2 * (moment + (0.5 - start) * total) - total * pace
    return gathered
