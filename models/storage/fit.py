"""Simulated squibs under yearly tests: what would testing every second year cost?"""

import bayes_rel as br

model = br.Storage(inspect_every=1)
years = [*range(1, 11), 2.5, 5.5, 9.5]
kind = ["periodic"] * 10 + ["firing"] * 3
tests = model.simulate(
    times=years, kind=kind, tested=400, seed=1, shape=1.5, scale=25, detection=0.8
)

posterior = model.fit(tests, seed=1)
print(posterior)
for every in (1, 2):
    lowest = posterior.reliability([4, 10], inspect_every=every, before_test=True)
    print(f"Just before a test, with one every {every} years:", lowest)
