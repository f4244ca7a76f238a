"""What cold does to Toronto's water mains, and what it is worth to know the weather.

Usage: fit.py BREAKS.csv WEATHER.csv

The data are public, and are not shipped. BREAKS is an events table of the City of Toronto's water
main breaks, with a district as the unit. WEATHER has the `date` and the
`avg_temperature` of each day, as weatherstats.ca gives them.
"""

import sys

import pandas as pd

import bayes_rel as br

breaks, daily = sys.argv[1], pd.read_csv(sys.argv[2], parse_dates=["date"])

# The ground follows the air slowly, and frost strains a pipe far more than cool soil does.
week = daily["avg_temperature"].rolling(7, min_periods=1).mean()
weather = pd.DataFrame({"date": daily["date"], "warmth": week, "frost": (-week).clip(lower=0)})
log = br.read_events(breaks, since="2007-01-01", conditions=weather)

# A district's pipes are of all ages, so it does not age. Each year has a factor of its own.
model = br.VirtualAge(
    repair="minimal",
    baseline="exponential",
    covariates=["warmth", "frost"],
    bursts=True,
    period=365,
)
fit = model.fit(log, seed=1)
print(fit.summary())

mild, bitter = (
    fit.hazard([0], covariates={"warmth": degrees, "frost": max(-degrees, 0)}).mean[0]
    for degrees in (18, -12)
)
print(f"A week at −12 °C brings {bitter / mild:.1f} times the breaks of one at 18 °C.")
print("The next 60 days, under past years' weather:", fit.predict(60, seed=1).failures)

winters = [f"{year}-01-01" for year in range(2013, 2017)]
blind = br.backtest(model, log, 60, origins=winters, seed=1)
knowing = br.backtest(model, log, 60, origins=winters, conditions=weather, seed=1)
print("With past years' weather.", blind, "", "Given the weather that came.", knowing, sep="\n")
