"""Markov-switching fits of units with about 40 failures each, beside Kijima I on the same logs."""

import time
import warnings
from collections.abc import Callable

import bayes_rel as br

TRUTH = {"shape": 2.5, "scale": 1.0, "p_after_perfect": 0.2, "p_after_minimal": 0.7}


def seconds(work: Callable[..., object], *arguments: object, **keywords: object) -> float:
    began = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - began


def main() -> None:
    warnings.simplefilter("ignore", br.BayesRelWarning)
    model, peer = br.MarkovSwitchingRepair(), br.VirtualAge()
    small = model.simulate(units=2, horizon=10, seed=0, **TRUTH)
    for one in (model, peer):
        one.fit(small, draws=10, seed=0)  # Compiles.
    for units in (5, 50):
        frame = model.simulate(units=units, horizon=40, seed=1, **TRUTH).to_frame()
        log = br.read_events(frame.groupby("unit").head(40))
        for method, keywords in (("fit_mle", {}), ("fit", {"seed": 1})):
            ours, theirs = (seconds(getattr(one, method), log, **keywords) for one in (model, peer))
            print(
                f"{log.describe()}, {method}: {ours:.1f} s, {1e3 * ours / units:.0f} ms a unit, "
                f"{ours / theirs:.0f} × kijima1"
            )


if __name__ == "__main__":
    main()
