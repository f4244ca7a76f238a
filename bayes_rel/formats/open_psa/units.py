"""The units of expressions.

One rule holds throughout: a value stays in the unit that the file gives it until it meets a place
that needs another, and is converted there, unless the file's own numbers have done that.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

from bayes_rel.formats.open_psa.expressions import TIME, Expression, Values, constant
from bayes_rel.formats.open_psa.markup import Tag

HOURS_OF_A_YEAR = 365.25 * 24
PER_YEAR, PER_HOUR = "per year", "per hour"


class Unit(NamedTuple):
    """Time to this `power`. A value times exp(`log_scale`) is in hours to that power.

    Scales are logarithms, so that no product of units overflows.
    """

    power: int
    log_scale: float = 0.0

    @property
    def is_hourly(self) -> bool:
        return abs(self.log_scale) < 1e-9

    @property
    def is_yearly(self) -> bool:
        return self.power != 0 and math.isclose(self.log_scale, self.power * _LOG_YEAR)

    def __str__(self) -> str:
        names = {0: "a pure number", 1: "a time", -1: "a rate"}
        return names.get(self.power, f"a time to the power {self.power}")


_LOG_YEAR = math.log(HOURS_OF_A_YEAR)
_PURE, _HOURS, _HOURLY = Unit(0), Unit(1), Unit(-1)
_UNITS = dict.fromkeys(("bool", "int", "float", "demands"), _PURE)
_UNITS |= {"hours": _HOURS, "years": Unit(1, _LOG_YEAR), "fit": Unit(-1, math.log(1e-9))}
_UNITS |= {"hours-1": _HOURLY, "years-1": Unit(-1, -_LOG_YEAR)}

# What each argument of a built-in model is. The last is always the time.
_SIGNATURES = {
    ("exponential", 2): (_HOURLY, _HOURS),
    ("GLM", 4): (_PURE, _HOURLY, _HOURLY, _HOURS),
    ("Weibull", 4): (_HOURS, _PURE, _HOURS, _HOURS),
    ("periodic-test", 4): (_HOURLY, _HOURS, _HOURS, _HOURS),
    ("periodic-test", 5): (_HOURLY, _HOURLY, _HOURS, _HOURS, _HOURS),
}
_ALL_ALIKE = ("add", "sub", "min", "max", "mean", "neg", "abs", "mod")
_COMPARISONS = ("eq", "df", "lt", "gt", "leq", "geq")

# A year has 8,760 to 8,784 hours, and a plant may run for as little as an eighth of them.
_EXACTLY, _ROUGHLY = 0.003, math.log(8)
# Beside a yearly rate, a smaller number may as well be years, or a probability, as hours.
_SURELY_HOURS = math.log(24) - 1e-9
_MOST_NUMBERS = 20
_GIVE_UNITS = 'Make each number a parameter with its unit, which is "float" for a pure number.'
_BY_HAND = (
    "The file itself seems to convert a parameter in years, years-1 or fit, so it is not "
    "converted again. If that number is no conversion, give the parameter in hours or hours-1."
)
_AS_HOURS = (
    "A number without a unit, beside one that has a unit, is taken to be in hours or per hour. "
    f"Check that. {_GIVE_UNITS}"
)


@dataclass(frozen=True)
class Quantity:
    """An expression and its unit, which is None if the file gives none anywhere in it.

    `numbers` are the logarithms of its factors that have no unit. They may convert it, or stand
    for a time or a rate. `spans` are those of its constant factors in hours, each with its power:
    7,000 hours may be the hours of a year.
    """

    expression: Expression
    unit: Unit | None = None
    numbers: tuple[float, ...] = ()
    spans: tuple[tuple[float, int], ...] = ()


def followed(expression: Expression, parameter: Callable[[Tag], Quantity]) -> Quantity:
    """A parsed expression with its conversions made. `parameter` resolves a reference."""
    kind, tag = expression.kind, expression.tag
    if kind == "parameter":
        return parameter(tag)
    if kind == TIME:
        return declared(Quantity(expression, _HOURS), tag)
    inputs = [followed(inner, parameter) for inner in expression.inputs]
    if all(quantity.unit is None for quantity in inputs):
        return Quantity(_applied(expression, inputs))
    if kind in ("mul", "div"):
        return _product(expression, inputs)
    if signature := _SIGNATURES.get((kind, len(inputs))):
        return Quantity(_applied(expression, _arguments(tag, inputs, signature)))
    places = _sharing_a_unit(kind, len(inputs))
    shared = _in_one_unit(tag, [inputs[place] for place in places])
    alike = dict(zip(places, shared, strict=True))
    inputs = [alike.get(place) or _in_hours(inner, tag) for place, inner in enumerate(inputs)]
    result = _applied(expression, inputs)
    if shared and kind not in _COMPARISONS:
        return replace(shared[0], expression=result, spans=())
    if kind == "pow" and inputs[0].unit and inputs[0].unit.power:
        exponent = Values(0)(inputs[1].expression).item()
        if exponent.is_integer():
            return Quantity(result, Unit(inputs[0].unit.power * int(exponent)), (0.0,))
    return Quantity(result)


def declared(quantity: Quantity, tag: Tag) -> Quantity:
    """In the unit that this tag gives, if it gives one."""
    name = tag.attributes.get("unit", "")
    if not name:
        return quantity
    if (unit := _UNITS.get(name.casefold())) is None:
        return _times(
            quantity,
            0.0,
            f"The unit {name!r} of a <{tag.kind}> is passed over: times are taken as hours and "
            "rates as hourly, but for those in years, years-1 or fit. Convert any other.",
        )
    expression = _converted(quantity, unit, tag, is_declared=True).expression
    is_span = unit == _HOURS and not expression.varies_with_time
    return Quantity(expression, unit, spans=((_logarithm(expression), 1),) if is_span else ())


def stating_the_unit(tags: Iterable[Tag]) -> Tag | None:
    """Of a parameter's definition and the references to it, the first that gives its unit."""
    stating = [tag for tag in tags if tag.attributes.get("unit")]
    for tag in stating:
        if tag["unit"].casefold() != stating[0]["unit"].casefold():
            raise tag.error(
                f"{tag['name']!r} is in {tag['unit']} here, but in {stating[0]['unit']} at "
                f"{stating[0].place}. Give it one unit."
            )
    return next(iter(stating), None)


