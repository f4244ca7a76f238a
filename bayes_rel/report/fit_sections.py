"""A fit in the report: the posterior beside the MLE, and its checks in plain words."""

from dataclasses import replace

import numpy as np

from bayes_rel.core.digits import MISSING, rounded
from bayes_rel.core.errors import counted
from bayes_rel.inference.mcmc.trace import LEAST_ESS, MOST_R_HAT
from bayes_rel.inference.results.average import Average, weights_in_words
from bayes_rel.inference.results.checks import em_chart
from bayes_rel.inference.results.posterior import (
    Posterior,
    diagnostics_of,
)
from bayes_rel.inference.results.priors import SENSITIVE, prior_texts
from bayes_rel.report.figures import figure
from bayes_rel.report.results import Fitted, Results
from bayes_rel.report.sections import Section, Table


def fit_answer(name: str, fitted: Fitted, results: Results) -> str:
    table, fit = fitted.main.summary(results.probability), fitted.main
    if isinstance(fit, Average):
        return f"{name} ({fit.records.describe()}): an average of {weights_in_words(fit)}."
    centre = "median" if fitted.posterior else "estimate"
    phrases = [
        f"{parameter} {_with_interval(row[centre], row['lower'], row['upper'])}"
        for parameter, row in table.iterrows()
    ]
    return (
        f"{name} ({fit.model.name}; {fit.records.describe()}): "
        f"{', '.join(phrases) or 'all fixed'}, with {100 * results.probability:g}% intervals."
    )


def fit_section(name: str, fitted: Fitted, results: Results) -> Section:
    fit, probability = fitted.main, results.probability
    if isinstance(fit, Average):
        (first, lead), *_ = fit.fits.items()
        of_lead = fit_section(name, replace(fitted, posterior=lead), results)
        text = [f"An average of {weights_in_words(fit)}. What follows is of {first} alone."]
        table = Table.of("Every model's parameters", fit.summary(probability))
        return replace(
            of_lead,
            text=[*text, *of_lead.text],
            folded=[table, *of_lead.folded],
        )
    text = [f"The {fit.model.name} model, fitted to {fit.records.describe()}: {fit.model!r}."]
    if fitted.estimate:
        text.append(
            f"The maximum log-likelihood is {rounded(fitted.estimate.log_likelihood, 0.01)} "
            f"(AIC {rounded(fitted.estimate.aic, 0.01)})."
        )
    charts = list(fit.charts(probability).values())
    if fitted.posterior and fitted.estimate and fitted.estimate.trace:
        charts.append(em_chart(fitted.estimate.trace))
    folded = [Table.of(title, frame) for title, frame in fit.details(probability).items()]
    return Section(
        f"Fit: {name}",
        text,
        [parameter_table(fitted, probability)],
        [figure(chart, results.time_unit) for chart in charts],
        _checks(fitted.posterior) if fitted.posterior else [],
        folded,
    )


def parameter_table(fitted: Fitted, probability: float) -> Table:
    percent, problem = f"{100 * probability:g}%", fitted.main._problem
    columns = {"Parameter": list(fitted.main._problem.meanings)}
    for title, fit, centre in (
        ("Posterior median", fitted.posterior, "median"),
        ("MLE", fitted.estimate, "estimate"),
    ):
        if fit is not None:
            rows = fit.summary(probability).reindex(columns["Parameter"]).iterrows()
            columns[f"{title} ({percent})"] = [
                _with_interval(row[centre], row["lower"], row["upper"]) for _, row in rows
            ]
    columns["Meaning"] = list(fitted.main._problem.meanings.values())
    fixed = ", ".join(f"{name} = {value:g}" for name, value in problem.fixed.items())
    rows = list(zip(*columns.values(), strict=True))
    return Table("", list(columns), rows, f"Fixed: {fixed}." if fixed else "")


def _with_interval(centre: float, lower: float, upper: float) -> str:
    precision = min(upper - lower if upper > lower else 0, 30 * abs(centre) or upper) / 30
    texts = [rounded(number, precision) for number in (centre, lower, upper)]
    return texts[0] if texts[1] == MISSING else "{} ({} to {})".format(*texts)


def _checks_of_the_sampler(posterior: Posterior) -> list[str]:
    sampler, weights = posterior.diagnostics["sampler"], posterior._trace.weights
    if sampler == "exact":
        return ["The draws are exact and independent, so there is no sampler to check."]
    if sampler == "importance" and weights is None:
        return [
            "The draws come from importance sampling, and were saved without its checks. Fit the "
            "model again to have them."
        ]
    r_hats, sizes = zip(*diagnostics_of(posterior), strict=True)
    r_hat, ess = np.nanmax(r_hats), np.nanmin(sizes)
    compared = "The independent runs" if weights else "The sampler's chains"
    mixing = [
        f"{compared} {'agree' if r_hat <= MOST_R_HAT else 'do not agree'}: R-hat is at "
        f"most {r_hat:.3f}, and should be below {MOST_R_HAT}.",
        f"There are {'enough' if ess >= LEAST_ESS else 'too few'} effective draws: at least "
        f"{ess:,.0f} of each parameter, and {LEAST_ESS} are needed.",
    ]
    if weights:
        return [weights.in_words(), *mixing]
    if sampler == "imported":
        return ["The draws were made elsewhere: check their priors and divergences there.", *mixing]
    return [
        *mixing,
        f"There were {counted(posterior.divergences, 'divergence')}, and there should be none."
        if posterior.divergences
        else "There were no divergences, so nothing suggests a part of the posterior was missed.",
    ]


def _checks(posterior: Posterior) -> list[str]:
    if not posterior._has_priors:
        return _checks_of_the_sampler(posterior)
    pull, priors = max(posterior._prior_check.pull.values()), prior_texts(posterior._problem)
    return [
        "The small plots show each posterior in blue, its prior in grey and the MLE in orange.",
        *_checks_of_the_sampler(posterior),
        "The priors matter: they keep the posterior far from the values that the data favour."
        if posterior._prior_check.holds_back
        else f"The priors matter{'' if pull > SENSITIVE else ' little'}: doubling their weight "
        f"moves a probability by up to {pull:.2f}.",
        f"Priors: {'; '.join(priors.values())}.",
    ]
