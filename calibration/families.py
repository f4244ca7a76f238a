"""Each model with priors that owe nothing to the data, and the simulator that feeds it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.random import Generator

import bayes_rel as br
from calibration import ageing, curves, fleets, logs, tables
from calibration.ageing import Truth
from calibration.sample import Sample

Simulator = Callable[[Truth, Generator], Sample]

# NumPy draws the truth, so that the package's reading of a prior is checked too.
_DRAW: dict[type, Callable[[Any, Generator], float]] = {
    br.LogNormal: lambda prior, rng: rng.lognormal(prior.mu, prior.sigma),
    br.Normal: lambda prior, rng: rng.normal(prior.mu, prior.sigma),
    br.Uniform: lambda prior, rng: rng.uniform(prior.lower, prior.upper),
    br.Beta: lambda prior, rng: rng.beta(prior.alpha, prior.beta),
    br.HalfNormal: lambda prior, rng: abs(rng.normal(0, prior.sigma)),
    br.Gamma: lambda prior, rng: rng.gamma(prior.shape, prior.scale),
}


@dataclass(frozen=True)
class Family:
    make: Callable[..., Any]
    priors: Mapping[str, br.Distribution]
    simulate: Simulator
    dirichlet: Sequence[float] = ()

    @property
    def model(self) -> Any:
        options = {"dirichlet": self.dirichlet} if self.dirichlet else {}
        return self.make(priors=self.priors, **options)

    def draw(self, rng: Generator) -> dict[str, float]:
        truth = {name: _DRAW[type(prior)](prior, rng) for name, prior in self.priors.items()}
        if self.dirichlet:
            truth |= {f"alpha_{k + 1}": x for k, x in enumerate(rng.dirichlet(self.dirichlet))}
        return truth


def around(median: float, sigma: float = 0.25) -> br.LogNormal:
    return br.LogNormal(mu=math.log(median), sigma=sigma)


SHARE = br.Uniform(lower=0, upper=1)
WEIBULL = {"shape": around(2.2, 0.2), "scale": around(1.3)}
# Lowering the intensity needs a hazard that rises.
RISING = br.Uniform(lower=1.3, upper=3)
PM_EVERY, LOG_ENDS = 1.5, 4.0
_maintained = partial(logs.fleet, pm_every=PM_EVERY, horizon=LOG_ENDS)

FAMILIES = {
    "kijima1": Family(
        partial(br.VirtualAge, repair="kijima1"),
        WEIBULL | {"rho": SHARE},
        partial(logs.fleet, rule=ageing.Kijima1),
    ),
    "kijima1-pm": Family(
        partial(br.VirtualAge, repair="kijima1", pm="kijima2"),
        WEIBULL | {"rho": SHARE, "rho_pm": SHARE},
        partial(_maintained, rule=ageing.Kijima1),
    ),
    "kijima2-log-linear": Family(
        partial(br.VirtualAge, repair="kijima2", baseline="log-linear"),
        {"rate": around(0.5), "scale": around(1.2, 0.15), "rho": br.Beta(alpha=2, beta=2)},
        partial(logs.fleet, rule=ageing.LogLinearKijima2),
    ),
    "ara": Family(
        partial(br.VirtualAge, repair="ara", memory=2),
        WEIBULL | {"rho": SHARE},
        partial(logs.fleet, rule=ageing.Ara2),
    ),
    "ari": Family(
        partial(br.VirtualAge, repair="ari", memory=2),
        WEIBULL | {"shape": RISING, "rho": SHARE},
        partial(logs.fleet, rule=ageing.Ari2),
    ),
    "geometric": Family(
        partial(br.VirtualAge, repair="geometric"),
        # Any faster, and a unit could fail without end within its record.
        WEIBULL
        | {
            "scale": br.Uniform(lower=1.2, upper=2),
            "acceleration": br.Uniform(lower=0.7, upper=1.1),
        },
        partial(logs.fleet, rule=ageing.Geometric),
    ),
    "log-speedup-pm": Family(
        partial(br.VirtualAge, repair="kijima2", speedup="log", pm="kijima1"),
        WEIBULL
        | {"rho": br.Beta(alpha=3, beta=2), "acceleration": around(1, 0.15), "rho_pm": SHARE},
        partial(_maintained, rule=ageing.SlowingKijima2),
    ),
    "harmful-pm": Family(
        partial(br.VirtualAge, repair="kijima1", pm="kijima2", harmful=True),
        WEIBULL
        | {
            "scale": around(2),
            "rho": br.Uniform(lower=-1, upper=1),
            "rho_pm": br.Uniform(lower=-0.3, upper=1),
        },
        partial(_maintained, rule=ageing.Kijima1),
    ),
    "as-good-as-previous": Family(
        partial(br.VirtualAge, repair="as-good-as-previous"),
        WEIBULL | {"rho_pm": SHARE},
        partial(_maintained, rule=ageing.AsGoodAsPrevious),
    ),
    "pm-before-entry": Family(
        partial(br.VirtualAge, repair="minimal"),
        WEIBULL | {"rho_pm": SHARE},
        logs.maintained_before_entry,
    ),
    "frailty-covariate": Family(
        partial(br.VirtualAge, repair="kijima1", frailty=True, covariates=["load"]),
        WEIBULL
        | {
            "rho": SHARE,
            "coefficient_load": br.Normal(mu=0, sigma=0.5),
            "frailty_variance": br.Gamma(shape=2, scale=0.2),
        },
        logs.unlike_fleet,
    ),
    "thirty-sites": Family(
        partial(br.VirtualAge, repair="kijima1", groups=["site"]),
        WEIBULL | {"rho": SHARE, "sd_site": br.HalfNormal(sigma=0.5)},
        logs.thirty_sites,
    ),
    "crossed-rates": Family(
        partial(br.Rate, variation=False, groups=["site", "make"]),
        {"rate": around(1, 0.5)} | dict.fromkeys(("sd_site", "sd_make"), br.HalfNormal(sigma=1)),
        tables.crossed_counts,
    ),
    "calendar": Family(
        br.FleetModel,
        {
            "shape": around(1.4, 0.2),
            "scale": around(120),
            "rho": br.Beta(alpha=3, beta=2),
            "frailty_variance": br.Gamma(shape=3, scale=0.1),
            "fading_rate": br.Gamma(shape=2, scale=0.001),
            "drift_variance": br.Gamma(shape=2, scale=0.1),
            "burst_variance": br.Gamma(shape=2, scale=0.05),
            **{
                f"season_{wave}_{k}": br.Normal(mu=0, sigma=0.3 / k)
                for k in (1, 2)
                for wave in ("cos", "sin")
            },
        },
        fleets.in_calendar,
    ),
    "markov-switching": Family(
        br.MarkovSwitchingRepair,
        WEIBULL | {"p_after_perfect": SHARE, "p_after_minimal": SHARE},
        partial(logs.fleet, rule=ageing.Switching),
    ),
    "brown-proschan-pm": Family(
        partial(br.MarkovSwitchingRepair, dependent=False),
        WEIBULL | {"p": SHARE, "rho_pm": SHARE},
        partial(_maintained, rule=ageing.Switching),
    ),
    "eem-age": Family(
        partial(br.EnvironmentMaintenance, effect="age", severity=ageing.SEVERITY),
        WEIBULL | {"scale": around(4), "rho": SHARE},
        partial(_maintained, rule=ageing.SevereAge),
    ),
    "eem-intensity": Family(
        partial(br.EnvironmentMaintenance, effect="intensity", severity=ageing.SEVERITY),
        {"shape": RISING, "scale": around(4), "rho": SHARE},
        partial(_maintained, rule=ageing.SevereIntensity),
    ),
    "competing-risks": Family(
        partial(br.CompetingRisks, repair={"seal": "kijima2"}, modes=["seal", "shaft"]),
        {
            "shape_seal": around(2.2, 0.2),
            "scale_seal": around(1),
            "rho_seal": SHARE,
            "shape_shaft": around(1.3, 0.2),
            "scale_shaft": around(1.5),
        },
        logs.two_modes,
    ),
    "own-mode-repairs": Family(
        partial(br.CompetingRisks, repair="kijima2", own_mode_only=True, modes=["seal", "shaft"]),
        {
            "shape_seal": around(2.2, 0.2),
            "scale_seal": around(1),
            "rho_seal": SHARE,
            "shape_shaft": around(1.8, 0.2),
            "scale_shaft": around(1.5),
            "rho_shaft": SHARE,
        },
        logs.own_repairs,
    ),
    "standby": Family(
        br.StandbyFailure,
        WEIBULL | {"scale": around(2), "rho_pm": SHARE, "p_demand": br.Beta(alpha=2, beta=20)},
        logs.dormant,
    ),
    "repairability": Family(
        br.Repairability,
        WEIBULL | dict.fromkeys(("repairable", "decay"), br.Beta(alpha=4, beta=1.5)),
        logs.beyond_repair,
    ),
    "lifetime": Family(br.Lifetime, WEIBULL | {"shape": around(1.6, 0.4)}, tables.mixed_lives),
    "rate": Family(br.Rate, {"shape": around(2, 0.5), "scale": around(0.5, 0.5)}, tables.exposures),
    "rate-on-demand": Family(
        br.Rate, {"alpha": around(2, 0.5), "beta": around(20, 0.5)}, tables.demands
    ),
    "load-sharing": Family(
        br.LoadSharing,
        {
            "guarantee": br.Uniform(lower=0, upper=0.5),
            "rate": around(1, 0.4),
            "theta": br.Uniform(lower=0.5, upper=2),
        },
        tables.pair_lives,
    ),
    "load-sharing-members": Family(
        partial(br.LoadSharing, units=3, needed=2),
        WEIBULL | {"theta": around(1.5, 0.5)},
        tables.member_lives,
    ),
    "storage": Family(
        partial(
            br.Storage,
            inspect_every=1,
            cycles=curves.CYCLES,
            p_cycle=curves.P_CYCLE,
            test_exposure=curves.TEST_EXPOSURE,
        ),
        {"shape": around(1.4), "scale": around(8, 0.4), "detection": br.Beta(alpha=4, beta=2)},
        tables.inspections,
    ),
    "alpha-factor": Family(
        br.CommonCauseModel,
        {"event_rate": around(2, 0.4)},
        tables.alpha_events,
        dirichlet=(5, 2, 1, 1),
    ),
    "binomial-shocks": Family(
        partial(br.CommonCauseModel, kind="binomial"),
        {
            "p": br.Beta(alpha=3, beta=4),
            "independent": br.Beta(alpha=3, beta=3),
            "lethal": br.Beta(alpha=1.5, beta=8),
        },
        tables.binomial_events,
    ),
}
