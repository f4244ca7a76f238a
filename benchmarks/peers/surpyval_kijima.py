"""SurPyval's Kijima I estimate of the log on standard input. It runs in the peers' environment."""

import json
import sys

import pandas as pd
from surpyval.recurrent import GeneralizedRenewal

log = pd.read_csv(sys.stdin, dtype={"unit": str})
columns = log["time"].to_numpy(), log["unit"].to_numpy(), (log["event"] == "end").to_numpy(int)
fit = GeneralizedRenewal.fit(*columns, kijima="i")
scale, shape = fit.model.params
print(json.dumps({"shape": shape, "scale": scale, "rho": 1 - fit.q}))
