"""Common-cause groups, expanded into an event for each set of members that can fail together."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

from bayes_rel.arguments import suggestion
from bayes_rel.fault_trees.open_psa.expressions import Expression, Values, constant
from bayes_rel.fault_trees.open_psa.markup import Tag

MOST_EVENTS = 5_000
_ROUNDING = 0.005
_MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")


def part_of(group: Tag, kind: str) -> Tag:
    found = [child for child in group.children if child.kind == kind]
    if len(found) != 1:
        raise group.error(f"the group {group['name']!r} needs one <{kind}>. Correct it.")
    return found[0]


def fractions(
    group: Tag, size: int, factors: dict[int, Expression]
) -> Iterator[tuple[tuple[int, ...], Expression]]:
    """Each set of members, with its event's fraction of a member's whole probability."""
    model = group["model"]

    def of(kind: str, *inputs: Expression) -> Expression:
        return Expression(kind, inputs, group)

    one = constant(1, group)
    if model == "beta-factor":
        by_size = {1: of("sub", one, factors[size]), size: factors[size]}
    elif model == "MGL":
        by_size, reached = {}, one
        for k in range(1, max(factors) + 1):
            letter = factors.get(k + 1, constant(0, group))
            by_size[k] = of("mul", reached, of("sub", one, letter))
            reached = of("mul", reached, letter)
    elif model == "alpha-factor":
        # Only the factors' ratios count here, so they need not add up to 1.
        weights = {k: of("mul", constant(k, group), alpha) for k, alpha in factors.items()}
        by_size = {k: of("div", own, of("add", *weights.values())) for k, own in weights.items()}
    else:
        by_size = factors
    if sum(math.comb(size, k) for k in by_size) > MOST_EVENTS:
        raise group.error(
            f"the group {group['name']!r} expands into over {MOST_EVENTS:,} events. Split it, or "
            "use the beta-factor model."
        )
    for k, fraction in by_size.items():
        # A phi factor belongs to each set of its size. The others are spread over those sets.
        sets = 1 if model == "phi-factor" else math.comb(size - 1, k - 1)
        each = of("div", fraction, constant(sets, group))
        yield from ((members, each) for members in itertools.combinations(range(size), k))


def factors_of(group: Tag, size: int, parse: Callable[[Tag], Expression]) -> dict[int, Expression]:
    """The group's factors, by the number of members that fail."""
    model, factors = group["model"], {}
    if model not in _MODELS:
        raise group.error(f"unknown common-cause model {model!r}. {suggestion(model, _MODELS)}")
    lowest = {"beta-factor": size, "MGL": 2}.get(model, 1)
    rest = [child for child in group.children if child.kind not in ("members", "distribution")]
    level = lowest - 1
    for tag in (
        one for child in rest for one in (child.children if child.kind == "factors" else [child])
    ):
        if tag.kind != "factor":
            raise tag.error(f"<{tag.kind}> stands where a <factor> belongs. Correct it.")
        level = tag.whole("level") if "level" in tag.attributes else level + 1
        if level in factors or not lowest <= level <= size:
            raise tag.error(f"level must be from {lowest} to {size}, each once. Correct it.")
        factors[level] = parse(tag.holding(1)[0])
    if size < 2 or not factors or len(factors) != max(factors) - lowest + 1:
        raise group.error(
            f"the group {group['name']!r} needs two members, and a factor for each level from "
            f"{lowest} to its highest. Add what is missing."
        )
    means = _means(factors)
    rule, holds = "be from 0 to 1", all(0 <= mean <= 1 for mean in means)
    if model == "alpha-factor":
        rule, holds = "be 0 or more, and not all 0", min(means) >= 0 and 0 < sum(means) < 1e300
    elif model == "phi-factor":
        rule, holds = f"{rule} and add up to 1", holds and abs(sum(means) - 1) <= _ROUNDING
    if not holds:
        raise group.error(f"the factors of {group['name']!r} must {rule}. Correct them.")
    return factors


def stray_total(group: Tag, factors: dict[int, Expression]) -> float | None:
    """The sum of alpha factors, if it is further from 1 than rounding explains."""
    total = sum(_means(factors))
    return total if group["model"] == "alpha-factor" and abs(total - 1) > _ROUNDING else None


def _means(factors: dict[int, Expression]) -> list[float]:
    return [Values(0)(factor).item() for factor in factors.values()]
