"""A study's [decisions.NAME] tables, as policies."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from bayes_rel.core.arguments import build, texts
from bayes_rel.core.errors import InputError
from bayes_rel.core.rules import keys_of
from bayes_rel.decisions.decision import Decision
from bayes_rel.decisions.policy import Policy
from bayes_rel.decisions.portfolio import FIXED, Portfolio
from bayes_rel.decisions.spares import Spares
from bayes_rel.decisions.sweep import Sweep
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.recurrent.service import units_in_service
from bayes_rel.spec.keys import POLICIES, kind_of
from bayes_rel.spec.mistakes import FollowsError
from bayes_rel.spec.references import as_names, path_to
from bayes_rel.study.document import Document
from bayes_rel.study.elements import Elements
from bayes_rel.study.scenarios import is_plant_sound, portfolio_of, study_portfolio
from bayes_rel.study.variants import Changes, Variants
from bayes_rel.study.wording import advice_of
from bayes_rel.system.nodes.component import Component


def policies_of(variants: Variants, elements: Elements) -> dict[str, Policy]:
    """Those that can be made."""
    document = variants.document
    mistakes = document.mistakes

    def policy_of(name: str, given: Mapping[str, Any]) -> Policy:
        table = {key: value for key, value in given.items() if key != "policy"}
        policy = POLICIES.get(kind_of("decisions", given) or "")
        keys = as_names(table.get("key")) if policy is Sweep and not mistakes.doubtful else []
        paths = {key: path_to(key, document.tables) for key in keys}
        if policy is None or mistakes.touch("decisions", name):
            raise FollowsError
        if policy in (Sweep, Portfolio) and not is_plant_sound(mistakes):
            raise FollowsError
        if policy is Sweep:
            return _sweep(table, paths, variants)
        if policy is Portfolio:
            if mistakes.touch("scenarios"):
                raise FollowsError
            return study_portfolio(variants, **table)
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


def best_of_sweeps(variants: Variants, decisions: Mapping[str, Decision]) -> Portfolio | None:
    """Their advice as scenarios, if several save on the study's own costs."""
    changes, tables = {}, variants.document.named("decisions")
    for name, decision in decisions.items():
        table, sweep = tables[name], decision.policy
        is_plain = table.keys().isdisjoint(("costs", "failure_cost", "downtime_cost", "current"))
        if not (isinstance(sweep, Sweep) and is_plain and decision.saving):
            continue
        paths = {key: path_to(key, variants.document.tables) for key in as_names(table["key"])}
        of_the_run = any(path[0] == "simulation" and path[1] in FIXED for path in paths.values())
        is_money = (sweep.objective, sweep.criterion) == ("cost", "mean")
        if is_money and decision.saving.mean > 0 and not of_the_run:
            changes[name] = _changes(paths, decision.best, isinstance(table["key"], str))
    advice = {name: decisions[name].advice or name for name in changes}
    capital = dict.fromkeys(changes, 0)
    return portfolio_of(variants, changes, capital, advice=advice) if len(changes) > 1 else None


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


def _sweep(table: dict[str, Any], paths: Mapping[str, list[str]], variants: Variants) -> Sweep:
    is_single = isinstance(table["key"], str)
    if not is_single:
        table = table | {
            key: _by_key(key, table[key], paths) for key in ("values", "current") if key in table
        }
        del table["key"]
    if "current" not in table:
        values = {table["key"]: table["values"]} if is_single else table["values"]
        present = {key: variants.present(path, values[key]) for key, path in paths.items()}
        current = present[table["key"]] if is_single else present
        # Without its own cost, present practice can be weighed only if it is among the values.
        is_priced = "costs" not in table or (
            is_single and isinstance(table.get("values"), list) and current in table["values"]
        )
        table = table | ({"current": current} if None not in present.values() and is_priced else {})

    return build(
        Sweep,
        table,
        system=lambda value: variants.system(_changes(paths, value, is_single)),
        simulation=lambda value: variants.simulation(_changes(paths, value, is_single)),
        advice=lambda value: advice_of(variants, _changes(paths, value, is_single)),
    )


def _changes(paths: Mapping[str, list[str]], value: Any, is_single: bool) -> Changes:
    return [(path, value if is_single else value[key]) for key, path in paths.items()]


def _by_key(name: str, given: Any, keys: Collection[str]) -> dict[str, Any]:
    if not isinstance(given, list) or len(given) != len(keys):
        raise InputError(f"key lists {len(keys)} keys, so {name} must list one entry for each.")
    return dict(zip(keys, given, strict=True))
