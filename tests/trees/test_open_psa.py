"""Reading Open-PSA files, and using them in systems and studies."""

import json
import math
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import bayes_rel as br
from tests.support import assert_matches, assert_within_error
from tests.trees.files import TIME, call, event, formula, gate, written

PAIR = [gate("top", "and", "a", "b"), event("a", 0.1), event("b", 0.2)]


def alone(folder, expression, *more):
    return br.read_open_psa(written(folder, gate("top", "or", "a"), event("a", expression), *more))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (call("exponential", 1e-20, TIME), 1e-18),
        (call("Weibull", 200, 2, 20, TIME), 1 - math.exp(-0.16)),
        (call("GLM", 0.1, 0.01, 0.03, TIME), 0.25 - 0.15 * math.exp(-4)),
        (call("periodic-test", 0.01, 30, 15, TIME), 1 - math.exp(-0.25)),
        (call("periodic-test", 0.01, 30, 150, TIME), 1 - math.exp(-1)),
        (call("div", call("sub", 9, 2, 1), 4, call("pow", 2, 3)), 6 / 32),
        (call("mean", call("sin", call("div", "<pi/>", 6)), call("mod", 7, 3), 0), 0.5),
        (call("ite", call("lt", TIME, 50), 0.1, call("min", 0.4, 0.3)), 0.3),
        (call("switch", call("case", call("eq", 1, 2), 0.1), call("case", 1, 0.2), 0.3), 0.2),
    ],
)
def test_expressions(tmp_path, expression, expected):
    found = alone(tmp_path, expression).analyse(100).probability.mean
    assert found == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("expression", "law"),
    [
        (call("uniform-deviate", 0.1, 0.3), stats.uniform(0.1, 0.2)),
        (call("normal-deviate", 0.5, 0.05), stats.norm(0.5, 0.05)),
        (call("lognormal-deviate", -5, 0.5), stats.lognorm(0.5, scale=math.exp(-5))),
        (
            call("lognormal-deviate", 0.01, math.exp(0.5 * stats.norm.ppf(0.95)), 0.95),
            stats.lognorm(0.5, scale=0.01 * math.exp(-0.125)),
        ),
        (call("gamma-deviate", 3, 0.01), stats.gamma(3, scale=0.01)),
        (call("beta-deviate", 2, 8), stats.beta(2, 8)),
        (
            call("histogram", 0, call("bin", 0.1, 3), call("bin", 0.5, 1)),
            stats.rv_histogram(([3, 1], [0, 0.1, 0.5]), density=False),
        ),
    ],
)
def test_deviates_give_their_means_and_their_bands(tmp_path, expression, law):
    tree, draws = alone(tmp_path, expression), 20_000
    assert tree.analyse().probability.mean == pytest.approx(law.mean())
    found, levels = tree.analyse(draws=draws, seed=1).probability, np.array([0.05, 0.5, 0.95])
    errors = np.sqrt(levels * (1 - levels) / draws)
    assert_within_error(law.cdf([found.lower, found.median, found.upper]), levels, errors)


def test_a_parameter_is_drawn_once_for_all_its_users(tmp_path):
    uses = '<parameter name="p"/>'
    p = f'<define-parameter name="p">{call("uniform-deviate", 0, 1)}</define-parameter>'
    tree = br.read_open_psa(written(tmp_path, PAIR[0], event("a", uses), event("b", uses), p))
    assert_matches(tree.analyse(draws=5000, seed=1).probability, 1 / 3)
    forecast = br.System(tree.gate()).simulate(1, draws=5000, seed=1)
    assert_matches(forecast.unreliability[-1], 1 / 3)


def test_private_names_house_events_and_several_files(tmp_path):
    inner = (
        '<define-component name="c" role="private"><label>A part</label>'
        '<attributes><attribute name="room" value="2"/></attributes>'
        f"{gate('g', 'and', 'a', 'on')}{event('a', 0.5)}</define-component>"
    )
    house = '<define-house-event name="on"><constant value="true"/></define-house-event>'
    first = written(tmp_path, gate("top", "or", "a", "data.c.g", "off"), event("a", 0.1))
    second = written(tmp_path, inner, house, '<define-house-event name="off"/>', name="data.xml")
    tree = br.read_open_psa(first, second)
    assert set(tree.events) == {"a", "data.c.a"}
    assert tree.analyse().probability.mean == pytest.approx(0.55)
    assert br.System(tree.gate()).simulate(1).unreliability.mean[0] == pytest.approx(0.55)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "windows-1252", "cp949"]
)
def test_files_are_read_in_their_own_encoding(tmp_path, encoding):
    name = "펌프" if encoding == "cp949" else "Düse"
    path = written(tmp_path, gate("top", "or", name), event(name))
    head = f'<?xml version="1.0" encoding="{encoding}"?>\r\n<!DOCTYPE opsa-mef SYSTEM "mef.dtd">'
    path.write_bytes((head + path.read_text("utf-8")).encode(encoding))
    assert br.read_open_psa(path).events == (name,)


