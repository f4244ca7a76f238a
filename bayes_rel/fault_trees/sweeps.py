"""Compiled passes over a diagram's nodes. Each column of their tables is one case."""

from bayes_rel._jit.compiling import entry_point
from bayes_rel.processes.kernels.layout import Table


@entry_point
def upward(
    starts: Table, high: Table, low: Table, inner: Table, probabilities: Table, values: Table
) -> None:
    """Each node's probability. A variable that is a module takes that of its root in `inner`.

    Variable v owns the nodes from starts[v + 1] up to starts[v].
    """
    cases = values.shape[1]
    for variable in range(len(inner) - 1, -1, -1):
        if inner[variable] >= 0:
            for case in range(cases):
                probabilities[variable, case] = values[inner[variable], case]
        for node in range(starts[variable + 1], starts[variable]):
            yes, no = high[node], low[node]
            for case in range(cases):
                p = probabilities[variable, case]
                values[node, case] = p * values[yes, case] + (1 - p) * values[no, case]


@entry_point
def downward(
    variable_of: Table,
    high: Table,
    low: Table,
    firsts: Table,
    roots: Table,
    starts: Table,
    probabilities: Table,
    values: Table,
    reach: Table,
    passing: Table,
    given: Table,
) -> None:
    """Each module's probability given each of its variables false and true, and the difference.

    The first two are sums over the paths that meet the variable and those that pass it by.
    Nothing is subtracted, so a probability of 0 comes out as 0. The last three tables start at 0.
    """
    # passing[v] holds the paths so far whose next node tests v; its last row, those that ended.
    cases, ended = values.shape[1], len(passing) - 1
    for module in range(len(roots)):
        root = roots[module]
        farthest = variable_of[root] if root > 1 else 0
        for case in range(cases):
            reach[root, case], passing[ended, case] = 1.0, 0.0
            passing[farthest if root > 1 else ended, case] = values[root, case]
        for variable in range(firsts[module], firsts[module + 1]):
            for case in range(cases):
                given[0, variable, case] = passing[ended, case]
            for later in range(variable + 1, farthest + 1):
                for case in range(cases):
                    given[0, variable, case] += passing[later, case]
            for case in range(cases):
                given[1, variable, case] = given[0, variable, case]
            for node in range(starts[variable + 1], starts[variable]):
                yes, no = high[node], low[node]
                after_yes = variable_of[yes] if yes > 1 else ended
                after_no = variable_of[no] if no > 1 else ended
                farthest = max(farthest, after_yes if yes > 1 else 0, after_no if no > 1 else 0)
                for case in range(cases):
                    here, p = reach[node, case], probabilities[variable, case]
                    if_no, if_yes = here * values[no, case], here * values[yes, case]
                    given[0, variable, case] += if_no
                    given[1, variable, case] += if_yes
                    given[2, variable, case] += if_yes - if_no
                    reach[yes, case] += here * p
                    reach[no, case] += here * (1 - p)
                    passing[after_yes, case] += p * if_yes
                    passing[after_no, case] += (1 - p) * if_no
