"""Two ways to run NUTS on a log density: nutpie on compiled code, and PyMC's own as a fallback."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import Array
from bayes_rel.core.errors import counted
from bayes_rel.core.progress import progress
from bayes_rel.inference.mcmc.graph import LogDensity
from bayes_rel.inference.mcmc.trace import Sampling

# Each statistic by nutpie's name, which saved fits use, and by PyMC's.
_STATISTICS = {name: name for name in ("diverging", "energy", "n_steps", "step_size")}
_STATISTICS["depth"] = "tree_depth"

Start = Callable[[int], Floats]


class Chains(NamedTuple):
    """Draws of z, and the sampler's statistics, by chain and draw."""

    draws: Floats
    statistics: dict[str, Array]
    notes: tuple[str, ...] = ()


class NativeSampler:
    """It rests on the internals of Numba and nutpie, which another release may change."""

    def __init__(self, density: LogDensity, size: int) -> None:
        self._density, self._function = density, density.compiled()
        self._plain = density.arguments(np.zeros(size), np.eye(size))

    def log_posterior(self, x: Floats) -> float:
        return float(self._function(x, *self._plain)[0])

    def with_gradient(self, x: Floats) -> tuple[float, Floats]:
        value, slopes = self._function(x, *self._plain)
        return float(value), slopes

    def run(self, centre: Floats, factor: Floats, start: Start, settings: Sampling) -> Chains:
        import nutpie

        from bayes_rel._jit.native_sampling import nutpie_model

        arguments = self._density.arguments(centre, factor)
        model, counts = nutpie_model(
            self._function, arguments, len(centre) + self._density.scores, start
        )
        # Left to block, nutpie would answer Ctrl-C by returning the chains cut short.
        sampler = nutpie.sample(
            model,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            target_accept=settings.target_accept,
            seed=settings.seed,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )
        result, steps = None, settings.chains * (settings.tune + settings.draws)
        try:
            with progress("Sampling the posterior", steps) as show:
                while result is None:
                    with suppress(TimeoutError):
                        result = sampler.wait(timeout=0.2)
                    show(float(counts.draws[0]))
        except KeyboardInterrupt:
            sampler.cancel()
            raise
        note = (
            f"The compiled density raised an error at {counted(counts.errors[0], 'point')}, which "
            "the sampler rejected. Part of the posterior may be missing."
        )
        return Chains(
            np.asarray(result["posterior"]["z"]),
            {name: np.asarray(result["sample_stats"][name]) for name in _STATISTICS},
            (note,) if counts.errors[0] else (),
        )


class PublicSampler:
    """Several times slower, but on PyMC's public interface alone."""

    def __init__(self, density: LogDensity, size: int) -> None:
        self._density, self._model = density, density.as_pymc(np.zeros(size), np.eye(size))
        self._function = self._model.compile_logp()
        self._gradient = self._model.compile_dlogp() if density.scores else None

    def log_posterior(self, x: Floats) -> float:
        return float(self._function({"z": x}))

    def with_gradient(self, x: Floats) -> tuple[float, Floats]:
        assert self._gradient is not None
        return self.log_posterior(x), self._gradient({"z": x})

    def run(self, centre: Floats, factor: Floats, start: Start, settings: Sampling) -> Chains:
        import pymc as pm

        seeds = np.random.default_rng(settings.seed).integers(2**31, size=settings.chains)
        log = logging.getLogger("pymc")
        level = log.level
        log.setLevel(logging.ERROR)
        try:
            with progress("Sampling the posterior"), self._density.as_pymc(centre, factor):
                result = pm.sample(
                    draws=settings.draws,
                    tune=settings.tune,
                    chains=settings.chains,
                    cores=1,
                    step=pm.NUTS(target_accept=settings.target_accept),
                    initvals=[{"z": start(seed)} for seed in seeds],
                    random_seed=settings.seed,
                    progressbar=False,
                    compute_convergence_checks=False,
                )
        finally:
            log.setLevel(level)
        draws, statistics = np.asarray(result["posterior"]["z"]), result["sample_stats"]
        if draws.shape[:2] != (settings.chains, settings.draws):
            raise KeyboardInterrupt  # PyMC answers it by returning the chains cut short.
        return Chains(
            draws,
            {
                name: np.asarray(statistics[nutpie_name])
                for name, nutpie_name in _STATISTICS.items()
            },
        )
