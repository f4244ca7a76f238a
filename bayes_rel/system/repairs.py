"""Repair and PM effects that a component is given by hand."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_rel.arguments import choice
from bayes_rel.errors import InputError
from bayes_rel.models import effects
from bayes_rel.models.effects import EFFECTS, Effect
from bayes_rel.models.process import FailureProcess, Numbers, Wear

if TYPE_CHECKING:
    from bayes_rel.system.component import Component

_SWITCHING = {"brown-proschan": ("p",), "markov-switching": ("p_after_perfect", "p_after_minimal")}
_ENVIRONMENT = {"eem-age": "environment age", "eem-intensity": "environment intensity"}
_REPAIR_KEYS = {name: ("rho",) * effect.has_rho for name, effect in EFFECTS.items()} | _SWITCHING
_PM_KEYS = {name: ("rho_pm",) * effect.has_rho for name, effect in EFFECTS.items()} | dict.fromkeys(
    _ENVIRONMENT, ("rho_pm", "severity")
)


def names(component: Component) -> tuple[str | None, str | None]:
    """The effects asked for. A rho alone means kijima1."""
    repair = component.repair or ("kijima1" if component.rho is not None else None)
    return repair, component.pm or ("kijima1" if component.rho_pm is not None else None)


def unused_by(changes: Mapping[str, Any]) -> list[str]:
    """The numbers that a newly named `repair` or `pm` does not take."""
    return [
        number
        for key, needs in (("repair", _REPAIR_KEYS), ("pm", _PM_KEYS))
        if isinstance(name := changes.get(key), str)
        for numbers in needs.values()
        for number in numbers
        if number not in needs.get(name, ())
    ]


def checked_memory(component: Component) -> float | None:
    """Refuse effects that lack a number, and numbers that no effect uses."""
    repair, pm = names(component)
    for key, name, needs in (("repair", repair, _REPAIR_KEYS), ("pm", pm, _PM_KEYS)):
        needed = () if name is None else needs[choice(key, name, needs)]
        for number in dict.fromkeys(number for keys in needs.values() for number in keys):
            if number in needed and getattr(component, number) is None:
                raise InputError(f"{key} = {name!r} needs {number}. Add it.")
            if number not in needed and getattr(component, number) is not None:
                users = " or ".join(other for other, keys in needs.items() if number in keys)
                raise InputError(f"{number} belongs to {key} = {users}. Set {key}, or remove it.")
    plain = [name if name in EFFECTS else "minimal" for name in (repair, pm)]
    return effects.checked_effects(plain[0], plain[1], component.memory)


def with_effects(
    component: Component, process: FailureProcess, number: Callable[[str], Numbers]
) -> FailureProcess:
    """The process with the component's own effects in place of any others."""
    repair, pm = names(component)
    if repair and process.repair_fitted:
        raise InputError("its fit already says what a repair does. Remove repair and its numbers.")
    wears = list(process.wears)
    if repair in _SWITCHING:
        chances = [number(key) for key in _SWITCHING[repair]]
        switching = {"p_after_perfect": chances[0], "p_after_minimal": chances[-1]}
        wears = [replace(wear, repair=Effect("switching"), **switching) for wear in wears]
    elif repair:
        effect = effects.effect_named(repair, component.memory)._replace(rho=number("rho"))
        wears = [replace(wear, repair=effect) for wear in wears]
    if pm in _ENVIRONMENT:
        removal = {"": Effect(_ENVIRONMENT[pm], rho=number("rho_pm"))}
        wears = [replace(wear, pm=removal, severity=number("severity")) for wear in wears]
    elif pm:
        effect = effects.effect_named(pm, component.memory)._replace(rho=number("rho_pm"))
        wears = [replace(wear, pm={"": effect}) for wear in wears]
    for wear in wears if repair or pm else ():
        _check_mix(wear)
    return replace(process, wears=wears)


def _check_mix(wear: Wear) -> None:
    kinds = {effect.kind for effect in (wear.repair, *wear.pm.values())} - {"minimal", "renewal"}
    if len(kinds) > 1 and not kinds <= {"age", "switching"}:
        raise InputError(
            f"effects on {' and on '.join(sorted(kinds))} cannot be mixed. Make repair or pm "
            "minimal or renewal, or give both one kind of effect."
        )
    if any("intensity" in kind for kind in kinds):
        shaped = wear.law.name in ("weibull", "gamma")
        rises = shaped or wear.law.name in ("exponential", "log-linear", "rational")
        if not rises or (shaped and min(np.ravel(wear.law.first)) < 1):
            raise InputError(
                "an effect on intensity needs a hazard that never falls. Give an exponential "
                "life, or a Weibull or gamma life whose shape is at least 1 in every draw."
            )
