"""A posterior from draws that were made elsewhere."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_rel.core.arguments import REAL, Floats, Range, known_keys, number, text
from bayes_rel.core.errors import FailedCheck, InputError, listing
from bayes_rel.core.groups import Grouping
from bayes_rel.inference.mcmc.trace import Sampling, Trace
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import each_draw
from bayes_rel.inference.results.posterior import Posterior
from bayes_rel.inference.results.priors import PriorCheck
from bayes_rel.inference.results.runs import Run


def imported(problem: Problem, given: Mapping[str, Any], run: str | None) -> Posterior:
    from bayes_rel.inference._compat import convergence

    if problem.candidates:
        raise InputError("auto stands for no one model. Name the one that the draws are of.")
    ranges = {parameter.name: parameter.range for parameter in problem.parameters}
    vectors = {grouping.vector: grouping for grouping in problem.groupings}
    known_keys(given, [*ranges, *vectors], "parameter")
    if missing := [name for name in (*ranges, *vectors) if name not in (*given, *problem.fixed)]:
        raise InputError(f"no draws are given for {listing(missing)}. Give each by name.")
    chains, fixed = {}, {}
    for name in (name for name in ranges if name in given):
        values = _by_chain(name, given[name], ranges[name])
        if values.size > 1 and np.ptp(values):
            chains[name] = values
        else:
            fixed[name] = float(values.flat[0])
    if held := [name for name in chains if name in problem.fixed]:
        raise InputError(f"the model fixes {listing(held)}. Remove that from its priors.")
    for name, grouping in vectors.items():
        effects = _by_chain(name, given[name], REAL, grouping)
        chains |= dict(zip(grouping.names, np.moveaxis(effects, -1, 0), strict=True))
    shapes = {values.shape for values in chains.values()}
    if len(shapes) != 1:
        sizes = listing(f"{name} {' × '.join(map(str, x.shape))}" for name, x in chains.items())
        raise InputError(
            f"the draws must be joint, so as many of each, and these are: {sizes}."
            if chains
            else "no parameter varies, so these are no draws. Give arrays of them."
        )
    (shape,) = shapes
    if shape[0] > shape[1]:
        raise InputError(
            f"the draws are {shape[0]} chains of {shape[1]}. Give them by chain, then by draw."
        )
    settings = Sampling(chains=shape[0], draws=shape[1])
    trace = Trace(chains, {}, {name: convergence(x) for name, x in chains.items()})
    varying = (x for name, x in given.items() if name not in fixed)
    origin = Run.of(varying, chains) if run is None else Run(text("run", run), is_stated=True)
    notes = *problem.notes, *trace.warnings()
    posterior = Posterior(problem.fixing(**fixed), notes, trace, settings, origin)
    doubts = problem.model.doubts(problem.data, posterior.parameter_draws())
    return replace(posterior, warnings=(*notes, *_misfit(problem, posterior), *doubts))


def _misfit(problem: Problem, posterior: Posterior) -> list[str]:
    """Of the model at its best, as for any fit, and of these draws, which may be of other data."""
    at_draws = problem.model.misfit(problem.data, posterior._centre)
    if not problem.unknown or problem.maximum.no_finite_mle:
        return [*at_draws]
    at_best = problem.model.misfit(problem.data, problem.with_effects(problem.maximum.values))
    far = FailedCheck(
        "These draws lie far from the values that the records favour. Check that they are of this "
        "model and these records, in the same unit of time, and compare with the MLE."
    )
    check = PriorCheck(problem, posterior.parameter_draws(), [*each_draw(posterior, 200)])
    return [*(at_best or at_draws), *([far] if check.holds_back else [])]


def _by_chain(name: str, given: Any, allowed: Range, grouping: Grouping | None = None) -> Floats:
    """Shaped (chain, draw), and then by group if there is a grouping."""
    if hasattr(given, "dims"):
        given = given.transpose("chain", "draw", "sample", ..., missing_dims="ignore")
        others = [dim for dim in given.dims if dim not in ("chain", "draw", "sample")]
        if len(others) > bool(grouping) and len(others) < len(given.dims):
            raise InputError(
                f"{name} also has the dimension {others[-1]!r}. Choose one value along it, as "
                f"with .sel({others[-1]}=...)."
            )
        if grouping and sorted(labels := [*map(str, given[given.dims[-1]].values)]) == sorted(
            grouping.labels
        ):
            given = given[..., [labels.index(label) for label in grouping.labels]]
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of draws.") from None
    ending = (len(grouping.names),) if grouping else ()
    rank = values.ndim - len(ending)
    if rank > 2 or not values.size or values.shape[rank:] != ending:
        wanted = f", and then by the {ending[0]} groups" if ending else ""
        raise InputError(f"{name} has the shape {values.shape}. Give it by chain and draw{wanted}.")
    for end in (values.min(), values.max()):
        number(f"each draw of {name}", float(end), allowed)
    return values.reshape((1,) * (2 - rank) + values.shape)
