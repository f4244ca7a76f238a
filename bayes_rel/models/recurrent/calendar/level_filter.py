"""The filter that integrates the fleet's level and its bursts out of the likelihood.

A period's failures are Poisson with mean expected·exp(level)·burst. The burst is gamma, which
leaves a negative binomial, and the level is integrated by Gauss–Hermite quadrature around its
mode. Steps and bursts each come in kinds, usual and rare. After each period, the level is taken as
normal with the mean and variance that it has over all kinds: an assumed-density filter.

Both functions stand alone, as PyTensor compiles them from their source.
"""

import math

import numpy as np

from bayes_rel._jit.compiling import standalone
from bayes_rel.core.arguments import Floats

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(10)
# Each node, and then the log of its weight in an integral against the normal density's constant.
RULE = np.concatenate([NODES, np.log(WEIGHTS / WEIGHTS.sum()) + NODES**2 / 2])


@standalone
def forward(
    given: Floats, failures: Floats, steps: Floats, bursts: Floats, rule: Floats
) -> tuple[Floats, Floats]:
    """Four numbers for each period, one kind after another, and a tape for `backward`.

    They are log E[f^failures·exp(−f·expected)] and E[f], for the period's factor f, and the level's
    mean and variance. All are given the periods so far. `given` has each period's expected
    failures, and then the level's first variance, a step's variance, the fraction of the level
    that is kept, and a burst's variance. `steps` and `bursts` have each kind's probability, and
    then each one's multiple of the variance.
    """

    def rising(n: float, v: float) -> tuple[float, float]:
        """Σ log(1 + j·v) over j < n, and its slope in v. Stirling's series sums all past eight."""
        product, slope, head = 1.0, 0.0, min(n, 8.0)
        for j in range(1, int(head)):
            product, slope = product * (1 + j * v), slope + j / (1 + j * v)
        if n == head:
            return math.log(product), slope
        rest, low, high = n - head, 1 / v + head, 1 / v + n
        growth, shift = math.log1p(rest / low), math.log1p(head * v)
        value = (high - 0.5) * growth - rest + rest * shift
        value += (1 / high - 1 / low) / 12 - (high**-3 - low**-3) / 360
        by_low = growth - (high - 0.5) * rest / (low * high)
        by_low += (low**-2 - high**-2) / 12 + (high**-4 - low**-4) / 120
        return math.log(product) + value, slope - by_low / v**2 + rest * head / (1 + head * v)

    count, order = len(failures), len(rule) // 2
    step_kinds, burst_kinds = len(steps) // 2, len(bursts) // 2
    first, step, kept, burst = given[count], given[count + 1], given[count + 2], given[count + 3]
    outputs = np.empty((4, count))
    tape = np.empty((count, step_kinds * burst_kinds * order, 9))
    mean = variance = 0.0
    for period in range(count):
        n, expected, nodes, node = failures[period], given[period], tape[period], 0
        centre, spread = kept * mean, kept**2 * variance if period else first
        for b in range(burst_kinds):
            burst_size = bursts[burst_kinds + b]
            v = max(burst * burst_size, 1e-12)
            constant, constant_slope = rising(n, v)
            for s in range(step_kinds):
                step_size = steps[step_kinds + s] if period else 0.0
                prior, mode, bend = max(spread + step * step_size, 1e-14), 0.0, 0.0
                for _ in range(60):
                    y = expected * math.exp(centre + mode)
                    fitted = y * (1 + v * n) / (1 + v * y)
                    bend = 1 / prior + fitted / (1 + v * y)
                    move = (n - fitted - mode / prior) / bend
                    mode += move / (1 + abs(move))
                    if not move**2 * bend > 1e-10:
                        break
                width = 1 / math.sqrt(bend)
                shared = constant + math.log(steps[s] * bursts[b] * width / math.sqrt(prior))
                for i in range(order):
                    offset = mode + width * rule[i]
                    level = centre + offset
                    rate = math.exp(level)
                    y = expected * rate
                    damped, left = math.log1p(v * y), 1 / (1 + v * y)
                    factor, pull = rate * (1 + v * n) * left, offset / prior
                    by_v = constant_slope + (damped / v - y * left) / v - n * y * left
                    weight = nodes[node]
                    weight[0] = shared + rule[order + i] + n * level - (n + 1 / v) * damped
                    weight[0] -= offset * pull / 2
                    weight[1], weight[2] = level, factor
                    # The node's scores, by the level's prior and by the burst's variance, …
                    weight[3], weight[4], weight[5] = pull, (pull**2 - 1 / prior) / 2, step_size
                    weight[6] = burst_size * by_v
                    # … and the slopes of its factor.
                    weight[7] = -factor * v * rate * left
                    weight[8] = burst_size * rate * (n - y) * left**2
                    node += 1
        top, total, mean, factor, variance = nodes[:, 0].max(), 0.0, 0.0, 0.0, 0.0
        for weight in nodes:
            weight[0] = math.exp(weight[0] - top)
            total += weight[0]
        for weight in nodes:
            weight[0] /= total
            mean, factor = mean + weight[0] * weight[1], factor + weight[0] * weight[2]
        for weight in nodes:
            variance += weight[0] * (weight[1] - mean) ** 2
        outputs[0, period], outputs[1, period] = top + math.log(total), factor
        outputs[2, period], outputs[3, period] = mean, variance
    return outputs.ravel(), tape.ravel()


@standalone
def backward(upstream: Floats, given: Floats, outputs: Floats, flat_tape: Floats) -> Floats:
    """The gradient by `given`. A mean's slope is its covariance with the score."""
    count = len(given) - 4
    tape = np.ascontiguousarray(flat_tape).reshape((count, -1, 9))
    slopes, kept, by_mean, by_variance = np.zeros(len(given)), given[count + 2], 0.0, 0.0
    for period in range(count - 1, -1, -1):
        factor, mean = outputs[count + period], outputs[2 * count + period]
        variance, by_factor = outputs[3 * count + period], upstream[count + period]
        by_mean += upstream[2 * count + period]
        by_variance += upstream[3 * count + period]
        by_centre = by_spread = 0.0
        for entry in tape[period]:
            away = entry[1] - mean
            moved = by_mean * away + by_variance * (away**2 - variance)
            moved = entry[0] * (upstream[period] + moved + by_factor * (entry[2] - factor))
            by_centre, by_spread = by_centre + moved * entry[3], by_spread + moved * entry[4]
            slopes[period] += entry[0] * by_factor * entry[7] - moved * entry[2]
            slopes[count + 1] += moved * entry[4] * entry[5]
            slopes[count + 3] += entry[0] * by_factor * entry[8] + moved * entry[6]
        if period:
            slopes[count + 2] += by_centre * outputs[2 * count + period - 1]
            slopes[count + 2] += by_spread * 2 * kept * outputs[3 * count + period - 1]
        else:
            slopes[count] += by_spread
        by_mean, by_variance = kept * by_centre, kept**2 * by_spread
    return slopes
