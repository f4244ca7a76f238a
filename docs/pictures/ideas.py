"""Draw the pictures of ideas.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy import stats

import bayes_rel as br


def virtual_age(ax: Axes) -> None:
    repairs, rho = [3, 5, 8], 0.5
    rules = {
        "Minimal: as bad as old": lambda age, gained: age,
        "Kijima I": lambda age, gained: age - rho * gained,
        "Kijima II": lambda age, gained: age - rho * age,
        "Renewal: as good as new": lambda age, gained: 0,
    }
    for label, rule in rules.items():
        points = [(0, 0.0)]
        for time in (*repairs, 10):
            gained = time - points[-1][0]
            age = points[-1][1] + gained
            points += [(time, age), (time, rule(age, gained))]
        ax.plot(*zip(*points[:-1], strict=True), label=label)
    ax.set(xlabel="Operating time, with repairs at 3, 5 and 8", ylabel="Virtual age")


def intervals(ax: Axes) -> None:
    years, ends = np.linspace(0.01, 5, 400), np.array([[0.05], [0.95]])
    counts = stats.nbinom.ppf(ends, 12, 6 / (6 + years))
    ax.fill_between(years, *counts, alpha=0.3, color="C1", label="Prediction interval: the count")
    means = stats.gamma.ppf(ends, 12, scale=1 / 6) * years
    ax.fill_between(years, *means, alpha=0.6, color="C0", label="Credible band: its mean")
    ax.set(xlabel="Years ahead, after 12 failures in 6 years", ylabel="Failures")


def sawtooth(ax: Axes) -> None:
    years = np.linspace(0.001, 8, 1600)
    for detection in (1, 0.6):
        truth = {"shape": 1.5, "scale": 20, "detection": detection}
        tests = br.Storage(inspect_every=1).simulate(times=[1.5, 2.5], tested=10, seed=1, **truth)
        fit = br.Storage(inspect_every=1, priors=truth).fit_mle(tests)
        ax.plot(years, fit.reliability(years).mean, label=f"Tests find {detection:.0%} of failures")
    ax.set(xlabel="Years in storage, with yearly tests", ylabel="Probability of working")


def shared_load(ax: Axes) -> None:
    times = np.linspace(0, 3, 200)
    for theta, label in ((1, "Independent"), (4, "The survivor fails 4 times as fast")):
        both = (2 * np.exp(-theta * times) - theta * np.exp(-2 * times)) / (2 - theta)
        ax.plot(times, both, label=label)
    ax.set(xlabel="Time, in one unit's mean lives", ylabel="Reliability of a pair")


if __name__ == "__main__":
    for draw in (virtual_age, intervals, sawtooth, shared_load):
        figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
        draw(axes)
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(Path(__file__).with_name(f"{draw.__name__}.png"), dpi=100)
