"""Numbers as text, with no more digits than they have."""

import math

MISSING = "–"
IN_ASCII = str.maketrans({MISSING: "nan", "−": "-", "∞": "inf"})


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


def exact(number: float) -> str:
    """A number that the user gave."""
    return f"{number:,.10g}"


def percent(probability: float) -> str:
    if 0.995 <= probability < 1:
        # Rounded down, so that what falls short of a required level is not shown to meet it.
        places = math.ceil(-math.log10(1 - probability) - 1e-9)
        return f"{math.floor(probability * 10**places + 1e-6) / 10**places:.{places - 2}%}"
    return "under 1%" if 0 < probability < 0.005 else f"{probability:.0%}"
