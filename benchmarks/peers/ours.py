"""bayes_rel's side."""

import warnings

from work import HORIZON, LIVES, MEAN_REPAIR, PAIRS, RHO, Task, report

import bayes_rel as br


def nine_parts(repair: str, histories: str, workers: str = "1") -> Task:
    effect = {"rho": RHO} if repair == "kijima1" else {}
    fix = br.Exponential(mean=MEAN_REPAIR)
    parts = [
        br.Component(str(i), br.Weibull(shape=shape, scale=scale), repair_time=fix, **effect)
        for i, (shape, scale) in enumerate(LIVES)
    ]
    system = br.System(br.Or(parts[0], *(br.And(parts[i], parts[j]) for i, j in PAIRS)))
    settings = {"draws": 1, "replications": int(histories), "workers": int(workers), "seed": 1}

    def task() -> tuple[float, float, float]:
        forecast = system.simulate(HORIZON, method="simulate", age_while_down=True, **settings)
        return forecast.mean_availability.mean, forecast.mean_availability.mc_error, int(histories)

    return task


def mle(path: str) -> Task:
    log = br.read_events(path)
    return lambda: (br.VirtualAge().fit_mle(log).log_likelihood, 0.001, 1)


def posterior(path: str) -> Task:
    log = br.read_events(path)

    def task() -> tuple[float, float, float]:
        fit = br.VirtualAge().fit(log, seed=1)
        assert fit.divergences == 0
        shape = fit.summary().loc["shape"]
        return (
            shape["mean"],
            shape["sd"] / shape["ess_bulk"] ** 0.5,
            fit.summary()["ess_bulk"].min(),
        )

    return task


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesRelWarning)
    report({"nine_parts": nine_parts, "mle": mle, "posterior": posterior})
