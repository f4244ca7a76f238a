"""Small systems, and ways to run them, that the tests share."""

import bayes_rel as br


def unit(name, rate=1.0, repair_rate=None, **settings):
    if repair_rate:
        settings["repair_time"] = br.Exponential(rate=repair_rate)
    return br.Component(name, br.Exponential(rate=rate), **settings)


def clockwork(name, life=1e9, **settings):
    """A component whose life is known exactly, so that a history can be worked out by hand."""
    return br.Component(name, br.Constant(life), **settings)


def run(system, horizon, histories=100_000, **settings):
    system = system if isinstance(system, br.System) else br.System(system)
    usual = {"draws": 1, "replications": histories, "seed": 1, "method": "simulate"}
    return system.simulate(horizon, **usual | settings)


def downtime(forecast):
    return (1 - forecast.mean_availability.mean) * forecast.horizon


def failures(forecast):
    return forecast.expected_failures.mean[-1]


def rows(system, horizon, component=None, **settings):
    """One history's (time, event) rows, without its end."""
    system = system if isinstance(system, br.System) else br.System(system)
    frame = system.histories(1, horizon, component=component, seed=1, **settings).to_frame()
    return list(zip(frame["time"].round(9), frame["event"], strict=True))[:-1]
