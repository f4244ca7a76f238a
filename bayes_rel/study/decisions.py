"""A study's [decisions.NAME] tables, as policies."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from bayes_rel.core.arguments import NEVER, build, choice, keywords, known_keys, texts
from bayes_rel.core.errors import InputError, located
from bayes_rel.decisions.inspection import InspectionInterval
from bayes_rel.decisions.nth_failure import ReplaceAtNthFailure
from bayes_rel.decisions.pm_interval import PMInterval
from bayes_rel.decisions.policy import Policy
from bayes_rel.decisions.replacement import AgeReplacement, PeriodicReplacement
from bayes_rel.decisions.spares import Spares
from bayes_rel.decisions.sweep import Sweep
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.recurrent.service import units_in_service
from bayes_rel.study.document import Document
from bayes_rel.study.elements import Elements
from bayes_rel.study.fits import FitPlan
from bayes_rel.system.nodes.component import Component
from bayes_rel.system.nodes.overhaul import TRIGGERS
from bayes_rel.system.nodes.stored import StoredUnit
from bayes_rel.system.system import System

POLICIES: dict[str, Any] = {
    policy.name: policy
    for policy in (
        ReplaceAtNthFailure,
        AgeReplacement,
        PeriodicReplacement,
        PMInterval,
        InspectionInterval,
        Spares,
        Sweep,
    )
}


def policies_of(
    document: Document, elements: Elements, fits: Mapping[str, Fit], refit: Callable[[FitPlan], Fit]
) -> dict[str, Policy]:
    """`refit` makes the fit that a sweep over a fit's key asks for."""
    policies: dict[str, Policy] = {}
    for name, table in document.named("decisions").items():
        with located(f"decisions.{name}"):
            if "policy" not in table:
                raise InputError(f"the key 'policy' is missing. Add one of: {', '.join(POLICIES)}.")
            policy = POLICIES[choice("policy", table.pop("policy"), POLICIES)]
            if policy is Sweep:
                policies[name] = _sweep(table, document, fits, refit)
                continue
            if "horizon" in keywords(policy) and "horizon" in document.table("simulation"):
                table.setdefault("horizon", document.table("simulation")["horizon"])
            policies[name] = build(policy, _resolved(policy, table, elements, fits))
    return policies


def subjects_of(document: Document) -> set[str]:
    """The names of the things that decisions are about."""
    tables = document.named("decisions").values()
    named = (
        table.get(key, []) for table in tables for key in ("component", "components", "storage")
    )
    return {name for names in named for name in texts("component", names)}


def _resolved(
    policy: Any, table: dict[str, Any], elements: Elements, fits: Mapping[str, Fit]
) -> dict[str, Any]:
    """The table with names replaced by the things named."""
    stores = {
        name: element for name, element in elements.named.items() if isinstance(element, StoredUnit)
    }
    if policy is Spares:
        known_keys(table, [*keywords(Spares), "component", "fit", *["pm_every"] * ("fit" in table)])
        if len(fleets := {"component", "components", "fit"} & set(table)) != 1:
            raise InputError("spares needs one of component, components and fit. Give exactly one.")
        key = fleets.pop()
        names = texts(key, table.pop(key))
        if key == "fit":
            pm_every = table.pop("pm_every", None)
            each = (_fleet(fits[choice("fit", name, fits)], pm_every) for name in names)
            return table | {"components": [unit for fleet in each for unit in fleet]}
        return table | {"components": elements.components_named(names)}
    for key, named in (("component", elements.components), ("storage", stores), ("fit", fits)):
        if key in table and key in keywords(policy):
            table[key] = named[choice(key, table[key], named)]
    return table


def _fleet(fit: Fit, pm_every: float | str | None) -> list[Component]:
    """Every unit of a fit's records that is in service, as it stands today."""
    if "unit" not in fit.records.columns:
        raise InputError("this fit's records name no units. Give a component and units instead.")
    units = units_in_service(fit.records)
    return [Component(unit, fit, unit=unit, pm_every=pm_every) for unit in units]


