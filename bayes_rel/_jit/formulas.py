"""Formulas that were written against `xp`, as compiled functions of plain numbers.

Numba cannot take a namespace or a dict as an argument at no cost, so a formula is run once on
stand-ins that write down what is done to them.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from bayes_rel._jit.compiling import compiled, scipy_special
from bayes_rel.core.arrays import Namespace


def _operator(template: str) -> Callable[..., Source]:
    return lambda *values: Source(template.format(*map(_text, values)))


def _text(value: Source | float) -> str:
    return value.text if isinstance(value, Source) else f"({float(value)!r})"


class Source:
    """A number, as the Python expression that computes it."""

    def __init__(self, text: str) -> None:
        self.text = text

    __add__, __radd__ = _operator("({} + {})"), _operator("({1} + {0})")
    __sub__, __rsub__ = _operator("({} - {})"), _operator("({1} - {0})")
    __mul__, __rmul__ = _operator("({} * {})"), _operator("({1} * {0})")
    __truediv__, __rtruediv__ = _operator("({} / {})"), _operator("({1} / {0})")
    __lt__, __gt__ = _operator("({} < {})"), _operator("({} > {})")
    __pow__, __neg__ = _operator("({} ** {})"), _operator("(-{})")


_gammainc, _gammaincc = scipy_special("gammainc", 2), scipy_special("gammaincc", 2)


@compiled
def _log_gammaincc(a: float, x: float) -> float:
    return math.log1p(-_gammainc(a, x, 0)) if x < a else math.log(_gammaincc(a, x, 0))


_SPECIAL = {"log_ndtr": 1, "ndtri_exp": 1, "betainc": 3, "betaincinv": 3}
_TEMPLATES = {
    **{name: f"math.{name}({{}})" for name in ("exp", "expm1", "log", "log1p")},
    **{name: f"{name}({'{}, ' * count}0)" for name, count in _SPECIAL.items()},
    "maximum": "max({}, {})",
    "minimum": "min({}, {})",
    "where": "({1} if {0} else {2})",
    "gammaln": "math.lgamma({})",
    "log_gammaincc": "log_gammaincc({}, {})",
}
_NAMES = {"math": math, "inf": math.inf, "log_gammaincc": _log_gammaincc}
_NAMES |= {name: scipy_special(name, count) for name, count in _SPECIAL.items()}
_FUNCTIONS: dict[str, Any] = dict.fromkeys(field.name for field in dataclasses.fields(Namespace))
_FUNCTIONS |= {name: _operator(text) for name, text in _TEMPLATES.items()}
SOURCES = Namespace(**_FUNCTIONS)


def by_kind(name: str, cases: dict[int, Any], otherwise: Callable[..., float]) -> Any:
    """A function of `law` and `x`, from the `Source` of its value for each `law.kind`."""
    branches = "".join(
        f"    if law.kind == {kind}: return {_text(value)}\n" for kind, value in cases.items()
    )
    names = _NAMES | {"otherwise": otherwise, "__name__": __name__}
    exec(f"def {name}(law, x):\n{branches}    return otherwise(law, x)", names)
    return names[name]
