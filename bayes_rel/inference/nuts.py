"""NUTS through nutpie, started at the modes."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.errors import InputError
from bayes_rel.inference.arrays import NUMPY
from bayes_rel.inference.coordinates import Axis
from bayes_rel.inference.generations import convergence
from bayes_rel.inference.graph import LogDensity, log_density
from bayes_rel.inference.modes import Modes
from bayes_rel.inference.native import nutpie_model
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.settings import Sampling
from bayes_rel.inference.trace import Trace
from bayes_rel.progress import progress

# isort: split
# After `generations`, which imports ArviZ quietly.
import nutpie

_STATISTICS = ("diverging", "energy", "depth", "n_steps", "step_size")
# After divergences, sampling is done again with these, smaller, steps.
_CAUTIOUS_ACCEPTANCE = (0.97, 0.995)
_REAL_MASS = 0.02


def sample(problem: Problem, settings: Sampling) -> Trace:
    if not problem.unknown:
        raise InputError("every parameter is fixed, so there is nothing to sample. Free one.")
    with progress("Compiling the model and finding its modes"):
        density = log_density(problem)

        def height(x: Floats) -> float:
            value = float(density(x)[0])
            return value if math.isfinite(value) else -math.inf

        modes = Modes.find(problem, height)

    draws, statistics = _run_chains(density, modes, settings)
    for acceptance in _CAUTIOUS_ACCEPTANCE:
        if statistics["diverging"].any() and acceptance > settings.target_accept:
            cautious = replace(settings, target_accept=acceptance)
            draws, statistics = _run_chains(density, modes, cautious)

    notes: list[str] = []
    if len(modes.shares) > 1:
        flat = draws.reshape(-1, draws.shape[-1])
        with progress("Weighing the posterior's modes"):
            flat = modes.mixed(flat, height, np.random.default_rng(settings.seed))
        draws, notes = flat.reshape(draws.shape), _notes_on_modes(problem, modes, flat)
    values = _values(problem, draws)
    diagnostics = {name: convergence(chains) for name, chains in values.items()}
    return Trace(values, statistics, diagnostics, tuple(notes))


def _run_chains(
    density: LogDensity, modes: Modes, settings: Sampling
) -> tuple[Floats, dict[str, Any]]:
    # NUTS works where the main mode is round, which takes the correlations out.
    centre, factor = modes.centres[0], modes.factors[0]

    def start(seed: int) -> Floats:
        return np.linalg.solve(factor, modes.start(np.random.default_rng(seed)) - centre)

    model, drawn = nutpie_model(density.around(centre, factor), start)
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
                show(float(drawn[0]))
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    statistics = {name: np.asarray(result["sample_stats"][name]) for name in _STATISTICS}
    return centre + np.asarray(result["posterior"]["z"]) @ factor.T, statistics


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