@pytest.mark.parametrize(
    ("definitions", "words"),
    [
        ([PAIR[0], "<define-basic-event name=a/>"], "line 4: malformed XML"),
        (PAIR[:2], "line 3: the event 'b' is undefined"),
        ([gate("top", "or", "g"), gate("g", "or", "h"), gate("h", "or", "g")], "cycle, . → . → ."),
        ([*PAIR, event("a")], "line 6: 'a' is already defined at .*line 4"),
        ([*PAIR, gate("other", "or", "a")], "several top gates, top, other"),
        ([*PAIR[:2], event("b", 1.5)], "line 5: the probability of 'b' is 1.5"),
        ([*PAIR[:2], event("b", '<float value="0,5"/>')], "'0,5' is not a number"),
        ([*PAIR[:2], event("b", "")], "'b' has no probability"),
        ([*PAIR[:2], event("b", call("exponential", 1))], "<exponential> holds 1 elements"),
        ([*PAIR[:2], event("b", call("exponential", -1, -1))], "negative argument"),
        ([*PAIR[:2], event("b", call("extern-function"))], "<extern-function> is not supported"),
        ([*PAIR, '<define-substitution name="t"/>'], "<define-substitution> is not supported"),
        ([gate("top", "atleast", "a", "b", min=3), *PAIR[1:]], "min is 3"),
        ([gate("top", "or", "<or>" * 200 + "</or>" * 200)], "nest over 100 deep"),
        ([gate("top", "or", '<gate name="a"/>'), PAIR[1]], "the gate 'a' is undefined"),
    ],
)
def test_bad_models_are_refused_by_name(tmp_path, definitions, words):
    with pytest.raises(br.InputError, match=f"model.xml.*{words}"):
        br.read_open_psa(written(tmp_path, *definitions)).analyse()


@pytest.mark.parametrize("entity", ['"lol"', 'SYSTEM "secret.txt"'])
def test_entities_are_refused(tmp_path, command, entity):
    path = written(tmp_path, *PAIR, "<label>&e;</label>")
    path.write_text(f"<!DOCTYPE opsa-mef [<!ENTITY e {entity}>]>{path.read_text()}")
    code, out, error = command("tree", path, "--json")
    assert (code, out) == (2, "")
    assert "line 1" in error and "entity expansion" in error


GROUP = (
    '<define-CCF-group name="pumps" model="MGL"><members><basic-event name="p"/>'
    '<basic-event name="q"/></members><distribution><float value="0.1"/></distribution>'
    '<factors><factor level="2"><float value="0.2"/></factor></factors></define-CCF-group>'
)
RICH = [
    gate("top", "or", "pair", formula("atleast", "a", "p", "q", min=2)),
    gate("pair", "and", "a", "b"),
    event("a", call("exponential", '<parameter name="rate"/>', TIME)),
    event("b", call("histogram", 0, call("bin", 0.1, 3))),
    f'<define-parameter name="rate">{call("lognormal-deviate", 1e-4, 3, 0.95)}</define-parameter>',
    GROUP,
]


@settings(max_examples=400, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32))
def test_damaged_files_give_a_result_or_a_refusal(tmp_path_factory, seed):
    rng, path = random.Random(seed), written(tmp_path_factory.mktemp("damaged"), *RICH)
    text = path.read_text()
    if rng.random() < 0.3:
        content, place = bytearray(text.encode()), rng.randrange(len(text))
        content[place : place + rng.choice([0, 1, 30, 999])] = rng.randbytes(rng.randint(0, 3))
    else:  # Damage that leaves the XML well formed.
        words = text.split('"')
        values = [*words[1::2], "", "0", "-1", "1e308", "nan", "9" * 30, "a.b"]
        words[rng.randrange(1, len(words), 2)] = rng.choice(values)
        kinds = ["or", "atleast", "float", "parameter", "bin", "members", "factor", "exponential"]
        old, new = rng.choice(kinds), rng.choice([*kinds, "not", "switch", "log", "label"])
        text = (
            '"'.join(words)
            if rng.random() < 0.6
            else text.replace(f"<{old}", f"<{new}").replace(f"</{old}", f"</{new}")
        )
        content = text.encode()
    path.write_bytes(content)
    try:
        tree = br.read_open_psa(path)
        found = tree.analyse().to_dict()
        assert 0 <= tree.analyse(draws=3, seed=1).probability.mean <= 1
    except br.InputError as error:
        assert "model.xml" in str(error)
    else:
        assert 0 <= found["probability"] <= 1


