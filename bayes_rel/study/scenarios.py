"""A study's [scenarios.NAME] tables, as a portfolio."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from bayes_rel.core.errors import InputError, located
from bayes_rel.decisions.portfolio import Chosen, Portfolio
from bayes_rel.decisions.variants import one_draw
from bayes_rel.spec.keys import NAMED_SECTIONS, QUESTIONS, SINGLE_SECTIONS
from bayes_rel.spec.mistakes import Mistakes
from bayes_rel.spec.references import path_to
from bayes_rel.study.variants import Changes, Variants, clash
from bayes_rel.study.wording import advice_of
from bayes_rel.system.system import System


def portfolio_of(
    variants: Variants,
    changes: Mapping[str, Changes],
    capital: Mapping[str, float],
    alternatives: Sequence[Sequence[str]] = (),
    **keys: Any,
) -> Portfolio:
    """Scenarios that set one key to different values are alternatives."""

    def of(names: list[str]) -> Changes:
        return [change for name in names for change in changes[name]]

    clashes = [(a, b) for a, b in combinations(changes, 2) if clash(changes[a], changes[b])]
    return Portfolio(
        lambda names: variants.system(of(names)),
        capital,
        simulation=lambda names: variants.simulation(of(names)),
        alternatives=[*alternatives, *clashes],
        **keys,
    )


def study_portfolio(variants: Variants, **keys: Any) -> Portfolio:
    """Of all the study's scenarios, with the keys of a decision."""
    tables = variants.document.named("scenarios")
    if not tables:
        raise InputError("a portfolio needs scenarios to choose among. Add [scenarios.NAME].")
    changes = {name: _changes(variants, table) for name, table in tables.items()}
    capital = {name: table.get("capital", 0.0) for name, table in tables.items()}
    advice = {
        name: x.get("advice") or advice_of(variants, changes[name]) for name, x in tables.items()
    }
    return portfolio_of(variants, changes, capital, advice=advice, **keys)


def _changes(variants: Variants, table: Mapping[str, Any]) -> Changes:
    changes: list[tuple[list[str], Any]] = []
    if not table["set"]:
        raise InputError("set is empty, so the scenario changes nothing. Give it a key.")
    for key, value in table["set"].items():
        if "." not in key:
            raise InputError(
                f'set: {key!r} is no dotted key. Quote it whole, as in "components.pump.age".'
            )
        # A key may lie within a table that the one before it added, or begin a new section.
        sections: dict[str, Any] = {name: {} for name in (*NAMED_SECTIONS, *SINGLE_SECTIONS)}
        changes.append((path_to(key, sections | variants.tables(changes), "set"), value))
    return changes


def check_scenarios(variants: Variants) -> set[str]:
    """Add their mistakes to the study's, and give the names of all that their systems use."""
    mistakes, tables = variants.document.mistakes, variants.document.named("scenarios")
    used: set[str] = set()
    if not tables or not is_plant_sound(mistakes):
        return used
    try:
        _checked(variants, [], Chosen())
    except InputError as error:
        mistakes.add(("scenarios",), str(error))
        return used

    def check(table: Mapping[str, Any]) -> System:
        changes = _changes(variants, table)
        with located("set"):
            return _checked(variants, changes, Chosen(["alone"]))

    for name, table in tables.items():
        path = ("scenarios", name)
        if not mistakes.touch(*path) and (system := mistakes.attempt(path, table, check, table)):
            used |= {thing.name or "" for thing in (*system._graph.nodes, *system.components)}
            used |= {f"spares.{pool.name}" for pool in system.pools}
    return used


def is_plant_sound(mistakes: Mistakes) -> bool:
    return all(mistake.path[0] in QUESTIONS for mistake in mistakes)


def _checked(variants: Variants, changes: Changes, names: Chosen) -> System:
    system, settings = portfolio_of(variants, {"alone": changes}, {"alone": 0})._variant(names)
    one_draw(system, settings)
    return system
