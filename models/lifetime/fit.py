"""B-lives of a bearing from simulated field data in which most units still run."""

import bayes_rel as br

model = br.Lifetime(b_lives=[1, 10])
lives = model.simulate(units=400, horizon=3000, seed=1, shape=2, scale=12_000)

print(model.fit_mle(lives))
posterior = model.fit(lives, seed=1)
print(posterior)
print(posterior.reliability([1000, 3000, 8000]))
