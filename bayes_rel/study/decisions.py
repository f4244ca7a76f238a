"""A study's [decisions.NAME] tables, as policies."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping
from typing import Any

from bayes_rel.core.arguments import NEVER, build, texts
from bayes_rel.core.errors import InputError, located
from bayes_rel.core.rules import keys_of
from bayes_rel.decisions.policy import Policy
from bayes_rel.decisions.spares import Spares
from bayes_rel.decisions.sweep import Sweep
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.recurrent.service import units_in_service
from bayes_rel.spec.keys import POLICIES, kind_of
from bayes_rel.spec.mistakes import FollowsError
from bayes_rel.spec.references import as_names, path_to
from bayes_rel.study.document import Document
from bayes_rel.study.elements import Elements
from bayes_rel.study.fits import FitPlan, plan_of
from bayes_rel.study.plant import lives_of
from bayes_rel.system.nodes.component import Component
from bayes_rel.system.nodes.overhaul import TRIGGERS
from bayes_rel.system.system import System


def policies_of(
    document: Document, elements: Elements, fits: Mapping[str, Fit], refit: Callable[[FitPlan], Fit]
) -> dict[str, Policy]:
    """Those that can be made. `refit` makes the fit that a sweep over a fit's key asks for."""
    mistakes = document.mistakes

    def policy_of(name: str, given: Mapping[str, Any]) -> Policy:
        table = {key: value for key, value in given.items() if key != "policy"}
        policy = POLICIES.get(kind_of("decisions", given) or "")
        keys = as_names(table.get("key")) if policy is Sweep and not mistakes.doubtful else []
        paths = {key: path_to(key, document.tables) for key in keys}
        if policy is None or mistakes.touch("decisions", name):
            raise FollowsError
        if policy is Sweep:
            if any(mistake.path[0] not in ("decisions", "predictions") for mistake in mistakes):
                raise FollowsError
            return _sweep(table, paths, document, fits, refit)
        if "horizon" in keys_of(policy) and "horizon" not in table:
            if mistakes.touch("simulation", "horizon") or (
                "simulation" not in document.tables and mistakes.touch("simulation")
            ):
                raise FollowsError
            table |= {key: x for key, x in document.table("simulation").items() if key == "horizon"}
        return build(policy, _resolved(policy, table, elements))

    made = {
        name: mistakes.attempt(("decisions", name), table, policy_of, name, table)
        for name, table in document.named("decisions").items()
    }
    return {name: policy for name, policy in made.items() if policy is not None}


def subjects_of(document: Document) -> set[str]:
    """The names of the things that decisions are about."""
    tables = document.named("decisions").values()
    named = (
        table.get(key, []) for table in tables for key in ("component", "components", "storage")
    )
    return {name for names in named for name in texts("component", names)}


def _resolved(policy: Any, table: dict[str, Any], elements: Elements) -> dict[str, Any]:
    """The table with names replaced by the things named."""
    if policy is not Spares:
        return elements.resolved(policy, table)
    if len(fleets := {"component", "components", "fit"} & set(table)) != 1:
        raise InputError("spares needs one of component, components and fit. Give exactly one.")
    key = fleets.pop()
    names, pm_every = texts(key, table.pop(key)), table.pop("pm_every", None)
    if key == "fit":
        units = [unit for name in names for unit in _fleet(elements.fit(name), pm_every)]
        return table | {"components": units}
    if pm_every is not None:
        raise InputError("pm_every has no effect without fit. Give it to the components instead.")
    return table | {"components": elements.sound(elements.components_named(names))}


def _fleet(fit: Fit, pm_every: float | str | None) -> list[Component]:
    """Every unit of a fit's records that is in service, as it stands today."""
    if "unit" not in fit.records.columns:
        raise InputError("this fit's records name no units. Give a component and units instead.")
    units = units_in_service(fit.records)
    return [Component(unit, fit, unit=unit, pm_every=pm_every) for unit in units]


def _sweep(
    table: dict[str, Any],
    paths: Mapping[str, list[str]],
    document: Document,
    fits: Mapping[str, Fit],
    refit: Callable[[FitPlan], Fit],
) -> Sweep:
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

    def changed_to(value: Any) -> dict[str, Any]:
        changed = document.tables
        for key, path in paths.items():
            changed = _with(changed, path, value if is_single else value[key])
        return changed

    def system(value: Any) -> System:
        changed, refitted = document.with_tables(changed_to(value)), dict(fits)
        plans = {
            name: plan_of(changed, name)
            for name in {path[1] for path in paths.values() if path[0] == "fits"}
        }
        changed.mistakes.refuse()
        for name, plan in plans.items():
            assert plan is not None
            with located(f"fits.{name}"):
                refitted[name] = refit(plan)
        built = Elements(changed, refitted).system
        changed.mistakes.refuse()
        if built is None:
            raise InputError("a sweep needs a system. Add [gates] and [simulation].")
        return built

    def simulation(value: Any) -> dict[str, Any]:
        given = changed_to(value).get("simulation", {})
        if "conditions" not in {*given, *document.tables}:
            return dict(given)
        return document.with_conditions(given, lives_of(system(value)))

    return build(
        Sweep,
        table,
        system=system,
        simulation=simulation,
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


def _with(study: dict[str, Any], path: list[str], value: Any) -> dict[str, Any]:
    """The study with one key changed. "never" takes the key away."""
    tables = inner = copy.deepcopy(study)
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
    return tables
