"""What a search for the maximum of a likelihood found."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class Maximum:
    """Each local maximum's values and log-likelihood, the highest first.

    `no_finite_mle` says why no finite maximum exists, where none does. `trace` is the
    log-likelihood at each step of EM, where EM found it. `held` parameters have a prior but no
    estimate. If no maximum `is_sought`, the values only serve to start a sampler.
    """

    local_maxima: tuple[tuple[dict[str, float], float], ...]
    no_finite_mle: str | None = None
    notes: tuple[str, ...] = ()
    trace: tuple[float, ...] = ()
    held: Mapping[str, float] = field(default_factory=dict)
    is_sought: bool = True

    @property
    def values(self) -> dict[str, float]:
        return self.local_maxima[0][0]

    @property
    def log_likelihood(self) -> float:
        return self.local_maxima[0][1]
