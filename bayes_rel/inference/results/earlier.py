"""Which of an earlier posterior's parameters a new fit can take as its prior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rel.core.errors import InputError, listing, located
from bayes_rel.core.parameters import Parameter
from bayes_rel.inference.coordinates import Centre
from bayes_rel.inference.joint import (
    EarlierLikelihood,
    EarlierReparameterisation,
    JointPrior,
    approximated,
)
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.average import Average
from bayes_rel.inference.results.posterior import Posterior
from bayes_rel.records.joining import clock_of, is_repeat, likely_repeats


def with_joint_prior(problem: Problem, source: object) -> Problem:
    if source is None:
        return problem
    with located("prior"):
        if not isinstance(source, Posterior) or isinstance(source, Average):
            raise InputError(
                "it must be one model's Posterior. Distributions go in the model's priors."
            )
        problem = _centred_alike(problem, source)
        updated = replace(problem, joint=_joint_prior(problem, source))
        _ = updated.under_priors
    return updated


def _centred_alike(problem: Problem, source: Posterior) -> Problem:
    """The baseline goes on describing the values of the covariates that it did there."""
    earlier = source._problem.fixed
    centres = (parameter.name for parameter in problem.parameters if isinstance(parameter, Centre))
    return problem.fixing(
        **{name: earlier[name] for name in centres if name in earlier and name in problem.settled}
    )


def _joint_prior(problem: Problem, source: Posterior) -> JointPrior:
    shared, earlier = _shared(problem, source), source._problem
    notes = [*_check_records(problem, source), *_held_values(problem, earlier)]
    left = [
        parameter.name
        for parameter in earlier.unknown
        if parameter.name not in {parameter.name for parameter in shared}
    ]
    if left or not source._has_priors:
        parameters, mixture = approximated(shared, source.parameter_draws())
        note = f"The earlier posterior's {listing(left)} are not estimated here, and were left out."
        return JointPrior(
            source, parameters, [mixture], (*notes, note) if left else tuple(notes), "nuts"
        )
    fixed, unknown = dict(earlier.fixed), tuple(parameter.name for parameter in shared)
    parameters = {
        parameter.name: replace(
            parameter,
            anchor=parameter.reparameterisation
            and EarlierReparameterisation(parameter.reparameterisation, earlier.data, fixed),
        )
        for parameter in earlier.sampled
    }
    likelihood = EarlierLikelihood((earlier.model,), earlier.data, fixed, unknown)
    factors = [likelihood, *(earlier.joint.factors if earlier.joint else ())]
    return JointPrior(source, parameters, factors, tuple(notes), earlier.model.sampler)


def _shared(problem: Problem, source: Posterior) -> list[Parameter]:
    if problem.candidates:
        raise InputError("auto has not chosen its parameters yet. Name a model.")
    earlier = source._problem
    if earlier.groupings:
        raise InputError("it has groups. Add the new records to it with update, as a new group.")
    theirs = {theirs.name: theirs for theirs in earlier.unknown}
    shared = [ours for ours in problem.unknown if ours.name in theirs]
    if not shared:
        raise InputError(f"it is of {listing(theirs)}, and this model estimates none of those.")
    settled = {**problem.settled, **earlier.settled}
    if moved := [
        k for k in settled if k in earlier.fixed and problem.fixed.get(k) != earlier.fixed[k]
    ]:
        values = ", ".join(f"{name} = {earlier.fixed[name]!r}" for name in moved)
        raise InputError(f"it holds for {values}. Fix the same in priors, or use update.")
    draws = source.parameter_draws()
    for parameter in shared:
        if (parameter.meaning, parameter.caution) != (
            theirs[parameter.name].meaning,
            theirs[parameter.name].caution,
        ):
            raise InputError(
                f"its {parameter.name} is another quantity than this model's. Use the same "
                "baseline, repair and covariates."
            )
        if parameter.name in (*problem.model.priors, *problem.restated):
            given = (
                problem.restated[parameter.name].name
                if parameter.name in problem.restated
                else parameter.name
            )
            if problem.model.priors[given] != earlier.model.priors.get(given):
                raise InputError(f"it settles {given}, and so does priors. Keep one.")
        if not np.ptp(draws[parameter.name]):
            raise InputError(
                f"its draws of {parameter.name} are all alike. Fix {parameter.name} in priors."
            )
    return shared


def _check_records(problem: Problem, source: Posterior) -> list[str]:
    units = source.records.time_unit, problem.records.time_unit
    if all(units) and units[0] != units[1]:
        raise InputError(f"it is in {units[0]}, and these records in {units[1]}. Use one unit.")
    if clock_of(source.records) != clock_of(problem.records):
        raise InputError(
            f"it counts {clock_of(source.records)}, and these records {clock_of(problem.records)}. "
            "Read them alike."
        )
    link: Posterior | None = source
    notes = []
    while link is not None:
        if link._has_priors:
            if is_repeat(link.records, problem.records):
                raise InputError("it rests on these same records, which would count twice.")
            notes += likely_repeats(link.records, problem.records)
        link = link._problem.joint.source if link._problem.joint else None
    return notes


def _held_values(problem: Problem, earlier: Problem) -> list[str]:
    """What only one of the two fits varies, so that their parameters agree at one value of it."""
    held = [
        f"{parameter.name} = {earlier.fixed[parameter.name]:g}"
        for parameter in problem.unknown
        if parameter.name in earlier.fixed
    ]
    for this, other in (problem, earlier), (earlier, problem):
        for name in getattr(this.model, "covariates", ()):
            if name in getattr(other.model, "covariates", ()):
                continue
            values = pd.to_numeric(pd.Series(this.records[name]), errors="coerce")
            if values.min() > 0 or values.max() < 0:
                raise InputError(
                    f"only one of the two models has the covariate {name}, so they would agree at "
                    f"{name} = 0, outside its values. Measure it from the other records' value."
                )
            held.append(f"{name} = 0" if values.notna().all() else f"the reference level of {name}")
    text = f"The two fits are taken to agree at {listing(held)}, which only one of them varies."
    return [text] if held else []
