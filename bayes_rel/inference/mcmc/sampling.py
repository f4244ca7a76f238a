"""Which sampler draws which parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayes_rel.errors import InputError
from bayes_rel.inference.mcmc.importance import by_importance
from bayes_rel.inference.mcmc.settings import Sampling
from bayes_rel.inference.mcmc.trace import Trace
from bayes_rel.inference.problem import Problem

# Up to here, importance sampling takes fewer evaluations than NUTS, and no compiling.
_FEW_PARAMETERS = 4


def sample(problem: Problem, settings: Sampling) -> Trace:
    """Exact draws of what has a conjugate posterior, and a sampler for the rest."""
    if not problem.unknown:
        raise InputError("every parameter is fixed, so there is nothing to sample. Free one.")
    if problem.joint or not (exact := problem.model.conjugate(problem)):
        return _sampled(problem, settings)
    rng, shape = np.random.default_rng(settings.seed), (settings.chains, settings.draws)
    start = problem.values(problem.starts()[0])
    rest = problem.fixing(**{name: start[name] for name in exact})
    trace = (
        _sampled(rest, settings)
        if rest.unknown
        else Trace({}, {"diverging": np.zeros(shape, bool)}, {})
    )
    point = {name: one.to_scipy().rvs(size=shape, random_state=rng) for name, one in exact.items()}
    values = problem.values(point | rest.point(trace.values))
    values = {one.name: values[one.name] for one in problem.sampled}
    from bayes_rel.inference._compat import convergence

    own = {n: trace.diagnostics.get(n) or convergence(x) for n, x in values.items()}
    return replace(trace, values=values, diagnostics=own)


def _sampled(problem: Problem, settings: Sampling) -> Trace:
    defaults = problem.model.sampler, problem.joint and problem.joint.sampler
    is_named = settings.sampler not in (None, "auto")
    by_weights = "importance" in ([settings.sampler] if is_named else defaults)
    is_simple = len(problem.sampled) <= _FEW_PARAMETERS and not problem.groupings
    is_quick = settings.sampler == "auto" and is_simple and not by_weights
    if is_quick and (trace := by_importance(problem, settings, in_full=True)):
        return trace
    if by_weights and not problem.groupings and (trace := by_importance(problem, settings)):
        return trace
    from bayes_rel.inference.mcmc.nuts import by_nuts

    trace = by_nuts(problem, settings)
    note = "Importance sampling did not suit this posterior, so NUTS was used."
    return replace(trace, notes=(note, *trace.notes)) if by_weights else trace
