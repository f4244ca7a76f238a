"""The form of a gate in a study: a name, or a table of one kind with its inputs."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from bayes_rel.core.arguments import suggestion
from bayes_rel.core.errors import InputError
from bayes_rel.core.rules import Named, Schema, Whole
from bayes_rel.spec.mistakes import KeyPath
from bayes_rel.system.nodes.kinds import COUNTED_GATES, GATES
from bayes_rel.system.nodes.network import IN, OUT

Refuse: TypeAlias = Callable[[KeyPath, str], object]
GATE = {"$ref": "#/$defs/gate"}
_COUNT = Whole()
_EXAMPLE = 'Write it like { or = ["a", "b"] } or { atleast = 2, of = ["a", "b", "c"] }.'


def names_in(gate: Any, path: KeyPath, refuse: Refuse) -> Iterator[tuple[KeyPath, str]]:
    """Each name that a gate refers to, with its path. `refuse` is told of each fault of form."""
    if isinstance(gate, str):
        yield path, gate
    elif key := _key_of_inputs(gate, path, refuse):
        for position, given in enumerate(gate[key]):
            inner = (*path, key, position)
            if key != "network" and isinstance(given, str):
                yield inner, given
            elif key != "network":
                yield from names_in(given, inner, refuse)
            elif isinstance(given, list) and [type(end) for end in given] == [str, str]:
                yield from (
                    ((*inner, i), end) for i, end in enumerate(given) if end not in (IN, OUT)
                )
            else:
                refuse(
                    inner, f'the link {given!r} is not a pair of names. Write it like ["in", "a"].'
                )


def _key_of_inputs(gate: Any, path: KeyPath, refuse: Refuse) -> str | None:
    """The key that lists a gate's inputs, if its form shows that."""
    if not isinstance(gate, dict):
        refuse(path, f"{gate!r} is neither a name nor a gate. {_EXAMPLE}")
        return None
    for kind, inputs in gate.items():
        # The usual form, first: a study may have 100,000 gates.
        if len(gate) == 1 and kind in GATES and isinstance(inputs, list):
            return kind
    known = [*GATES, *COUNTED_GATES, "network", "of"]
    if unknown := [key for key in gate if key not in known]:
        for key in unknown:
            refuse((*path, key), f"unknown key {key!r}. {suggestion(key, known)}")
        return next((key for key in gate if key in known and isinstance(gate[key], list)), None)
    kinds = [key for key in gate if key != "of"]
    if len(kinds) != 1 or ("of" in gate) != (kinds[0] in COUNTED_GATES):
        refuse(path, f"a gate has exactly one kind. {_EXAMPLE}")
        return None
    key = "of" if "of" in gate else kinds[0]
    if key == "of":
        try:
            _COUNT.check(kinds[0], gate[kinds[0]])
        except InputError as error:
            refuse((*path, kinds[0]), str(error))
    if not isinstance(gate[key], list):
        refuse((*path, key), f"a gate's inputs are a list. {_EXAMPLE}")
        return None
    return key


def gate_forms() -> dict[str, Schema]:
    """The keys of each kind of gate, each with its schema."""
    inputs = {"type": "array", "items": GATE, "minItems": 1}
    link = {"type": "array", "items": Named("input").schema(), "minItems": 2, "maxItems": 2}
    return (
        {kind: {kind: inputs} for kind in GATES}
        | {kind: {kind: _COUNT.schema(), "of": inputs} for kind in COUNTED_GATES}
        | {"network": {"network": {"type": "array", "items": link}}}
    )
