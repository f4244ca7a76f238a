"""NUTS, started at the modes and run until its chains have converged."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from bayes_rel.arguments import Floats, set_fields
from bayes_rel.arrays import NUMPY, Numbers
from bayes_rel.errors import BayesRelError
from bayes_rel.inference._compat import convergence
from bayes_rel.inference.coordinates import Axis
from bayes_rel.inference.mcmc.decoupling import Decoupling
from bayes_rel.inference.mcmc.graph import LogDensity, log_density
from bayes_rel.inference.mcmc.modes import Modes
from bayes_rel.inference.mcmc.samplers import Chains, NativeSampler, PublicSampler
from bayes_rel.inference.mcmc.settings import Sampling
from bayes_rel.inference.mcmc.tensors import double_precision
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
    with double_precision():
        return _by_either_sampler(problem, settings)


def _by_either_sampler(problem: Problem, settings: Sampling) -> Trace:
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
    size = len(problem.sampled)
    with progress("Compiling the model and finding its modes"):
        if problem.groupings:
            density = density.decoupled(_decoupling(problem, kind(density, size), density))
        sampler = kind(density, size)

        def log_posterior(x: Floats) -> float:
            """The groups' scores are 0 unless they are given."""
            value = sampler.log_posterior(np.append(x, np.zeros(size + density.scores - len(x))))
            return value if math.isfinite(value) else -math.inf

        modes = Modes.find(problem, log_posterior)

    def traced(chains: Chains) -> Trace:
        return _traced(problem, density.decoupling, modes, chains, log_posterior, settings)

    chains = _run_chains(sampler, modes, density.scores, settings)
    for acceptance in _CAUTIOUS_ACCEPTANCE:
        if chains.statistics["diverging"].any() and acceptance > settings.target_accept:
            settings = replace(settings, target_accept=acceptance)
            chains = _run_chains(sampler, modes, density.scores, settings)
    trace = traced(chains)
    for thinning in _LENGTHENINGS if settings.chains * settings.draws >= ENOUGH_DRAWS else ():
        if not trace.has_converged:
            trace = traced(_run_chains(sampler, modes, density.scores, settings, thinning))
    return trace


def _decoupling(problem: Problem, plain: Sampler, density: LogDensity) -> Decoupling:
    """Fitted near the marginal maximum, but with the groups left some room to differ."""
    sampled, maximum = problem.under_priors, problem.maximum
    point = sampled.starts()[0] if maximum.no_finite_mle else sampled.point(maximum.values)
    sds = {one.sd for one in problem.groupings}
    x = [
        Axis.of(one).sampling_coordinate(
            min(max(point[one.name], 0.3), 3) if one.name in sds else point[one.name]
        )
        for one in sampled.unknown
    ]
    start, values = np.append(x, np.zeros(density.scores)), _point(problem, np.array(x))
    held = [i for i, one in enumerate(sampled.unknown) if one.name in sds]
    there = np.array([{**problem.fixed, **values}[one.sd] for one in problem.groupings])
    return density.decoupling.fitted(plain.with_gradient, start, held, there)


def _run_chains(
    sampler: Sampler, modes: Modes, scores: int, settings: Sampling, thinning: int = 1
) -> Chains:
    # NUTS works where the main mode is round, which takes the correlations out.
    centre, factor = modes.centres[0], modes.factors[0]

    def start(seed: int) -> Floats:
        rng = np.random.default_rng(seed)
        own = np.linalg.solve(factor, modes.start(rng) - centre)
        return np.append(own, rng.uniform(-1, 1, scores))

    longer = copy.copy(settings)
    set_fields(longer, draws=settings.draws * thinning)  # Past the limit on a user's own draws.
    z, statistics, notes = sampler.run(centre, factor, start, longer)
    kept = {name: values[:, thinning - 1 :: thinning] for name, values in statistics.items()}
    # A divergence among the draws that are dropped still counts.
    kept["diverging"] = statistics["diverging"].reshape(settings.chains, -1, thinning).sum(2) > 0
    z = np.array(z[:, thinning - 1 :: thinning])
    z[..., : len(centre)] = centre + z[..., : len(centre)] @ factor.T
    return Chains(z, kept, notes)


def _traced(
    problem: Problem,
    decoupling: Decoupling,
    modes: Modes,
    chains: Chains,
    log_posterior: Objective,
    settings: Sampling,
) -> Trace:
    (draws, statistics, notes), size = chains, len(problem.sampled)
    flat = draws.reshape(-1, draws.shape[-1])
    if len(modes.shares) > 1:
        with progress("Weighing the posterior's modes"):
            flat = modes.mixed(flat, log_posterior, np.random.default_rng(settings.seed))
        notes = *notes, *_notes_on_modes(problem, modes, flat[:, :size])
    if problem.groupings:
        before: dict[str, Numbers] = {**problem.fixed, **_point(problem, flat)}
        sds = np.column_stack([before[one.sd] + 0 * flat[:, 0] for one in problem.groupings])
        rows = (decoupling.applied(NUMPY, z[:size], z, sd) for z, sd in zip(flat, sds, strict=True))
        flat = np.array([np.concatenate([x, *effects]) for x, effects, _ in rows])
    draws = flat.reshape(draws.shape)
    values = _values(problem, draws)
    values |= {name: draws[..., size + i] for i, name in enumerate(problem.effects)}
    # An effect is 0 throughout where its standard deviation is fixed at that.
    diagnostics = {name: convergence(x) if x.any() else (1.0, x.size) for name, x in values.items()}
    return Trace(values, statistics, diagnostics, notes)


def _point(problem: Problem, draws: Floats) -> dict[str, Floats]:
    return {
        parameter.name: Axis.of(parameter).sampled(NUMPY, draws[..., i])[0]
        for i, parameter in enumerate(problem.sampled)
    }


def _values(problem: Problem, draws: Floats) -> dict[str, Floats]:
    values = problem.under_priors.values(point := _point(problem, draws))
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
