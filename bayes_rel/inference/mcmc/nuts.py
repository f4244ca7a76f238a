"""NUTS, started at the modes and run until its chains have converged."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from bayes_rel.arguments import Floats, set_fields
from bayes_rel.arrays import NUMPY
from bayes_rel.errors import BayesRelError
from bayes_rel.inference._compat import convergence
from bayes_rel.inference.coordinates import Axis
from bayes_rel.inference.mcmc.graph import LogDensity, log_density
from bayes_rel.inference.mcmc.modes import Modes
from bayes_rel.inference.mcmc.samplers import Chains, NativeSampler, PublicSampler
from bayes_rel.inference.mcmc.settings import Sampling
from bayes_rel.inference.mcmc.trace import ENOUGH_DRAWS, Trace
from bayes_rel.inference.mle.newton import Objective
from bayes_rel.inference.problem import Problem
from bayes_rel.progress import progress

# After divergences, sampling is done again with these, smaller, steps.
_CAUTIOUS_ACCEPTANCE = (0.97, 0.995)
# Chains that have not converged are run again so many times as long, and thinned.
_LENGTHENINGS = (3, 10)
_REAL_MASS = 0.02

Sampler: TypeAlias = NativeSampler | PublicSampler


def by_nuts(problem: Problem, settings: Sampling) -> Trace:
    density = log_density(problem)
    try:
        return _converged(problem, NativeSampler, density, settings)
    except (BayesRelError, MemoryError):
        raise
    except Exception as error:  # Changed internals can fail in any way.
        note = (
            f"The fast sampler failed ({type(error).__name__}: {str(error)[:120]}), so PyMC's own "
            "was used. The posterior is the same, but it takes longer."
        )
    trace = _converged(problem, PublicSampler, density, settings)
    return replace(trace, notes=(note, *trace.notes))


def _converged(
    problem: Problem, kind: type[Sampler], density: LogDensity, settings: Sampling
) -> Trace:
    with progress("Compiling the model and finding its modes"):
        sampler = kind(density, len(problem.sampled))

        def log_posterior(x: Floats) -> float:
            value = sampler.log_posterior(x)
            return value if math.isfinite(value) else -math.inf

        modes = Modes.find(problem, log_posterior)

    chains = _run_chains(sampler, modes, settings)
    for acceptance in _CAUTIOUS_ACCEPTANCE:
        if chains.statistics["diverging"].any() and acceptance > settings.target_accept:
            settings = replace(settings, target_accept=acceptance)
            chains = _run_chains(sampler, modes, settings)
    trace = _traced(problem, modes, chains, log_posterior, settings)
    for thinning in _LENGTHENINGS if settings.chains * settings.draws >= ENOUGH_DRAWS else ():
        if not trace.has_converged:
            chains = _run_chains(sampler, modes, settings, thinning)
            trace = _traced(problem, modes, chains, log_posterior, settings)
    return trace


def _run_chains(sampler: Sampler, modes: Modes, settings: Sampling, thinning: int = 1) -> Chains:
    # NUTS works where the main mode is round, which takes the correlations out.
    centre, factor = modes.centres[0], modes.factors[0]

    def start(seed: int) -> Floats:
        return np.linalg.solve(factor, modes.start(np.random.default_rng(seed)) - centre)

    longer = copy.copy(settings)
    set_fields(longer, draws=settings.draws * thinning)  # Past the limit on a user's own draws.
    z, statistics, notes = sampler.run(centre, factor, start, longer)
    kept = {name: values[:, thinning - 1 :: thinning] for name, values in statistics.items()}
    # A divergence among the draws that are dropped still counts.
    kept["diverging"] = statistics["diverging"].reshape(settings.chains, -1, thinning).sum(2) > 0
    return Chains(centre + z[:, thinning - 1 :: thinning] @ factor.T, kept, notes)


def _traced(
    problem: Problem, modes: Modes, chains: Chains, log_posterior: Objective, settings: Sampling
) -> Trace:
    draws, statistics, notes = chains
    if len(modes.shares) > 1:
        flat = draws.reshape(-1, draws.shape[-1])
        with progress("Weighing the posterior's modes"):
            flat = modes.mixed(flat, log_posterior, np.random.default_rng(settings.seed))
        draws, notes = flat.reshape(draws.shape), (*notes, *_notes_on_modes(problem, modes, flat))
    values = _values(problem, draws)
    diagnostics = {name: convergence(own) for name, own in values.items()}
    return Trace(values, statistics, diagnostics, notes)


def _values(problem: Problem, draws: Floats) -> dict[str, Floats]:
    point = {
        parameter.name: Axis.of(parameter).sampled(NUMPY, draws[..., i])[0]
        for i, parameter in enumerate(problem.sampled)
    }
    values = problem.values(point)
    return {name: values[name] for name in point}


def _notes_on_modes(problem: Problem, modes: Modes, draws: Floats) -> list[str]:
    shares = np.bincount(modes.nearest(draws), minlength=len(modes.shares)) / len(draws)
    places = [
        ", ".join(f"{name} {value:.3g}" for name, value in _values(problem, centre).items())
        for centre in modes.centres
    ]
    real = [f"{s:.0%} near {at}" for s, at in zip(shares, places, strict=True) if s > _REAL_MASS]
    if len(real) < 2:
        return []
    return [
        f"The posterior has {len(real)} modes, with about {'; '.join(real)}. Bands take in all "
        "of them, but a parameter's mean may lie between them."
    ]
