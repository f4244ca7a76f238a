"""The 20 system lives of Cha (2009): the paper's estimators, the true MLE and the posterior."""

import pandas as pd

import bayes_rel as br

times = [10.204, 14.630, 19.622, 20.040, 20.446, 34.526, 37.106, 45.062, 48.810, 60.244]
times += [62.056, 110.618, 147.338, 153.560, 157.782, 159.560, 193.470, 225.338, 369.882, 541.912]
lives = pd.DataFrame({"time": times, "failed": 1})

posterior = br.LoadSharing(priors={"theta": 2}).fit(lives, seed=1)
print(posterior)
print(posterior.details()["Estimators side by side"])
print(posterior.reliability([20, 100, 300]))
