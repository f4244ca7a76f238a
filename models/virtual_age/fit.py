"""Which repair model suits a simulated fleet, and what does it say of a worn unit?"""

import bayes_rel as br

truth = {"shape": 2.2, "scale": 7000, "rho": 0.6}
log = br.VirtualAge(repair="kijima1").simulate(units=8, horizon=4e4, seed=1, **truth)
print(br.trend_tests(log).to_string())

posteriors = {
    name: br.VirtualAge(repair=name).fit(log, seed=1) for name in ("minimal", "renewal", "kijima1")
}
ranking = br.compare(posteriors)
print(ranking.round(1).to_string())

best = posteriors[ranking.index[0]]
print(best)
print("Worn:", best.reliability([500, 2000], unit="U1"))
print("New:", best.reliability([500, 2000]))
