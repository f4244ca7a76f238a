"""Numbers as text, with no more digits than they have."""

import math

from bayes_rel.band import Value

MISSING = "–"
# A relative error this small is that of arithmetic.
_ROUNDING = 1e-8


def rounded(number: float | None, precision: float | None = None) -> str:
    """The number down to the leading digit of `precision`, or to four figures without one."""
    if number is None or math.isnan(number):
        return MISSING
    if math.isinf(number):
        return "∞" if number > 0 else "−∞"
    if number == 0:
        return "0"
    size = math.floor(math.log10(abs(number)))
    place = size - 3
    if precision is not None and 0 < precision < math.inf:
        place = min(max(math.floor(math.log10(precision)), size - 9), size - 1)
    if size < -4 or size > 8:
        mantissa, exponent = f"{number:.{size - place}e}".split("e")
        return f"{mantissa}e{int(exponent)}".replace("-", "−")
    return f"{round(number, -place):,.{max(-place, 0)}f}".replace("-", "−")


def precision_of(value: Value) -> float | None:
    """What is too small to matter: the simulation's error, or a small part of the band."""
    width = value.upper - value.lower
    precision = max(value.mc_error, width / 30 if math.isfinite(width) else 0)
    size = min(abs(value.mean), abs(1 - value.mean) or 1)
    return precision if precision > _ROUNDING * size else None


def shown(value: Value, *, fraction: bool = False) -> dict[str, str]:
    """A value's statistics as text. A `fraction` near 1 keeps the digits that tell it from 1."""
    precision = precision_of(value)

    def text(number: float) -> str:
        if fraction and 0.9 < number < 1:
            return rounded(number, min(precision or 1e-4, (1 - number) / (3 if precision else 100)))
        return "1" if fraction and number == 1 else rounded(number, precision)

    texts = {key: text(number) for key, number in value.to_dict().items()}
    return texts | {"mc_error": rounded(value.mc_error, value.mc_error)}


def exact(number: float) -> str:
    """A number that the user gave."""
    return f"{number:,.10g}"


def percent(probability: float) -> str:
    if 0.995 <= probability < 1:
        # Rounded down, so that what falls short of a required level is not shown to meet it.
        places = math.ceil(-math.log10(1 - probability) - 1e-9)
        return f"{math.floor(probability * 10**places + 1e-6) / 10**places:.{places - 2}%}"
    return "under 1%" if 0 < probability < 0.005 else f"{probability:.0%}"