def pure_number(quantity: Quantity, tag: Tag) -> Expression:
    return _converted(quantity, _PURE, tag).expression


def of_an_event(quantity: Quantity, tag: Tag) -> tuple[Expression, str]:
    """A probability and "", or an hourly frequency and the unit to show that in."""
    if quantity.unit is None:
        return quantity.expression, ""
    as_rate = _with_spans_as_numbers(quantity, _HOURLY) if quantity.unit.power else quantity
    assert as_rate.unit is not None
    is_converted = not as_rate.unit.is_hourly and (
        abs(sum(as_rate.numbers) - as_rate.unit.log_scale) < _EXACTLY
    )
    if as_rate.unit.power != -1 or (as_rate.numbers and not is_converted):
        return pure_number(quantity, tag), ""
    shown = PER_YEAR if as_rate.unit.is_yearly and not is_converted else PER_HOUR
    return _converted(as_rate, _HOURLY, tag).expression, shown


def _converted(
    quantity: Quantity, wanted: Unit, tag: Tag, *, is_declared: bool = False
) -> Quantity:
    """The one rule. What has no unit is taken to be in the unit that is wanted."""
    if quantity.unit is None:
        return Quantity(quantity.expression, wanted)
    quantity = _with_spans_as_numbers(quantity, wanted)
    unit, numbers = quantity.unit, quantity.numbers
    assert unit is not None
    if unit.power != wanted.power and not numbers:
        if unit.power:
            raise tag.error(
                f"the units do not work out: <{tag.kind}> needs {wanted}, and gets {unit}. "
                "Correct the expression, or the units of its parameters."
            )
        doubt = f"At {tag.place}, {unit} stands for {wanted}. Check the units."
        quantity = _times(quantity, 0.0, doubt)
    # A pure number needs only its own units to cancel, whatever it then stands for.
    log_factor = unit.log_scale - (wanted.log_scale if unit.power else 0.0)
    if doubt := _converts_itself(numbers, log_factor, tag, is_declared=is_declared):
        is_plain = is_declared and abs(sum(numbers) - log_factor) < _EXACTLY
        return Quantity(_times(quantity, 0.0, "" if is_plain else doubt).expression, wanted)
    doubt = ""
    if unit.power == wanted.power - 1 and unit.power:
        doubt = _taken_as_hours(max(numbers), unit, tag)
    elif unit.power != wanted.power and unit.is_yearly:
        doubt = _AS_HOURS
    return Quantity(_times(quantity, log_factor, doubt).expression, wanted)


