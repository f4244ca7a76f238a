"""The definitions in a model's files, resolved into formulas over basic events."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from itertools import count
from typing import Any, NamedTuple

from bayes_rel.arguments import suggestion
from bayes_rel.errors import listing
from bayes_rel.fault_trees.logic import Formula, at_least
from bayes_rel.fault_trees.open_psa import common_cause, expressions, units
from bayes_rel.fault_trees.open_psa.expressions import Expression
from bayes_rel.fault_trees.open_psa.includes import Files
from bayes_rel.fault_trees.open_psa.markup import ROOT, Tag
from bayes_rel.files import PathLike

MOST_DEFINITIONS = 200_000
_EVENTS = ("gate", "basic-event", "house-event")
_REFERENCES = (*_EVENTS, "event", "parameter")
_DEFINED = {f"define-{kind}": kind for kind in (*_EVENTS, "parameter")}
_CONTAINERS = ("define-fault-tree", "define-component")
# What stands beside the fault trees and leaves them as they are, by its name in a warning.
_BESIDE = {
    f"define-{kind}": kind.replace("-", " ")
    for kind in (
        *("event-tree", "initiating-event", "initiating-event-group", "rule"),
        *("consequence", "consequence-group", "alignment", "mission"),
        *("extern-library", "extern-function"),
    )
}
_CONNECTIVES = ("and", "or", "not", "nand", "nor", "xor", "iff", "imply", "atleast", "cardinality")


@dataclass(frozen=True, eq=False, repr=False)
class BasicEvent:
    """Its probability is `expression`, times `fraction` if it comes from a common-cause group.

    With a `frequency_unit`, in which it is shown, that is an hourly frequency instead.
    """

    name: str
    tag: Tag
    expression: Expression | None
    frequency_unit: str = ""
    fraction: Expression | None = None


class _Definition(NamedTuple):
    """`name` is the plain name of what is public, and the dotted path of what is private."""

    kind: str
    name: str
    tag: Tag
    scope: tuple[str, ...]


class Model:
    """`gates` holds every gate by name, and `tops` names those that no other gate uses.

    `files` holds the files' names by their SHA-256, and `warnings` says what was not taken as it
    stands.
    """

    def __init__(self, paths: Sequence[PathLike]) -> None:
        self._definitions: list[_Definition] = []
        self._paths: dict[tuple[bool, str], _Definition] = {}
        self._public: dict[tuple[bool, str], _Definition] = {}
        self._members: dict[_Definition, list[_Definition]] = {}
        self._built: dict[_Definition, Any] = {}
        self._collected: set[tuple[Tag, tuple[str, ...]]] = set()
        self._passed_over: list[Tag] = []
        self._normalised: list[str] = []
        self._references: dict[_Definition, list[Tag]] = {}
        files = Files(paths)
        self.files = files.digests
        self._collect(files.roots, (), private=False)

        needs = {one: list(self._needs(one)) for one in self._definitions}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            names = listing((one.name for one in circle), most=20).replace(", ", " → ")
            raise circle[0].tag.error(f"there is a cycle, {names}. Break it.") from None
        for one in order:
            self._build(one)
        used = {other for others in needs.values() for other in others}
        gates = [one for one in self._definitions if one.kind == "gate"]
        self.gates: dict[str, Formula] = {one.name: self._built[one] for one in gates}
        self.tops = [one.name for one in gates if one not in used]
        self.places = {one.name: one.tag for one in gates}
        self.warnings = (*_omissions(self._passed_over), *_normalisations(self._normalised))

    def _collect(self, tags: Sequence[Tag], scope: tuple[str, ...], private: bool) -> None:
        for tag in tags:
            # Several files may each include one file of common data.
            if (tag, scope) in self._collected:
                continue
            self._collected.add((tag, scope))
            role = tag.attributes.get("role", "private" if private else "public")
            if role not in ("private", "public"):
                raise tag.error(f"role must be private or public, not {role!r}. Correct it.")
            hidden = role == "private"
            if tag.kind in _CONTAINERS:
                self._collect(tag.children, (*scope, tag["name"]), hidden)
            elif tag.kind in (ROOT, "model-data"):
                self._collect(tag.children, scope, private)
            elif tag.kind in _BESIDE:
                self._passed_over.append(tag)
            elif tag.kind in _DEFINED:
                self._define(_DEFINED[tag.kind], tag, scope, hidden)
            elif tag.kind == "define-CCF-group":
                group = _Definition("group", tag["name"], tag, scope)
                members = common_cause.part_of(tag, "members").holding()
                self._members[group] = [self._define("member", m, scope, hidden) for m in members]
                self._definitions.append(group)
            elif tag.kind == "define-substitution":
                raise tag.error(
                    f"<{tag.kind}> is not supported, and the tree's results would differ without "
                    "it. Write the rule into the gates, or remove it."
                )
            else:
                raise tag.error(
                    f"<{tag.kind}> is not supported: only fault trees, their events, parameters "
                    "and common-cause groups are read. Remove it."
                )

    def _define(self, kind: str, tag: Tag, scope: tuple[str, ...], private: bool) -> _Definition:
        path = ".".join([*scope, tag["name"]])
        definition = _Definition(kind, path if private else tag["name"], tag, scope)
        public = [] if private else [(self._public, tag["name"])]
        for table, name in [*public, (self._paths, path)]:
            earlier = table.setdefault((kind == "parameter", name), definition)
            if earlier is not definition:
                raise tag.error(f"{name!r} is already defined at {earlier.tag.place}. Keep one.")
        self._definitions.append(definition)
        if len(self._definitions) > MOST_DEFINITIONS:
            raise tag.error(f"the model has over {MOST_DEFINITIONS:,} definitions. Split it.")
        return definition

    def _find(self, tag: Tag, scope: tuple[str, ...]) -> _Definition:
        """A name is looked for in its own container and those around it, and then in public."""
        name, is_parameter = tag["name"], tag.kind == "parameter"
        wanted = tag.attributes.get("type", "event") if tag.kind == "event" else tag.kind
        paths = [".".join([*scope[:depth], name]) for depth in range(len(scope), -1, -1)]
        options = [self._paths.get((is_parameter, path)) for path in paths]
        for found in filter(None, [*options, self._public.get((is_parameter, name))]):
            if wanted in ("event", "basic-event" if found.kind == "member" else found.kind):
                return found
        names = [one.name for one in self._definitions if one.name != name]
        hint = suggestion(name, names[:5000])
        raise tag.error(
            f"the {wanted.replace('-', ' ')} {name!r} is undefined. "
            + (hint if hint.startswith("Did") else "Define it, or add the file that does.")
        )

    def _needs(self, definition: _Definition) -> Iterator[_Definition]:
        tags = [tag for tag in definition.tag.children if tag.kind != "members"]
        for tag in tags:
            tags += tag.children
            if tag.kind in _REFERENCES:
                needed = self._find(tag, definition.scope)
                if "unit" in tag.attributes:
                    self._references.setdefault(needed, []).append(tag)
                yield needed
        if definition.kind == "member":
            yield next(group for group, members in self._members.items() if definition in members)

    def _build(self, definition: _Definition) -> None:
        kind, name, tag, scope = definition
        labels = (f"{kind} {name} {place}" if place > 1 else f"{kind} {name}" for place in count(1))

        def parse(inner: Tag) -> units.Quantity:
            return units.followed(
                expressions.parsed(inner, labels),
                lambda reference: self._built[self._find(reference, scope)],
            )

        built = self._built
        if kind == "gate":
            (body,) = tag.holding(1)
            formula = self._formula(body, scope)
            formula = formula if body.kind in _CONNECTIVES else at_least(1, [formula])
            built[definition] = Formula(formula.inputs, formula.least, formula.most, name)
        elif kind == "house-event":
            built[definition] = _constant(any(one.truth() for one in tag.holding(0, 1)))
        elif kind == "basic-event":
            given = [units.of_an_event(parse(inner), tag) for inner in tag.holding(0, 1)]
            built[definition] = BasicEvent(name, tag, *(given[0] if given else (None, "")))
        elif kind == "parameter":
            stating = units.stating_the_unit([tag, *self._references.get(definition, [])])
            built[definition] = units.declared(parse(tag.holding(1)[0]), stating or tag)
        elif kind == "group":
            members = self._members[definition]
            distribution = common_cause.part_of(tag, "distribution")
            whole = units.of_an_event(parse(distribution.holding(1)[0]), distribution)
            causes: list[list[BasicEvent]] = [[] for _ in members]
            factors = common_cause.factors_of(
                tag, len(members), lambda inner: units.pure_number(parse(inner), inner)
            )
            if total := common_cause.stray_total(tag, factors):
                self._normalised.append(f"{name!r} ({total:.4g})")
            for struck, fraction in common_cause.fractions(tag, len(members), factors):
                label = " ".join(members[index].name for index in struck)
                event = BasicEvent(f"[{label}]" if struck[1:] else label, tag, *whole, fraction)
                for index in struck:
                    causes[index].append(event)
            built |= {one: at_least(1, own) for one, own in zip(members, causes, strict=True)}

    def _formula(self, tag: Tag, scope: tuple[str, ...]) -> Any:
        kind = tag.kind
        if kind in (*_EVENTS, "event", "constant"):
            tag.holding(0)
            return (
                _constant(tag.truth())
                if kind == "constant"
                else self._built[self._find(tag, scope)]
            )
        if kind not in _CONNECTIVES:
            raise tag.error(f"<{kind}> is not a gate's formula. {suggestion(kind, _CONNECTIVES)}")
        children = tag.holding(*{"not": (1,), "imply": (2,)}.get(kind, ()))
        inputs = tuple(self._formula(child, scope) for child in children)
        size = len(inputs)
        if kind == "imply":
            return at_least(1, [_negated(inputs[0]), inputs[1]])
        if kind in ("xor", "iff"):
            # Both associate, so a longer one is a chain of pairs.
            flip = _negated if kind == "iff" else lambda one: one
            return at_least(1, [reduce(lambda a, b: Formula((a, flip(b)), 1, 1), inputs)])
        if kind in ("atleast", "cardinality"):
            least, most = tag.whole("min"), tag.whole("max") if kind == "cardinality" else size
            if len(set(inputs)) < size:
                raise tag.error(f"<{kind}> lists an input twice. List each once.")
            if least > min(most, size):
                raise tag.error(f"min is {least}, which {min(most, size)} cannot reach. Lower it.")
            return Formula(inputs, least, min(most, size))
        ranges = {"and": (size, size), "or": (1, size), "nand": (0, size - 1)}
        return Formula(inputs, *ranges.get(kind, (0, 0)))


def _omissions(tags: Sequence[Tag]) -> Iterator[str]:
    names: dict[str, list[str]] = {}
    for tag in tags:
        names.setdefault(_BESIDE[tag.kind], []).append(repr(tag.attributes.get("name", "")))
    if names:
        kinds = (f"{kind} {listing(own, most=3)}" for kind, own in names.items())
        yield (
            f"Only fault trees are read, so these were passed over: {'; '.join(kinds)}. House "
            "events and parameters keep the values of their definitions, whatever a phase or a "
            "sequence sets them to."
        )


def _normalisations(groups: Sequence[str]) -> Iterator[str]:
    if groups:
        yield (
            f"Alpha factors that do not add up to 1 were divided by their sum: {listing(groups)}. "
            "Check that none is mistyped or missing."
        )


def _constant(value: bool) -> Formula:
    return Formula((), 0 if value else 1, 0)


def _negated(one: Any) -> Formula:
    return Formula((one,), 0, 0)
