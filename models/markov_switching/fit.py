"""The posterior beside EM on 10, 20 and 100 simulated failures of one unit.

Repairs tend to alternate, as in KAERI's experiments: each type is repeated with chance 0.1.
"""

import warnings

import pandas as pd

import bayes_rel as br

warnings.simplefilter("ignore", br.BayesRelWarning)

truth = {"shape": 2.0, "scale": 1.0, "p_after_perfect": 0.1, "p_after_minimal": 0.9}
model = br.MarkovSwitchingRepair()
history = model.simulate(units=1, horizon=200, seed=1, **truth).to_frame()

for failures in (10, 20, 100):
    log = history[:failures]
    tables = {"truth": pd.Series(truth, name="")}
    tables["posterior"] = model.fit(log, seed=1).summary()[["median", "lower", "upper"]]
    try:
        tables["EM"] = model.fit_mle(log).summary()
    except br.NoMaximumError as refusal:
        print(refusal)
    print(f"\n{failures} failures\n{pd.concat(tables, axis=1).round(2)}")