def _converts_itself(
    numbers: Sequence[float], log_factor: float, tag: Tag, *, is_declared: bool = False
) -> str:
    """A warning if these numbers are the conversion by this factor, and "" if they are not."""
    if abs(log_factor) < 1e-9 or not numbers:
        return ""
    products = [*numbers, *map(sum, combinations(numbers, 2)), sum(numbers)]
    miss = min(abs(product - log_factor) for product in products)
    if miss < _EXACTLY or (is_declared and miss < _ROUGHLY):
        return _BY_HAND
    # A formula that is said to be in another unit, and moves far towards it, may be either.
    towards = sum(numbers) * math.copysign(1, log_factor)
    if miss < _ROUGHLY or (is_declared and math.log(10) + 1e-9 < towards < math.inf):
        raise tag.error(
            f"it is not clear whether the numbers in <{tag.kind}> convert its unit, which would "
            f"take a factor of {math.exp(min(log_factor, 700)):.4g}. {_GIVE_UNITS} Hours of "
            'running in a year are "hours".'
        )
    return ""


def _taken_as_hours(log_number: float, beside: Unit, tag: Tag) -> str:
    """A warning, if there is reason to doubt that a number without a unit is a time in hours."""
    if not math.isfinite(log_number):
        return ""
    if log_number < (_SURELY_HOURS if beside.is_yearly else 0):
        raise tag.error(
            f"the units do not work out: it is not clear whether the numbers without a unit in "
            f"<{tag.kind}> count hours, years or neither. {_GIVE_UNITS}"
        )
    return _AS_HOURS if beside.is_yearly or log_number == 0 else ""


def _with_spans_as_numbers(quantity: Quantity, wanted: Unit) -> Quantity:
    """Where only that makes the units work out, a constant in hours is hours a year."""
    unit = quantity.unit
    for log_hours, power in quantity.spans:
        is_a_year = abs(log_hours * power - _LOG_YEAR) < _ROUGHLY
        if unit and is_a_year and unit.power - power == wanted.power:
            numbers = (*quantity.numbers, log_hours)
            return Quantity(quantity.expression, Unit(wanted.power, unit.log_scale), numbers)
    return quantity


def _product(expression: Expression, factors: Sequence[Quantity]) -> Quantity:
    power, log_scale, numbers, spans = 0, 0.0, list[float](), list[tuple[float, int]]()
    for place, factor in enumerate(factors):
        sign = -1 if place and expression.kind == "div" else 1
        if factor.unit is not None:
            power += sign * factor.unit.power
            log_scale += sign * factor.unit.log_scale
            numbers += [sign * number for number in factor.numbers]
            spans += [(sign * hours, sign * exponent) for hours, exponent in factor.spans]
        # The 1 of a reciprocal is a pure number.
        elif (number := _logarithm(factor.expression)) or place or expression.kind == "mul":
            numbers.append(sign * number)
    if len(numbers) > _MOST_NUMBERS:
        numbers = [sum(numbers)]
    unit = Unit(power, log_scale)
    return Quantity(_applied(expression, factors), unit, (*numbers,), (*spans[:_MOST_NUMBERS],))


