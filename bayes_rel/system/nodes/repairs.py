"""Repair and PM effects that a component is given by hand."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from bayes_rel.core.arguments import Range, known_keys, mapping
from bayes_rel.core.arrays import Numbers
from bayes_rel.core.distributions import Uncertain, uncertain_number
from bayes_rel.core.errors import InputError
from bayes_rel.core.rules import Custom
from bayes_rel.processes import effects
from bayes_rel.processes.effects import EFFECTS, SWITCHING, Effect
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import FailureMode

_SWITCHING = {"brown-proschan": ("p",), "markov-switching": ("p_after_perfect", "p_after_minimal")}
_ENVIRONMENT = {"eem-age": "environment age", "eem-intensity": "environment intensity"}
_FIELDS = {"rho", "rho_pm", "severity", "repairable", "decay", *_SWITCHING["markov-switching"], "p"}


def _keys(action: str) -> dict[str, tuple[str, ...]]:
    """The numbers that each effect takes."""
    ending = "_pm" if action == "pm" else ""
    keys = {name: tuple(key + ending for key in effect.keys) for name, effect in EFFECTS.items()}
    return keys | (dict.fromkeys(_ENVIRONMENT, ("rho_pm", "severity")) if ending else _SWITCHING)


def repair_names() -> list[str]:
    return [*EFFECTS, *_SWITCHING]


def pm_names() -> list[str]:
    return [*EFFECTS, *_ENVIRONMENT]


def further_parameters() -> dict[str, Range]:
    """Those of registered effects for which `Component` has no field, with their ranges."""
    return {
        parameter.name + ending: parameter.range
        for effect in EFFECTS.values()
        for parameter in effect.parameters
        for ending in ("", "_pm")
        if parameter.name + ending not in _FIELDS
    }


def _checked_parameters(key: str, values: Any) -> dict[str, Uncertain]:
    ranges = further_parameters()
    known_keys(mapping(key, values), ranges, f"key of {key}")
    return {name: uncertain_number(name, value, ranges[name]) for name, value in values.items()}


PARAMETERS = Custom(_checked_parameters, {"type": "object"})


def given(component: Any, key: str) -> Any:
    return (component.effect_parameters or {}).get(key, getattr(component, key, None))


def names(component: Any) -> tuple[str | None, str | None]:
    """The effects asked for. A rho alone means kijima1."""
    repair = component.repair or ("kijima1" if component.rho is not None else None)
    return repair, component.pm or ("kijima1" if component.rho_pm is not None else None)


def unused_by(changes: Mapping[str, Any]) -> list[str]:
    """The numbers that a newly named `repair` or `pm` does not take."""
    return [
        number
        for key, needs in (("repair", _keys("repair")), ("pm", _keys("pm")))
        if isinstance(name := changes.get(key), str)
        for numbers in needs.values()
        for number in numbers
        if number not in needs.get(name, ())
    ]


def check_effects(component: Any) -> None:
    """Refuse effects that lack a number, and numbers that no effect uses."""
    repair, pm = names(component)
    for key, name, needs in (("repair", repair, _keys("repair")), ("pm", pm, _keys("pm"))):
        needed = () if name is None else needs[name]
        for number in dict.fromkeys(number for keys in needs.values() for number in keys):
            if number in needed and given(component, number) is None:
                raise InputError(f"{key} = {name!r} needs {number}. Add it.")
            if number not in needed and given(component, number) is not None:
                users = " or ".join(other for other, keys in needs.items() if number in keys)
                raise InputError(f"{number} belongs to {key} = {users}. Set {key}, or remove it.")
    plain = [name if name in EFFECTS else "minimal" for name in (repair, pm)]
    effects.check_mix(*(EFFECTS[name] for name in plain))
    if component.memory is not None:
        effects.check_takes_memory("memory", *plain)


def with_effects(
    component: Any, process: FailureProcess, number: Callable[[str], Numbers]
) -> FailureProcess:
    """The process with the component's own effects in place of any others."""
    repair, pm = names(component)
    if repair and process.repair_fitted:
        raise InputError("its fit already says what a repair does. Remove repair and its numbers.")
    modes = list(process.wears)
    if pm and any(mode.changes_speed and not mode.repair.speedup for mode in modes):
        raise InputError(
            "the PM of its fit changes the speed of ageing, which no other PM can take over. "
            "Remove pm and its numbers."
        )
    if repair in _SWITCHING:
        probabilities = [number(key) for key in _SWITCHING[repair]]
        modes = [
            replace(
                mode,
                repair=SWITCHING,
                p_after_perfect=probabilities[0],
                p_after_minimal=probabilities[-1],
            )
            for mode in modes
        ]
    elif repair:
        effect = _drawn(repair, "", component.memory, number)
        modes = [replace(mode, repair=effect) for mode in modes]
    if pm in _ENVIRONMENT:
        removal = {"": Effect(_ENVIRONMENT[pm], older=number("rho_pm"))}
        modes = [replace(mode, pm=removal, severity=number("severity")) for mode in modes]
    elif pm:
        effect = _drawn(pm, "_pm", component.memory, number)
        modes = [replace(mode, pm={"": effect}) for mode in modes]
    for mode in modes if repair or pm else ():
        _check_mix(mode)
    return replace(process, wears=modes)


def _drawn(
    name: str, ending: str, memory: float | None, number: Callable[[str], Numbers]
) -> Effect:
    effect = effects.effect_named(name, memory)
    return effect.at({key: number(key + ending) for key in effect.keys})


def _check_mix(mode: FailureMode) -> None:
    kinds = {effect.kind for effect in mode.effects} - {"minimal", "renewal"}
    if len(kinds) > 1 and not kinds <= {"age", "switching"}:
        raise InputError(
            f"effects on {' and on '.join(sorted(kinds))} cannot be mixed. Make repair or pm "
            "minimal or renewal, or give both one kind of effect."
        )
    if any("intensity" in kind for kind in kinds) and not mode.law.never_falls:
        raise InputError(
            "an effect on intensity needs a hazard that never falls. Give an exponential "
            "life, or a Weibull or gamma life whose shape is at least 1 in every draw."
        )
