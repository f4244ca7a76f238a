"""How long both reactors of a two-unit site will be forced out at once, and a back-test of that.

Usage: fit.py OUTAGES.csv UNITS.csv

The data are public, and are not shipped. They come from the US Nuclear Regulatory Commission's
daily status reports. OUTAGES has `unit`, `start`, `end` and `kind`, and UNITS has each `unit` with
its `site` and the `start` and `end` of its record. Whether an outage was forced is model-labelled.
"""

import sys

import pandas as pd

import bayes_rel as br

outages, units = (pd.read_csv(path, parse_dates=["start", "end"]) for path in sys.argv[1:3])
units = units[units.groupby("site")["unit"].transform("size") == 2]
forced = outages[(outages["kind"] == "forced") & outages["unit"].isin(units["unit"])]
rows = pd.concat(
    [
        *(units[["unit"]].assign(time=units[event], event=event) for event in ("start", "end")),
        forced[["unit"]].assign(time=forced["start"], event="failure", restored=forced["end"]),
    ]
)
log = br.read_events(rows.merge(units[["unit", "site"]]), time_unit="days")

# The reactors were decades old when the record began, so ageing is left out.
fit = br.VirtualAge(repair="minimal", baseline="exponential", frailty=True).fit(
    log, sampler="auto", seed=1
)
year = fit.predict(365, seed=1)
for learnt in year.outage_fits.values():
    print(learnt.summary())
print("Days in a year with both units of a site out:", year.down_at_once(2))

reactors = br.Component("reactor", fit, repair_time=fit).for_each_unit()
both_lost = br.System(br.any_site(2, *reactors))
checked = br.backtest(both_lost, horizon=365, origins=3, seed=1)
print(checked)