def _arguments(tag: Tag, given: Sequence[Quantity], signature: Sequence[Unit]) -> list[Quantity]:
    """A built-in model's arguments in hours. The file may have put its time in its rate's unit."""
    *others, time = given
    lead = next(argument for argument, unit in zip(given, signature, strict=True) if unit.power)
    time = _with_spans_as_numbers(time, _HOURS)
    log_hours = 0.0  # In the unit of the arguments that have none.
    if lead.unit and abs(lead.unit.power) == 1 and time.unit and time.unit.is_hourly:
        in_lead_unit = lead.unit.log_scale * lead.unit.power
        if doubt := _converts_itself(time.numbers, -in_lead_unit, tag):
            log_hours = in_lead_unit
            time = Quantity(_times(time, log_hours, doubt).expression, _HOURS)
    yearly = next((inner.unit for inner in given if inner.unit and inner.unit.is_yearly), None)
    arguments = []
    for argument, unit in zip([*others, time], signature, strict=True):
        if argument.unit is None and unit.power:
            doubt = ""
            if yearly and not log_hours:
                log_time = unit.power * _logarithm(argument.expression)
                is_repair_rate = unit == _HOURLY and argument is not lead
                # A life must be far longer than a mission to be surely in hours.
                log_time -= _SURELY_HOURS * (argument is lead)
                doubt = _AS_HOURS if is_repair_rate else _taken_as_hours(log_time, yearly, tag)
            argument = _times(argument, log_hours * unit.power, doubt)
        arguments.append(_converted(argument, unit, tag))
    return arguments


def _sharing_a_unit(kind: str, count: int) -> Sequence[int]:
    """The places of the inputs that must have one unit. The result has it too."""
    if kind in (*_ALL_ALIKE, *_COMPARISONS, "uniform-deviate", "normal-deviate"):
        return range(count)
    places = {
        "ite": [1, 2],
        "switch": [*range(1, count - 1, 2), count - 1],
        "histogram": [0, *range(1, count, 2)],
        "gamma-deviate": [1],
        "lognormal-deviate": [0] if count == 3 else [],
    }
    return places.get(kind, [])


def _in_one_unit(tag: Tag, terms: Sequence[Quantity]) -> list[Quantity]:
    """Terms that agree keep their unit, and others go into hours. All carry the result's unit."""
    stated = [(term, term.unit) for term in terms if term.unit is not None]
    if not stated:
        return list(terms)
    # A term without loose numbers says the most about what they all are.
    lead, unit = min(stated, key=lambda pair: bool(pair[0].numbers))
    has_bare = any(term.unit is None and _logarithm(term.expression) > -math.inf for term in terms)
    # A deviate's bounds and spread are in the unit of its other arguments.
    has_bare &= tag.kind in (*_ALL_ALIKE, *_COMPARISONS, "ite", "switch")
    if has_bare and any(other.power and not other.is_hourly for _, other in stated):
        raise tag.error(
            f"<{tag.kind}> joins a number without a unit to one in years, years-1 or fit. "
            + _GIVE_UNITS
        )
    alike = {(other, _may_convert(term.numbers, other)) for term, other in stated}
    if len(alike) > 1 or (has_bare and not unit.is_hourly):
        unit = Unit(unit.power)
        terms = [_converted(term, unit, tag) for term in terms]
        lead = replace(lead, numbers=(_SURELY_HOURS,) if lead.numbers else ())
    return [Quantity(term.expression, unit, lead.numbers) for term in terms]


def _may_convert(numbers: Sequence[float], unit: Unit) -> bool:
    return not unit.is_hourly and abs(sum(numbers) - unit.log_scale) < _ROUGHLY


def _in_hours(quantity: Quantity, tag: Tag) -> Quantity:
    """The argument of a function, such as exp, which knows nothing of units."""
    unit = quantity.unit
    if unit is None or unit.is_hourly:
        return quantity
    if tag.kind == "pow" and not quantity.numbers:
        return _converted(quantity, Unit(unit.power), tag)
    return _converted(quantity, _PURE, tag)


def _applied(expression: Expression, inputs: Sequence[Quantity]) -> Expression:
    return replace(expression, inputs=tuple(inner.expression for inner in inputs))


def _times(quantity: Quantity, log_factor: float, doubt: str) -> Quantity:
    if abs(log_factor) < 1e-9 and not doubt:
        return quantity
    tag = quantity.expression.tag
    inputs = quantity.expression, constant(math.exp(min(log_factor, 700)), tag)
    return replace(quantity, expression=Expression("mul", inputs, tag, doubt=doubt))


def _logarithm(expression: Expression) -> float:
    size = abs(Values(1)(expression).item())
    return math.log(size) if size else -math.inf
