"""Distributions that a life or a duration can be given, but that no model is fitted with."""

from __future__ import annotations

import math

from bayes_rel.arrays import Array, Namespace, Numbers, Values
from bayes_rel.processes.hazard import Hazard


class _Ending(Hazard):
    """A life whose hazard grows without bound."""

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return 1.0, math.inf


class _Constant(_Ending):
    keys = ("value",)

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.where(t < p["value"], 0.0, math.inf)

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.where(t < p["value"], -math.inf, math.inf)

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        return xp.where(cumulative_hazard < 0, 0.0, p["value"])


class _Uniform(_Ending):
    keys = ("lower", "upper")

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        surviving = (p["upper"] - t) / (p["upper"] - p["lower"])
        return -xp.log(xp.minimum(xp.maximum(surviving, 0.0), 1.0))

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.where(t < p["lower"], -math.inf, -xp.log(xp.maximum(p["upper"] - t, 0.0)))

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        return p["upper"] - (p["upper"] - p["lower"]) * xp.exp(-cumulative_hazard)


class _Normal(_Ending):
    """Cut off at 0."""

    keys = ("mu", "sigma")

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.log_ndtr(p["mu"] / p["sigma"]) - xp.log_ndtr((p["mu"] - t) / p["sigma"])

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        z = (t - p["mu"]) / p["sigma"]
        return -(z**2) / 2 - xp.log(p["sigma"] * math.sqrt(2 * math.pi)) - xp.log_ndtr(-z)

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        log_surviving = xp.log_ndtr(p["mu"] / p["sigma"]) - cumulative_hazard
        return p["mu"] - p["sigma"] * xp.ndtri_exp(log_surviving)

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return p["sigma"] ** -2, 1.0


class _Beta(_Ending):
    keys = ("alpha", "beta")

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return -xp.log(xp.betainc(p["beta"], p["alpha"], xp.maximum(1 - t, 0.0)))

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        a, b = p["alpha"], p["beta"]
        constant = xp.gammaln(a + b) - xp.gammaln(a) - xp.gammaln(b)
        log_density = constant + (a - 1) * xp.log(t) + (b - 1) * xp.log1p(-t)
        return xp.where(t < 1, log_density + self.cumulative_hazard(xp, t, p), math.inf)

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        return 1 - xp.betaincinv(p["beta"], p["alpha"], xp.exp(-cumulative_hazard))


DURATIONS: dict[str, Hazard] = {
    "constant": _Constant(),
    "uniform": _Uniform(),
    "normal": _Normal(),
    "beta": _Beta(),
}