def test_the_examples_of_scram_load_or_are_refused_by_name():
    folder = Path("/usr/share/scram/input")
    if not folder.exists():
        pytest.skip("Debian's scram is not installed")
    outcomes = []
    for path in sorted(folder.rglob("*.xml")):
        data = path.with_name(f"{path.stem}-basic-events.xml")
        try:
            outcomes.append(br.read_open_psa(path, *[data] * data.exists()).top)
        except br.InputError as error:
            causes = (
                "> is not supported",
                "no gate",
                "several top",
                "undefined",
                "root is <scram>",
            )
            assert any(cause in str(error) for cause in causes), error
    assert len(outcomes) >= 12


@pytest.mark.parametrize(
    "expression",
    [
        call("exponential", 0.004, call("mul", 2, TIME)),
        call("Weibull", 150, 2.5, 0, TIME),
        call("GLM", 0, 0.01, 0.05, TIME),
        call("periodic-test", 0.01, 30, 15, TIME),
        call("periodic-test", 0.02, 0.03, 30, 15, TIME),
    ],
)
def test_a_simulated_event_is_down_as_often_as_its_formula_says(tmp_path, expression):
    tree, times = alone(tmp_path, expression), [10, 50, 100]
    forecast = br.System(tree.gate()).simulate(
        100, times=times, draws=1000, replications=50, seed=1
    )
    exact = [1 - tree.analyse(t).probability.mean for t in times]
    assert_matches(forecast.availability, exact, histories=50_000)


STUDY = """
tree = "trees\\model.xml"
[components.a]
life = { dist = "weibull", shape = 2, scale = { dist = "uniform", lower = 100, upper = 200 } }
[simulation]
horizon = 100
"""


def test_a_study_replaces_basic_events_by_its_components(tmp_path):
    (tmp_path / "trees").mkdir()
    written(tmp_path / "trees", gate("top", "and", "a", "b"), event("a", ""), PAIR[2])
    (tmp_path / "study.toml").write_text(STUDY)
    br.run_study(tmp_path / "study.toml", tmp_path / "out")
    found = json.loads((tmp_path / "out" / "results.json").read_text())["system"]
    failed = integrate.quad(lambda scale: -math.expm1(-((100 / scale) ** 2)) / 100, 100, 200)[0]
    band = found["unreliability"]
    assert_within_error(band["mean"][-1], 0.2 * failed, band["mc_error"][-1])
    assert (found["method"], found["cut_sets"]["leading"][0]["events"]) == ("exact", ["a", "b"])
    assert found["importance"]["a"]["risk_reduction_worth"]["lower"] == "inf"


@pytest.mark.parametrize(
    ("definitions", "change", "words"),
    [
        (PAIR, ("components.a", "components.aa"), "unknown basic event 'aa'. Did you mean 'a'"),
        (PAIR, ("[simulation]", '[gates]\ng = "a"\n[simulation]'), "only top"),
        ([*PAIR[:2], event("b", call("div", TIME, 1e4))], ("", ""), "Replace 'b' by a component"),
    ],
)
def test_a_tree_that_a_study_cannot_use_is_refused(tmp_path, definitions, change, words):
    (tmp_path / "trees").mkdir()
    written(tmp_path / "trees", *definitions)
    (tmp_path / "study.toml").write_text(STUDY.replace(*change))
    with pytest.raises(br.InputError, match=words):
        br.run_study(tmp_path / "study.toml")


@pytest.mark.parametrize(("kind", "chance"), [("xor", 0.26), ("nand", 0.98), ("nor", 0.72)])
def test_a_system_takes_a_tree_with_negation(tmp_path, kind, chance):
    events = [event("a", 0.1), event("b", 0.2)]
    tree = br.read_open_psa(written(tmp_path, gate("top", kind, "a", "b"), *events))
    system = br.System(tree.gate())
    assert 1 - system.simulate(1, method="exact").availability[-1].mean == pytest.approx(chance)
    simulated = system.simulate(1, draws=10, replications=1000, seed=1)
    for result in (simulated.unreliability[-1], simulated.expected_failures[-1]):
        assert_within_error(result.mean, chance, result.mc_error)
