"""Bad actors: the record beside sums by hand, and the pooled ranks beside their truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rel as br
from tests.orders import Fleet, span
from tests.support import log_of, margin

ROWS = [
    ("a", 0, "start", None, None, None, "north"),
    ("a", 10, "failure", 2, 100, "seal", "north"),
    ("a", 40, "failure", 6, 500, "motor", "north"),
    ("a", 60, "pm", 2, 50, None, "north"),
    ("a", 100, "end", None, None, None, "north"),
    ("b", 0, "start", None, None, None, "north"),
    ("b", 30, "failure", 4, 300, "seal", "north"),
    ("b", 100, "end", None, None, None, "north"),
    ("c", 50, "start", None, None, None, "south"),
    ("c", 100, "end", None, None, None, "south"),
]
RECORD = ["time", "failures", "downtime", "cost", "mtbf", "mttr", "availability"]


@pytest.fixture(scope="module")
def log():
    frame = pd.DataFrame(
        ROWS, columns=["unit", "time", "event", "downtime", "cost", "mode", "site"]
    )
    frame["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame["time"], "D")
    return br.read_events(frame, time_unit="days")


@pytest.mark.parametrize(
    ("by", "name", "record"),
    [
        ("unit", "a", [90, 2, 8, 650, 45, 4, 0.9]),
        ("unit", "c", [50, 0, 0, 0, np.inf, np.nan, 1]),
        ("site", "north", [186, 3, 12, 950, 62, 4, 0.93]),
        ("mode", "seal", [236, 2, 6, 400, 118, 3, 1 - 6 / 250]),
    ],
)
def test_the_record_is_as_by_hand(log, by, name, record):
    table = br.rank(log, by=by)
    assert table.loc[name, RECORD].tolist() == pytest.approx(record, nan_ok=True)
    assert table[["share", "probability_worst"]].sum().tolist() == pytest.approx([1, 1])


def test_a_little_bad_luck_does_not_outrank_a_long_bad_record():
    def unit(failures, end):
        return [*np.linspace(0, end, failures + 2)[1:-1], (end, "end")]

    others = {f"u{i}": unit(8 + i, 1000) for i in range(6)}
    table = br.rank(log_of(brief=unit(1, 10), bad=unit(40, 1000), **others))
    assert table["mtbf"].idxmin() == "brief" and table.index[0] == "bad"
    assert table["rank_upper"]["brief"] > 4 > table["rank_upper"]["bad"]


@pytest.mark.slow
@pytest.mark.parametrize("law", ["lognormal", "gamma"])
def test_intervals_hold_the_true_rates_and_ranks(law):
    held = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        fleet = Fleet.drawn(rng, law=law)
        table = br.rank(br.read_events(fleet.export(rng, 1095), **span(1095))).sort_index()
        spend = 940 * fleet.rates * fleet.factors
        truths = {"rate": fleet.rates, "cost_rate": spend, "rank": stats.rankdata(-spend)}
        held.append(
            [
                np.mean((table[f"{k}_lower"] <= x) & (x <= table[f"{k}_upper"]))
                for k, x in truths.items()
            ]
        )
    assert (np.mean(held, axis=0) > 0.9 - margin(3) * np.maximum(stats.sem(held), 0.027)).all()


def test_a_pareto_chart_shares_out_the_total(log):
    axes = br.plot_pareto(br.rank(log), "cost")
    widths = [bar.get_width() for bar in axes.patches]
    assert widths == pytest.approx([6500 / 95, 3000 / 95, 0])


def test_what_the_log_lacks_is_refused():
    plain = log_of(a=[1, 2, (3, "end")], b=[2, (3, "end")])
    with pytest.raises(br.InputError, match=r"columns\.mode"):
        br.rank(plain, by="mode")
    with pytest.raises(br.InputError, match="records no cost"):
        br.rank(plain, measure="cost")
    with pytest.raises(br.InputError, match="records no downtime"):
        br.plot_pareto(br.rank(plain), "downtime")
