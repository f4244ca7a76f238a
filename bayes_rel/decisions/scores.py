"""What a policy finds: each option's objective under each draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_rel.core.arguments import NEVER, Floats
from bayes_rel.core.charts import LONGEST_TICK_LABEL

TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Scores:
    """The objective, with a row for each draw and a column for each option, and its noise.

    Where there is a requirement, `meets` is each draw's probability of meeting it, and only options
    whose mean probability reaches `assurance` may be chosen. `open_ended` options are the policy's
    own sample of a range. `findings` are further results by name. `one_action` is what one
    planned action more, just within the horizon, adds to the objective.
    """

    options: Sequence[Any]
    values: Floats
    noise: Floats | float = 0.0
    meets: Floats | None = None
    assurance: float = 0.0
    open_ended: bool = False
    findings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    one_action: float = 0.0

    def of(self, options: Sequence[Any]) -> Scores:
        columns = [list(self.options).index(option) for option in options]
        return replace(
            self,
            options=tuple(options),
            values=self.values[:, columns],
            noise=np.broadcast_to(self.noise, self.values.shape)[:, columns],
            meets=None if self.meets is None else self.meets[:, columns],
        )

    def trimmed(self) -> Scores:
        """Without "never" if it cannot win, and else without the last options if they equal it."""
        if not self.open_ended or self.options[-1] != NEVER or len(self.options) == 1:
            return self
        allowed = (
            self.values if self.meets is None else np.where(self.meets > 0.5, self.values, np.inf)
        )
        if not near_least(allowed)[:, -1].any():
            return self.of(self.options[:-1])
        alike = np.isclose(self.values[:, :-1], self.values[:, -1:], rtol=2 * TIE, atol=0).all(
            axis=0
        )
        kept = int(np.flatnonzero(~alike).max(initial=0)) + 1
        return self.of([*self.options[:kept], NEVER])

    @property
    def best(self) -> int | None:
        """The first of the options with the least mean."""
        allowed = np.ones(len(self.options), bool)
        if self.meets is not None:
            allowed = self.meets.mean(axis=0) >= self.assurance - TIE
        if not allowed.any():
            return None
        means = np.where(allowed, self.values.mean(axis=0), np.inf)
        return int(np.argmax(allowed & (means <= means.min() * (1 + TIE))))


def near_least(values: Floats, within: float = TIE) -> Any:
    return np.isfinite(values) & (values <= values.min(axis=1, keepdims=True) * (1 + within))


def are_numbered(options: Sequence[Any]) -> bool:
    """Whether their texts are too long to tell them apart on a chart."""
    return any(len(option_text(option)) > LONGEST_TICK_LABEL for option in options)


def option_text(option: Any) -> str:
    """An option of several keys is their values, in order."""
    if isinstance(option, Mapping):
        return ", ".join(map(option_text, option.values()))
    return f"{option:,.10g}" if isinstance(option, float) else str(option)
