"""Laws, effects and failure modes, written into the records that compiled code works on.

A record here is anything that takes a value, or one for each draw, by the name of a field.
"""

from typing import Any

from bayes_rel.processes.effects import Effect
from bayes_rel.processes.kernels import layout
from bayes_rel.processes.law import COMPILED, Law
from bayes_rel.processes.unit import FailureMode


def write_law(law: Law, record: Any) -> None:
    """The caller places the table of a law that is not compiled in."""
    if law.name not in COMPILED:
        record["kind"] = layout.TABULATED
        return
    record["kind"] = COMPILED.index(law.name)
    for place, value in enumerate(law.parameters.values()):
        record[f"parameter_{place}"] = value


def write_effect(effect: Effect, record: Any) -> None:
    numbers = effect._asdict() | {"kind": layout.EFFECTS.index(effect.kind)}
    if speedup := numbers.pop("speedup"):
        numbers["kind"] = layout.EFFECTS.index(f"{speedup} speedup")
    for name, value in numbers.items():
        record[name] = value


def write_failure_mode(mode: FailureMode, record: Any) -> None:
    """All but its PM effects and its recent gains, which are kept apart."""
    write_law(mode.law, record["law"])
    write_effect(mode.repair, record["repair"])
    for name in layout.FAILURE_MODE_NUMBERS:
        record[name] = mode.relief if name == "reduction" else getattr(mode, name)