def _sweep(
    table: dict[str, Any],
    document: Document,
    fits: Mapping[str, Fit],
    refit: Callable[[FitPlan], Fit],
) -> Sweep:
    if "key" not in table:
        raise InputError("the key 'key' is missing. Add one, such as \"components.pump.pm_every\".")
    paths = {key: _path_to(key, document.tables) for key in texts("key", table["key"])}
    is_single = isinstance(table["key"], str)
    if not is_single:
        table = table | {
            key: _by_key(key, table[key], paths) for key in ("values", "current") if key in table
        }
        del table["key"]
    if "current" not in table:
        present = {key: _value_at(document.tables, path) for key, path in paths.items()}
        current = present[table["key"]] if is_single else present
        # Without its own cost, present practice can be weighed only if it is among the values.
        is_priced = "costs" not in table or (
            is_single and isinstance(table.get("values"), list) and current in table["values"]
        )
        table = table | ({"current": current} if None not in present.values() and is_priced else {})

    def changed_to(value: Any) -> Document:
        changed = document
        for key, path in paths.items():
            changed = _with(changed, path, value if is_single else value[key])
        return changed

    def system(value: Any) -> System:
        changed, refitted = changed_to(value), dict(fits)
        for name in {path[1] for path in paths.values() if path[0] == "fits"}:
            with located(f"fits.{name}"):
                refitted[name] = refit(FitPlan.read(changed.named("fits")[name], changed))
        if (built := Elements(changed, refitted).system) is None:
            raise InputError("a sweep needs a system. Add [gates] and [simulation].")
        return built

    return build(
        Sweep, table, system=system, simulation=lambda value: changed_to(value).table("simulation")
    )


def _by_key(name: str, given: Any, keys: Collection[str]) -> dict[str, Any]:
    if not isinstance(given, list) or len(given) != len(keys):
        raise InputError(f"key lists {len(keys)} keys, so {name} must list one entry for each.")
    return dict(zip(keys, given, strict=True))


def _value_at(tables: Any, path: list[str]) -> Any:
    """What the study itself has there, or None."""
    for step in path[:-1]:
        tables = tables[step]
    return tables.get(path[-1])


def _path_to(key: str, tables: Mapping[str, Any]) -> list[str]:
    """A dotted key's steps. All but the last must exist, and a name may itself hold dots."""
    path: list[str] = []
    inner: Any = {
        name: table
        for name, table in tables.items()
        if isinstance(table, dict) and name != "decisions"
    }
    while "." in key or not path:
        subtables = [name for name, table in inner.items() if isinstance(table, dict)]
        step = max(
            (name for name in subtables if key.startswith(f"{name}.")), key=len, default=None
        )
        with located("key"):
            path.append(step or choice("table", key.split(".")[0], subtables))
        if step is None:
            raise InputError(f"key names the whole of [{key}]. Name one of its keys.")
        inner, key = inner[step], key[len(step) + 1 :]
    if path == ["simulation"] and key in ("draws", "seed"):
        raise InputError(f"a sweep keeps {key} the same for every value. Choose another key.")
    return [*path, key]


def _with(document: Document, path: list[str], value: Any) -> Document:
    """The study with one key changed. "never" takes the key away."""
    tables = inner = copy.deepcopy(document.tables)
    for step in path[:-1]:
        inner = inner[step]
    if value != NEVER or (path[0], path[-1]) == ("components", "pm_every"):
        inner[path[-1]] = value
    elif path[:-1] == ["overhaul"] and inner.keys() & TRIGGERS == {path[-1]}:
        del tables["overhaul"]
    elif "like" in inner and path[0] == "components":
        inner[path[-1]] = None
    else:
        inner.pop(path[-1], None)
    if value == NEVER and path[-1] == "test_every":
        inner["test_time"] = None
    return replace(document, tables=tables)
