"""Changes to a study's keys, as instructions to someone who has not seen the study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayes_rel.core.arguments import NEVER
from bayes_rel.core.errors import and_listing
from bayes_rel.decisions.scores import option_text
from bayes_rel.spec.keys import SINGLE_SECTIONS
from bayes_rel.study.variants import NOT_INHERITED, Changes, Variants

_PM = "preventive maintenance (PM)"
# By key: with a plain value, and with "never". Any other key is named as it is.
_PHRASES = {
    "pm_every": (f"do {_PM} on {{name}} every {{time}}", f"do no {_PM} on {{name}}"),
    "pm_after_failures": (f"do {_PM} on {{name}} at failure number {{value}}", None),
    "pm_with_outage": (
        "bring the PM of {name} forward into outages once {value} of its interval has passed",
        "keep the PM of {name} to its interval",
    ),
    "test_every": ("test {name} every {time}", "never test {name}"),
    "inspect_every": ("inspect {name} every {time}", "never inspect {name}"),
    "replace_at_failure": ("replace {name} at failure number {value}", "keep repairing {name}"),
    "repair_time": ("repair {name} in {time}", "never repair {name}"),
    "time": ("let {name} take {time}", None),
    "pm_time": ("do the PM of {name} in {time}", None),
    "delay": ("begin repairs of {name} after {time}", "begin repairs of {name} without delay"),
    "spare": ("repair {name} with spares from {value}", None),
    "stock": ("keep {value} {name} spare{s} in stock", None),
    "lead_time": ("have {name} spares delivered in {time}", None),
    "crews": ("have {value} repair crew{s}", "have a crew for every repair"),
    "units": ("make {name} up of {value}", None),
    "parallel": ("make {name} up of {value} in parallel", None),
    "series": ("make {name} up of {value} in series", None),
    "every": ("overhaul the plant after every {time} of running", "do no overhaul by running time"),
    "calendar_every": ("shut the plant down every {time}", "plan no regular shutdowns"),
}
_WHOLES = {"overhaul": "the overhaul", "simulation": "the plant"}


def advice_of(variants: Variants, changes: Changes) -> str:
    tables = variants.tables(changes)
    return and_listing(_change(path, x, tables, variants.time_unit) for path, x in changes)


def _change(path: list[str], value: Any, tables: Mapping[str, Any], time_unit: str) -> str:
    section, *keys = path
    if section == "gates" and len(keys) == 1 and isinstance(value, Mapping) and len(value) == 1:
        keys, value = [*keys, *value], next(iter(value.values()))
    name = _WHOLES[section] if section in SINGLE_SECTIONS else keys.pop(0)
    if not keys:
        return f"do without {name}" if value == NEVER else _whole(section, name, value)
    if section == "components" and keys[0] not in NOT_INHERITED:
        name = and_listing(_with_heirs(name, keys[0], tables[section]))
    is_phrased = len(keys) == 1 and section != "fits" and not isinstance(value, Mapping)
    is_phrased &= (section, keys[0]) != ("components", "units")
    usual, never = _PHRASES.get(keys[0], (None, None)) if is_phrased else (None, None)
    text = _value(value)
    if phrase := never if value == NEVER else usual:
        time = f"{text} {time_unit}".rstrip()
        return phrase.format(name=name, value=text, time=time, s="s" * (value != 1))
    owner = f"the fit {name}" if section == "fits" else name
    setting = " of ".join([*(f"the {_label(key)}" for key in reversed(keys)), owner])
    return f"do without {setting}" if value == NEVER else f"change {setting} to {text}"


def _whole(section: str, name: str, table: Any) -> str:
    if section == "components" and isinstance(table, Mapping) and set(table) == {"like"}:
        return f"install {name} (like {table['like']})"
    return f"{'install' if section == 'components' else 'set up'} {name} ({_value(table)})"


def _with_heirs(name: str, key: str, components: Mapping[str, Any]) -> list[str]:
    """A change also reaches the components that are `like` this one and lack that key."""
    names = [name]
    for model in names:
        names += [
            other
            for other, table in components.items()
            if table.get("like") == model and key not in table and other not in names
        ]
    return names


def _label(key: str) -> str:
    return " ".join("PM" if word == "pm" else word for word in key.split("_"))


def _value(value: Any) -> str:
    match value:
        case {"dist": name, **parameters}:
            return f"{name} ({_value(parameters)})"
        case Mapping():
            return ", ".join(f"{_label(key)} {_value(x)}" for key, x in value.items())
        case list():
            return and_listing(map(_value, value)) if value else "nothing"
        case bool():
            return "yes" if value else "no"
    return option_text(float(value) if isinstance(value, int) else value)
