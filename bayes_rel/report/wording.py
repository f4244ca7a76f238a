"""Settings in words, for a reader who does not read Python."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any

from bayes_rel.distributions import Constant, Distribution
from bayes_rel.errors import listing
from bayes_rel.inference.results.fit import Fit


def settings_in_words(thing: Any, fits: Mapping[str, Fit], omitted: Collection[str] = ()) -> str:
    """Those of a component, a group or a policy that differ from their defaults."""
    given = (
        (one.name, getattr(thing, one.name))
        for one in fields(thing)
        if one.name not in ("name", *omitted) and getattr(thing, one.name) != one.default
    )
    return "; ".join(f"{_key(key)}: {_value(value, fits)}" for key, value in given)


def _key(key: str) -> str:
    return " ".join("PM" if word == "pm" else word for word in key.split("_"))


def _value(value: Any, fits: Mapping[str, Fit]) -> str:
    match value:
        case Fit():
            name = next((name for name, fit in fits.items() if fit is value), None)
            return f"from the fit {name}" if name else f"from a {value.model.name} fit"
        case Constant() if not value.is_uncertain:
            return _value(value.value, fits)
        case Distribution() if value.parameters:
            return f"{value.name} ({_value(value.parameters, fits)})"
        case Mapping():
            return ", ".join(f"{key} {_value(one, fits)}" for key, one in value.items())
        case list() | tuple():
            return listing([_value(one, fits) for one in value], 12)
        case bool():
            return "yes" if value else "no"
        case float() | int():
            return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"
    return str(getattr(value, "name", value))
