"""A study's components, groups and gates, as the objects of the Python interface."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from bayes_rel.core.arguments import build, choice, known_keys, texts
from bayes_rel.core.distributions import from_table
from bayes_rel.core.errors import InputError, listing, located
from bayes_rel.inference.results.fit import Fit
from bayes_rel.markov.phase_type import PhaseType
from bayes_rel.records.parsing.units import SECONDS, unit_named
from bayes_rel.study.document import COMPONENT_KEYS, Document, time_unit_of
from bayes_rel.system.nodes import gates
from bayes_rel.system.nodes.common_cause import CommonCause
from bayes_rel.system.nodes.component import Component
from bayes_rel.system.nodes.element import Element
from bayes_rel.system.nodes.imported import has_rates, read_open_psa
from bayes_rel.system.nodes.kinds import COUNTED_GATES, GATES, GROUPS
from bayes_rel.system.nodes.network import IN, OUT, Network
from bayes_rel.system.nodes.overhaul import Overhaul
from bayes_rel.system.nodes.parts import SparePool
from bayes_rel.system.nodes.repairs import further_parameters
from bayes_rel.system.system import System

_TIMES = (
    "life",
    "dormant_life",
    "repair_time",
    "pm_time",
    "test_time",
    "time",
    "delay",
    "lead_time",
)


class Elements:
    """Builds everything that a study names, given its fits."""

    def __init__(self, document: Document, fits: Mapping[str, Fit]) -> None:
        self._document, self._fits = document, fits
        self._notes = list(document.notes)
        self.components: dict[str, Component] = {}
        self.named: dict[str, Element] = {}
        self._sections: dict[str, str] = {}

        # A name that stands for several components: a fit's units, or a `group`.
        self.several: dict[str, list[Component]] = {}
        self._pools: dict[str, SparePool] = {}
        for name, table in document.named("spares").items():
            with located(f"spares.{name}"):
                self._pools[name] = build(SparePool, self._resolved(table), name=name)
        self._add_components(document.named("components"))
        for section, kind in GROUPS.items():
            for name, table in document.named(section).items():
                with located(f"{section}.{name}"):
                    self._add(section, name, build(kind, self._resolved(table), name=name))
        self._top: Element | None = None
        if "tree" in document.tables:
            with located("tree"):
                self._add_tree()
        else:
            self._add_gates(document.table("gates"))
        self.system = self._system()

    def _claim(self, section: str, name: str) -> None:
        if (other := self._sections.setdefault(name, section)) != section:
            where = f"as {other}" if " " in other else f"in [{other}]"
            raise InputError(f"the name {name!r} is also used {where}. Rename one.")

    def _add(self, section: str, name: str, element: Element) -> None:
        self._claim(section, name)
        self.named[name] = element

    def _add_components(self, tables: Mapping[str, Mapping[str, Any]]) -> None:
        likes = {name: [table["like"]] if "like" in table else [] for name, table in tables.items()}
        patterns: dict[str, Component] = {}
        for name in _in_order("components", likes, "component", self._document.place_of):
            with located(self._document.place_of(name)):
                patterns[name] = self._component(name, tables[name], patterns)
        for name, table in tables.items():
            with located(self._document.place_of(name)):
                members = [patterns[name]]
                if "units" in table:
                    members = members[0].for_each_unit(
                        None if table["units"] == "all" else table["units"]
                    )
                    self._claim("components", name)
                    self.several[name] = members
                for group in texts("group", table.get("group", [])):
                    self._claim("a component's group", group)
                    self.several.setdefault(group, []).extend(members)
                for component in members:
                    if self.components.setdefault(component.name, component) is not component:
                        raise InputError(
                            f"two components are named {component.name!r}. Rename one."
                        )
                    self._add("components", component.name, component)

    def components_named(self, names: Sequence[Any]) -> list[Component]:
        known = {name: [component] for name, component in self.components.items()} | self.several
        return [
            component for name in names for component in known[choice("component", name, known)]
        ]

    def _fit(self, name: Any) -> Fit:
        return self._fits[choice("fit", name, self._fits)]

    def _resolved(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """The table with the names of fits and components replaced by the things named."""
        resolved = dict(table)
        for key, value in table.items():
            if key == "fit":
                resolved[key] = self._fit(value)
            elif key in _TIMES and isinstance(value, dict) and set(value) == {"fit"}:
                resolved[key] = self._fit(value["fit"])
            elif key in _TIMES and isinstance(value, dict) and value.get("dist") == PhaseType.name:
                with located(key):
                    resolved[key] = _phase_type(
                        {k: setting for k, setting in value.items() if k != "dist"}
                    )
            elif key in ("units", "members") and isinstance(value, list):
                with located(key):
                    resolved[key] = self.components_named(value)
            elif key == "spare" and value is not None:
                if not self._pools:
                    raise InputError(f"there is no pool {value!r}. Add [spares.{value}].")
                resolved[key] = self._pools[choice("pool", value, self._pools)]
        return resolved

    def _component(
        self, name: str, table: Mapping[str, Any], patterns: Mapping[str, Component]
    ) -> Component:
        known_keys(table, [*COMPONENT_KEYS, *further_parameters()])
        settings = self._resolved({k: x for k, x in table.items() if k not in ("units", "group")})
        if "fit" in settings and "life" in settings:
            raise InputError("fit and life both say how the component fails. Keep one.")
        if "fit" in settings:
            settings["life"] = settings.pop("fit")
        if "like" in settings:
            return patterns[settings.pop("like")].like(name, **settings)
        if "life" not in settings:
            raise InputError("nothing says how the component fails. Add fit, life or like.")
        return Component(name, **settings)

    def _add_tree(self) -> None:
        """The gates of Open-PSA files, with the study's elements in place of their namesakes."""
        document, chosen = self._document, self._document.table("gates")
        if set(chosen) - {"top"} or not isinstance(chosen.get("top", ""), str):
            raise InputError(
                'the file gives the gates, so [gates] may hold only top = "NAME". Remove the rest.'
            )
        paths = [document.beside("tree", file) for file in texts("tree", document.tables["tree"])]
        unit = time_unit_of(document, {name: fit.records for name, fit in self._fits.items()})
        is_time = unit_named(unit) in SECONDS
        tree = read_open_psa(*paths, top=chosen.get("top"), time_unit=unit if is_time else None)
        events, loose = set(tree.events), set(self._loose())
        patterns = {table.get("like") for table in document.named("components").values()}
        for name in (name for name in self.named if name in loose - patterns):
            with located(f"{self._sections[name]}.{name}"):
                choice("basic event", name, events)
        self._top = tree._gate(
            {name: element for name, element in self.named.items() if name in events}
        )
        self._notes += tree.warnings
        if not is_time and has_rates(self._top):
            self._notes.append(
                "The Open-PSA file's rates are hourly, so the study's times are taken as hours. "
                'If they are not, give the study a time_unit, such as "days".'
            )

    def _add_gates(self, tables: Mapping[str, Any]) -> None:
        inputs = {}
        for name, table in tables.items():
            with located(f"gates.{name}"):
                inputs[name] = [
                    child
                    for child in _names_in(table)
                    if child in tables and child not in self.named
                ]
        for name in _in_order("gates", inputs, "gate"):
            with located(f"gates.{name}"):
                self._add("gates", name, self._gate(tables[name], name))

    def _gate(self, table: Any, name: str | None = None) -> Element:
        """A gate's table, in which an input is a name or another table."""
        if isinstance(table, str):
            if table in self.several:
                raise InputError(
                    f"{table!r} stands for several components, so it needs a gate around it, such "
                    f'as {{ parallel = ["{table}"] }}.'
                )
            element = self.named[choice("input", table, self.named)]
            return element if name is None else gates.Or(element, name=name)
        kind = next(key for key in table if key != "of")
        if kind == "network":
            return Network(self._links(table[kind]), name)
        inputs = [child for given in table.get("of", table[kind]) for child in self._inputs(given)]
        if kind in GATES:
            return GATES[kind](*inputs, name=name)
        return COUNTED_GATES[kind](table[kind], *inputs, name=name)

    def _inputs(self, given: Any) -> Sequence[Element]:
        is_several = isinstance(given, str) and given in self.several
        return self.several[given] if is_several else [self._gate(given)]

    def _links(self, pairs: list[list[str]]) -> list[tuple[Any, Any]]:
        """A name of several components stands for each of them, side by side."""
        ends = {
            name: [name] if name in (IN, OUT) else self._inputs(name)
            for pair in pairs
            for name in pair
        }
        return [(start, end) for a, b in pairs for start in ends[a] for end in ends[b]]

    def _system(self) -> System | None:
        document, causes, overhaul = self._document, [], None
        for name, table in document.named("common_cause").items():
            with located(f"common_cause.{name}"):
                causes.append(build(CommonCause, self._resolved(table), name=name))
        if "overhaul" in document.tables:
            with located("overhaul"):
                overhaul = build(Overhaul, self._resolved(document.table("overhaul")))
        if self._top is not None:
            return System(self._top, common_cause=causes, overhaul=overhaul)
        # A study of one component, or of one group, needs no gates.
        loose = self._loose()
        wanted = (
            document.table("gates")
            or ("horizon" in document.table("simulation") and len(loose) == 1)
            or (loose and "simulation" in document.tables and not document.table("decisions"))
            or causes
            or overhaul
        )
        if not wanted:
            return None
        if "top" not in self.named and (len(loose) != 1 or document.table("gates")):
            raise InputError(
                "gates: there is no gate named top, the event that the system is down. Add one, "
                'such as top = { or = ["a", "b"] }.'
            )
        top = self.named["top" if "top" in self.named else loose[0]]
        return System(top, common_cause=causes, overhaul=overhaul)

    def _loose(self) -> list[str]:
        """What no gate or group holds."""
        held = {child for element in self.named.values() for child in element._children}
        return [name for name, element in self.named.items() if element not in held]

    def notes(self, used_elsewhere: Collection[str]) -> list[str]:
        if self.system is None:
            return self._notes
        patterns = {table.get("like") for table in self._document.named("components").values()}
        patterns |= {
            component.name for name in used_elsewhere for component in self.several.get(name, ())
        }
        used = {*self.system._graph.nodes, *self.system.components}
        unused = [
            name
            for name, element in self.named.items()
            if element not in used and name not in {*patterns, *used_elsewhere}
        ]
        unused += [
            f"spares.{name}" for name, pool in self._pools.items() if pool not in self.system.pools
        ]
        if not unused:
            return self._notes
        return [
            *self._notes,
            f"Not under the top gate, and so no part of the system: {listing(unused)}.",
        ]


