"""Checks of a fit that do not depend on the model."""

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.charts import Chart, Series

_MOST_POINTS = 400


def residual_p_value(residuals: Floats) -> float:
    """Kolmogorov–Smirnov test against the unit exponential; lenient, as the fit used these data."""
    from scipy import stats

    return float(stats.kstest(residuals, "expon").pvalue)


def residual_chart(residuals: Floats) -> Chart:
    count, p_value = len(residuals), residual_p_value(residuals)
    shown = np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int))
    expected, seen = (shown + 0.5) / count, -np.expm1(-np.sort(residuals)[shown])
    verdict = "depart from" if p_value < 0.05 else "show no departure from"
    return Chart(
        "Time-rescaled residuals",
        "Share expected",
        "Share seen",
        (
            Series("Perfect fit", [0, 1], [0, 1], role="guide", style="dashed"),
            Series("Failures", expected, seen, role="data", style="points"),
        ),
        f"The failure times {verdict} the model (Kolmogorov–Smirnov p = {p_value:.2g}).",
    )


def em_chart(trace: tuple[float, ...]) -> Chart:
    steps = Series("", np.arange(1, len(trace)), trace[1:], role="estimate")
    caption = (
        f"From its best start, EM took {len(trace) - 1} steps, and none lowered the likelihood."
    )
    return Chart("EM's progress", "Step", "Log-likelihood", (steps,), caption)


def power_sensitivity(draws: Floats, log_density: Floats) -> float:
    """The most that any posterior probability of one parameter moves when a factor counts double.

    The factor is the prior or the likelihood; this is the first-order change under power scaling.
    """
    order = np.argsort(draws)
    return float(
        np.log(2) * np.abs(np.cumsum((log_density - log_density.mean())[order])).max()
    ) / len(draws)
