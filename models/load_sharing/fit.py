"""The 20 system lives of Cha (2009): the paper's estimators, the true MLE and the posterior."""

from pathlib import Path

import bayes_rel as br

lives = br.read_lifetimes(Path(__file__).parents[2] / "data" / "cha2009_lives.csv")

posterior = br.LoadSharing(priors={"theta": 2}).fit(lives, seed=1)
print(posterior)
print(posterior.details()["Estimators side by side"])
print(posterior.reliability([20, 100, 300]))
