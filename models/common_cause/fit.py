"""Simulated events in groups of four: the five kinds of model side by side."""

import bayes_rel as br

truth = {"p": 0.3, "independent": 0.8, "lethal": 0.1}
counts = br.CommonCauseModel(kind="binomial").simulate(group_size=4, events=200, seed=1, **truth)

for kind in ("alpha-factor", "mgl", "beta-factor", "binomial", "beta-binomial"):
    print(kind, br.CommonCauseModel(kind=kind).fit_mle(counts), sep="\n")

posterior = br.CommonCauseModel().fit(counts, seed=1)
print(posterior)
print(posterior.details()["Shares of a member's failure rate"])
