"""A fault tree read from Open-PSA files, by itself or as the gates of a system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_rel.arguments import NON_NEGATIVE, OPEN_SHARE, choice, chosen_seed, number, whole_number
from bayes_rel.band import PROBABILITY
from bayes_rel.errors import InputError, counted, listing
from bayes_rel.fault_trees.building import MOST_NODES
from bayes_rel.fault_trees.diagram import Diagram
from bayes_rel.fault_trees.logic import Formula
from bayes_rel.fault_trees.open_psa.analysis import (
    TreeAnalysis,
    frequency_unit_of,
    probabilities_of,
)
from bayes_rel.fault_trees.open_psa.expressions import Values, readings
from bayes_rel.fault_trees.open_psa.model import BasicEvent, Model
from bayes_rel.fault_trees.open_psa.size import checked_nodes, with_remedies
from bayes_rel.files import PathLike
from bayes_rel.records.parsing.units import SECONDS, unit_named
from bayes_rel.system.elements.gates import (
    And,
    AtLeast,
    Element,
    Gate,
    Not,
    Or,
    inputs_first,
    told_apart,
)
from bayes_rel.system.elements.imported_event import ImportedEvent, hours_in

MISSION_TIME = 8760.0


def read_open_psa(
    *paths: PathLike, top: str | None = None, time_unit: str | None = None
) -> FaultTree:
    """Read a fault tree in the Open-PSA Model Exchange Format.

    Parameters
    ----------
    *paths : str or path
        The files of one model, which may be compressed and may include others.
    top : str, optional
        The top gate, where the model has several.
    time_unit : str, optional
        The unit of the mission time, and of the system that the tree is used in, such as "days".
        The files' rates are converted to it. By default hours.

    Returns
    -------
    FaultTree
        The tree, to analyse by itself or to use in a `System`.
    """
    if not paths or not all(isinstance(path, str) or hasattr(path, "__fspath__") for path in paths):
        raise InputError("read_open_psa takes the path of each file. Give at least one.")
    if time_unit is not None and unit_named(time_unit) not in SECONDS:
        raise InputError(
            f"time_unit is {time_unit!r}, to which hourly rates cannot be converted. "
            'Give a unit of time, such as "days".'
        )
    model = Model(paths)
    if top is None and len(model.tops) != 1:
        problem = f"several top gates, {listing(model.tops)}. Choose one as top (--top NAME)"
        if not model.tops:
            problem = "no gate, and only fault trees are solved. Add the file that defines them"
        raise InputError(f"{listing(paths)}: the model has {problem}.")
    top = model.tops[0] if top is None else choice("top gate", top, model.gates)
    return FaultTree(model, top, hours_in(time_unit) if time_unit else 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class FaultTree:
    """A fault tree, as `read_open_psa` returns it.

    Attributes
    ----------
    top : str
        The name of the top gate.
    """

    _model: Model
    top: str
    _hours: float = 1.0

    @property
    def events(self) -> tuple[str, ...]:
        """The names of the basic events under the top gate."""
        below = inputs_first(self._model.gates[self.top])
        return tuple(one.name for one in below if isinstance(one, BasicEvent))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the files hold that was passed over or normalised."""
        return self._model.warnings

    def analyse(
        self,
        time: float = MISSION_TIME,
        *,
        draws: int | None = None,
        seed: int | None = None,
        probability: float = PROBABILITY,
        most_nodes: int = MOST_NODES,
    ) -> TreeAnalysis:
        """The top event's exact probability or frequency, with cut sets and importance measures.

        Parameters
        ----------
        time : float, default 8760
            The mission time, in the tree's `time_unit`.
        draws : int, optional
            Draw the random expressions so many times, for credible intervals. By default they take
            their means.
        seed : int, optional
            The seed of the draws.
        probability : float, default 0.9
            The probability of each credible interval.
        most_nodes : int, default 16 million
            The limit on the nodes of the decision diagram, each of which takes about 60 bytes.

        Returns
        -------
        TreeAnalysis
            Its `probability` or `frequency`, `cut_sets`, `importance` and `warnings`.
        """
        time = number("time", time, NON_NEGATIVE)
        probability = number("probability", probability, OPEN_SHARE)
        most_nodes, top = checked_nodes(most_nodes), self._model.gates[self.top]
        if draws is None and seed is not None:
            raise InputError("seed has no effect without draws. Add that, or remove it.")
        values = Values(time * self._hours)
        events = [e for e in inputs_first(top) if isinstance(e, BasicEvent)]
        probabilities = probabilities_of(events, values)
        if draws is not None:
            count, rng = (
                whole_number("draws", draws, 2, 10**6),
                np.random.default_rng(chosen_seed(seed)),
            )
            probabilities = probabilities_of(
                events, Values(time * self._hours, lambda _: rng.uniform(size=count))
            )
        with with_remedies(top, most_nodes):
            diagram = Diagram(top, most_nodes)
        rows = {event: row for row, event in enumerate(events)}
        probabilities = probabilities[[rows[event] for event in diagram.events]]
        doubts = (*self.warnings, *readings(one.expression for one in events if one.expression))
        unit = frequency_unit_of(diagram)
        return TreeAnalysis(self.top, time, unit, diagram, probabilities, probability, doubts)

    def gate(self, *replacements: Element) -> Gate:
        """The top gate, for a `System`.

        Parameters
        ----------
        *replacements : Component, group or gate
            Each takes the place of the basic event of its name.

        Returns
        -------
        Gate
            The tree, with its other basic events as their expressions describe them.
        """
        events = set(self.events)
        for one in replacements:
            if not isinstance(one, Element):
                raise InputError(f"a replacement is a component, group or gate, not {one!r}.")
            choice("basic event", one.name, events)
        if len({one.name for one in replacements}) < len(replacements):
            raise InputError("two replacements have one name. Keep one.")
        return self._gate({one.name: one for one in replacements})

    def _gate(self, replacements: Mapping[str, Element]) -> Gate:
        done: dict[Any, Element | bool] = {}
        for one in inputs_first(self._model.gates[self.top]):
            if isinstance(one, BasicEvent):
                done[one] = replacements.get(one.name) or ImportedEvent(
                    one.name, one, self._model, self._hours
                )
            else:
                done[one] = self._converted(one, [done[inner] for inner in one.inputs])
        top = done[self._model.gates[self.top]]
        if not isinstance(top, Gate):
            raise self._model.places[self.top].error(
                f"house events make the gate {self.top!r} always {str(top).lower()}. Change them."
            )
        return top

    def _converted(self, gate: Formula, inputs: Sequence[Element | bool]) -> Element | bool:
        """A gate without its constant inputs, or the constant that they make of it."""
        free = [one for one in inputs if isinstance(one, Element)]
        true = sum(one is True for one in inputs)
        if true > gate.most or true + len(free) < gate.least:
            return False
        least, most = gate.least - true, gate.most - true
        if most >= len(free):
            return True if least <= 0 else _at_least(least, free, gate.name)
        too_many = _at_least(most + 1, free)
        if least <= 0:
            return Not(too_many, gate.name)
        return And(_at_least(least, free), Not(too_many), name=gate.name)

    def __repr__(self) -> str:
        return f"Fault tree {self.top!r} of {counted(len(self.events), 'basic event')}"


def _at_least(count: int, inputs: Sequence[Element], name: str | None = None) -> Gate:
    if count in (1, len(inputs)):
        return (Or if count == 1 else And)(*inputs, name=name)
    return AtLeast(count, *told_apart(inputs), name=name)


def top_gate(tree: FaultTree, replacements: Mapping[str, Element]) -> Gate:
    """As `FaultTree.gate`, for replacements that are checked already and go by these names."""
    return tree._gate(replacements)
