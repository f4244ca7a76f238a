"""Reports opened in headless Chromium. They skip where it is not installed."""

import os
import re
import shutil

import pytest

import bayes_rel as br
from tests.support import ROOT, SMALL_FLEET

HOSTILE = ["<img src=x onerror=alert(1)>", "$5 to $6 \\frac", "=SUM(A1)", "급수 펌프 {time}"]

# Every element that reaches past the page, table that must scroll, and text outside its plot.
CUT_OFF = """() => {
    document.querySelectorAll("details").forEach(one => one.open = true);
    const outside = (inner, outer) => inner.width > 0 && (inner.left < outer.left - 1
        || inner.right > outer.right + 1 || inner.top < outer.top - 1
        || inner.bottom > outer.bottom + 1);
    const box = one => one.getBoundingClientRect();
    return [
        ...[document.documentElement, ...document.querySelectorAll(".scroll")]
            .filter(one => one.scrollWidth > one.clientWidth + 1),
        ...[...document.querySelectorAll("svg text")]
            .filter(one => outside(box(one), box(one.ownerSVGElement))),
    ].map(one => one.textContent.slice(0, 120));
}"""


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        flags = ["--disable-gpu", "--disable-quic"]
        yield driver.chromium.launch(
            executable_path=program, chromium_sandbox=not as_root, args=flags
        )


def opened(browser, path):
    """The page's text, once it has shown itself whole at both widths, with no error or request."""
    page, faults = browser.new_page(), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
    for width in (400, 1400):
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(path.as_uri())
        assert page.evaluate(CUT_OFF) == [], width
    assert faults == []
    text = page.evaluate("document.body.textContent")
    assert not re.search(r"\bnan\b|\bNone\b", text)
    return text


def test_a_fit_only_report(browser, fleet_posterior, tmp_path):
    text = opened(browser, br.write_report(fleet_posterior, tmp_path / "report.html"))
    assert "The sampler's chains agree" in text and fleet_posterior.records.digest in text


def test_a_decision_only_study(browser, tmp_path):
    (tmp_path / "study.toml").write_text(
        '[components.pump]\nlife = { dist = "weibull", shape = { dist = "uniform", lower = 0.8, '
        "upper = 3 }, scale = 900 }\n"
        '[decisions.when]\npolicy = "periodic-replacement"\ncomponent = "pump"\nreplacement_cost '
        "= 9\nrepair_cost = 2\n"
    )
    br.run_study(tmp_path / "study.toml", tmp_path)
    text = opened(browser, tmp_path / "report.html")
    assert "replace pump every" in text and "Perfect information" in text


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.slow
def test_the_feedwater_study(browser, tmp_path):
    shutil.copytree(ROOT / "models" / "feedwater", tmp_path, dirs_exist_ok=True)
    study = (tmp_path / "study.toml").read_text()
    (tmp_path / "study.toml").write_text(
        re.sub(r"(?m)^replications = .*", "replications = 300", study)
    )
    br.run_study(tmp_path / "study.toml", tmp_path)
    assert "What widens the band" in opened(browser, tmp_path / "report.html")


def test_users_names_stay_text(browser, tmp_path):
    log = SMALL_FLEET.assign(unit=SMALL_FLEET["unit"].map(dict(zip("ABCD", HOSTILE, strict=True))))
    fit = br.VirtualAge().fit(log, seed=1, draws=200)
    parts = [br.Component(name, fit, unit=name, repair_time=30) for name in HOSTILE]
    forecast = br.System(br.AtLeast(2, *parts, name="</svg><b>")).simulate(
        300, draws=100, replications=100, seed=1
    )
    decision = br.AgeReplacement(parts[0], replacement_cost=1, failure_cost=9).decide(
        draws=50, seed=1
    )
    path = br.write_report(
        {HOSTILE[1]: forecast, HOSTILE[0]: decision, HOSTILE[3]: fit},
        tmp_path / "report.html",
        title=HOSTILE[0],
        time_unit="$h$",
    )
    text = opened(browser, path)
    drawn = re.findall(r"<text[^>]*>(.*?)</text>", path.read_text(encoding="utf-8"))
    assert all(name in text for name in HOSTILE) and set(HOSTILE[1:]) <= set(drawn)
    assert "Time from now ($h$)" in drawn
    # bands.csv holds no text of the user's, so a spreadsheet finds no formula in it.
    assert set(forecast.to_frame().select_dtypes(exclude="number").stack()) < set(
        forecast.to_dict()
    )


def test_a_report_of_200_components_stays_small(browser, tmp_path):
    parts = [
        br.Component(
            f"component_{i}",
            br.Weibull(shape=2, scale=br.LogNormal(mu=3, sigma=0.2)),
            repair_time=0.2,
        )
        for i in range(200)
    ]
    pairs = [br.And(*parts[i : i + 2], name=f"pair_{i // 2}") for i in range(0, 200, 2)]
    trains = [br.Or(*pairs[i : i + 10], name=f"train_{i // 10}") for i in range(0, 100, 10)]
    forecast = br.System(br.Or(*trains, name="top")).simulate(
        10, draws=100, replications=100, seed=1
    )
    path = br.write_report(forecast, tmp_path / "report.html")
    assert "cut short to fit" in opened(browser, path) and path.stat().st_size < 10e6
