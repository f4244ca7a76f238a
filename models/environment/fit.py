"""The 1,000 grouped lives of Park and others (2010), fitted again with the last bin open.

The environment has severity 3, and is maintained at 30 and at 60.
"""

from pathlib import Path

import bayes_rel as br

lives = br.read_lifetimes(Path(__file__).parents[2] / "data" / "park2010_lives.csv")
published = {
    "intensity": {"shape": 2.561, "scale": 98.49, "rho": 0.45},
    "age": {"shape": 2.614, "scale": 97.82, "rho": 0.411},
}

for effect, values in published.items():
    options = {"effect": effect, "severity": 3, "maintenance_times": [30, 60]}
    estimate = br.EnvironmentMaintenance(**options).fit_mle(lives)
    at_published = br.EnvironmentMaintenance(**options, priors=values).fit_mle(lives)
    counts = estimate.details()["Counts in bins"]
    counts["at the paper's estimates"] = at_published.details()["Counts in bins"]["expected"]
    print(estimate, counts.round(1), estimate.details()["Chi-square test of fit"], sep="\n")
    print(br.EnvironmentMaintenance(**options).fit(lives, seed=1), end="\n\n")
