"""Two simulated plants share what they know: once in a PyMC model by hand, and once by `groups`.

The hierarchy is the same both ways. Each plant's hazard has the factor exp(effect), which for a
Weibull baseline is the scale times exp(−effect/shape), and effects are normal(0, sd).
"""

import numpy as np
import pymc as pm

import bayes_rel as br

YEAR = 8760
PLANTS = {"north": ["U1", "U2", "U3", "U4", "U5", "U6"], "south": ["U7", "U8"]}

priors = {
    "shape": br.LogNormal(mu=0.7, sigma=0.4),
    "scale": br.LogNormal(mu=9.0, sigma=0.7),
    "rho": br.Beta(alpha=2, beta=2),
    "sd_plant": br.HalfNormal(sigma=0.5),
}
pooled_model = br.VirtualAge(groups=["plant"], priors=priors)
truth = {"shape": 2, "scale": 8000, "rho": 0.6, "effect_plant_north": 0, "effect_plant_south": 0.4}
plants = {"plant": [plant for plant, units in PLANTS.items() for _ in units]}
table = pooled_model.simulate(
    units=8, horizon=3 * YEAR, covariates=plants, seed=1, sd_plant=0.3, **truth
).to_frame()
logs = {plant: br.read_events(rows) for plant, rows in table.groupby("plant")}

model = br.VirtualAge()
with pm.Model(coords={"plant": list(PLANTS)}):
    shape, typical = pm.LogNormal("shape", 0.7, 0.4), pm.LogNormal("typical", 9.0, 0.7)
    rho, sd = pm.Beta("rho", 2, 2), pm.HalfNormal("sd", 0.5)
    effects = sd * pm.Normal("score", dims="plant")
    scales = pm.Deterministic("scale", typical * pm.math.exp(-effects / shape), dims="plant")
    for place, (plant, log) in enumerate(logs.items()):
        model.observe(plant, log, shape=shape, scale=scales[place], rho=rho)
    idata = pm.sample(nuts_sampler="nutpie", target_accept=0.95, random_seed=1, progressbar=False)

draws = idata["posterior"]
by_hand = {
    plant: model.from_draws(
        log, shape=draws["shape"], scale=draws["scale"].sel(plant=plant), rho=draws["rho"]
    )
    for plant, log in logs.items()
}
pooled = pooled_model.fit(table, seed=1)
print(pooled)
print(pooled.details()["Groups by plant"].to_string(index=False))


def supply(north: br.Posterior, south: br.Posterior) -> br.Band:
    """Either plant can meet the demand, and each needs two pumps, as they stand today."""

    def pumps(fit: br.Posterior, *units: str) -> br.Or:
        return br.series(*(br.Component(unit, fit, unit=unit) for unit in units))

    system = br.System(br.parallel(pumps(north, "U1", "U2"), pumps(south, "U7", "U8")))
    return system.simulate(1500, times=[500, 1000, 1500], draws=2000, seed=1).reliability


bands = {"By hand": supply(**by_hand), "With groups": supply(pooled, pooled)}
for title, band in bands.items():
    print(f"\n{title}: {band}")
gaps = [
    np.abs(np.subtract(*(getattr(b, end) for b in bands.values()))) for end in ("lower", "upper")
]
print(f"\nThe ends of the two bands differ by at most {np.max(gaps):.3f}.")
