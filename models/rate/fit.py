"""Simulated pumps that differ: each one's rate borrows strength from the fleet."""

import numpy as np

import bayes_rel as br

model = br.Rate()
hours = np.geomspace(2e3, 9e4, 15)
counts = model.simulate(units=15, exposure=hours, seed=1, shape=1.2, scale=3e-4)

posterior = model.fit(counts, seed=1)
print(posterior)
print(posterior.details()["Each unit's own rate"])
print("A new pump:", posterior.reliability([1000, 8760]))