def _phase_type(table: dict[str, Any]) -> PhaseType:
    if "approximating" in table:
        life = from_table("approximating", table.pop("approximating"))
        return build(PhaseType.approximating, table, life=life)
    return build(PhaseType, table)


def _names_in(gate: Any) -> list[str]:
    """Check a gate's form, and list the names that it refers to."""
    if isinstance(gate, str):
        return [gate]
    example = 'Write it like { or = ["a", "b"] } or { atleast = 2, of = ["a", "b", "c"] }.'
    if not isinstance(gate, dict):
        raise InputError(f"{gate!r} is neither a name nor a gate. {example}")
    known_keys(gate, [*GATES, *COUNTED_GATES, "network", "of"])
    kinds = [key for key in gate if key != "of"]
    if len(kinds) != 1 or ("of" in gate) != (kinds[0] in COUNTED_GATES):
        raise InputError(f"a gate has exactly one kind. {example}")
    inputs = gate.get("of", gate[kinds[0]])
    if not isinstance(inputs, list):
        raise InputError(f"a gate's inputs are a list. {example}")
    if kinds[0] != "network":
        return [name for child in inputs for name in _names_in(child)]
    for link in inputs:
        if not isinstance(link, list) or [type(end) for end in link] != [str, str]:
            raise InputError(
                f'the link {link!r} is not a pair of names. Write it like ["in", "a"].'
            )
    return [name for link in inputs for name in link if name not in (IN, OUT)]


def _in_order(
    section: str, needs: Mapping[str, Any], what: str, place_of: Callable[[str], str] | None = None
) -> list[str]:
    """The names, each after those that it refers to."""
    for name, others in needs.items():
        with located(place_of(name) if place_of else f"{section}.{name}"):
            for other in texts("like", others):
                choice(what, other, needs)
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " → ".join(reversed(error.args[1]))
        raise InputError(f"{section}: there is a cycle, {circle}. Break it.") from None
