"""How a posterior is sampled."""

from dataclasses import dataclass

from bayes_rel.arguments import OPEN_SHARE, choice, number, set_fields, whole_number


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """`draws` and `tune` count per chain. Without a `sampler`, the model chooses."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.9
    seed: int | None = None
    sampler: str | None = None

    def __post_init__(self) -> None:
        if self.sampler is not None:
            choice("sampler", self.sampler, ("nuts", "importance", "auto"))
        set_fields(
            self,
            draws=whole_number("draws", self.draws, least=10, most=10**6),
            tune=whole_number("tune", self.tune, least=50, most=10**6),
            chains=whole_number("chains", self.chains, most=64),
            target_accept=number("target_accept", self.target_accept, OPEN_SHARE),
            seed=None if self.seed is None else whole_number("seed", self.seed, least=0),
        )
