"""Programs, studies, saved fits and results of the second release keep working."""

import json
import math

import pytest

import bayes_rel as br
from tests.released.record import defaults, described, pinned, predictions
from tests.released.second.record import HERE


def test_no_default_has_changed():
    now = described(defaults)
    for name, then in pinned("second/defaults.json").items():
        assert set(then) <= set(now[name]), name


@pytest.mark.parametrize("path", sorted(HERE.glob("fits/*.nc")), ids=lambda path: path.stem)
def test_a_saved_fit_still_predicts_as_it_did(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    found = predictions(br.load(path), expected["item"])
    for key in ("summary", "mean"):
        assert found[key] == pytest.approx(expected[key], rel=1e-6)


def test_a_study_of_a_tree_still_runs(tmp_path):
    found = br.run_study(HERE / "tree.toml", tmp_path).forecast.unreliability
    assert found.mean[-1] == pytest.approx(0.02 * (1 - 2 / math.e))
    then, now = (
        json.loads(one.read_text()) for one in (HERE / "tree.json", tmp_path / "results.json")
    )
    assert set(keys_of(then)) <= set(keys_of(now))


def keys_of(table, place=""):
    for key, inner in table.items() if isinstance(table, dict) else ():
        yield f"{place}.{key}"
        yield from keys_of(inner, f"{place}.{key}")


@pytest.mark.slow
def test_a_study_with_the_new_keys_still_runs_and_its_results_keep_theirs(command, tmp_path):
    assert command("run", HERE / "study.toml", "-o", tmp_path)[0] == 0
    then, now = (json.loads((one / "results.json").read_text()) for one in (HERE, tmp_path))
    assert set(keys_of(then)) <= set(keys_of(now))
    for name in ("log_likelihood", "aic"):
        assert now["fits"]["pumps"]["mle"][name] == pytest.approx(
            then["fits"]["pumps"]["mle"][name]
        )
