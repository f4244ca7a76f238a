"""A fit of format 1 keeps the assumptions that it was made under, and says where they misled."""

import json

import pytest

import bayes_rel as br
from tests.released.record import HERE

FAULTS = {
    "late-and-tied": ["no repairs before their start", "rounded times as exact"],
    "young-fleet": ["heavy censoring"],
    "log-linear": ["not allowed to fall"],
}


@pytest.mark.parametrize("name", FAULTS)
def test_it_has_the_same_likelihood_and_priors_and_advises_a_refit(name, tmp_path):
    path = HERE / "fits-format-1" / f"{name}.nc"
    expected = json.loads(path.with_suffix(".json").read_text())
    br.load(path).save(tmp_path / "again.nc")
    for fit in map(br.load, (path, tmp_path / "again.nc")):
        found = fit.model.log_likelihood(fit.records, **expected["values"])
        assert found == pytest.approx(expected["log_likelihood"], rel=1e-9)
        moved = fit.prior_sensitivity().iloc[:, 0]
        assert moved[list(expected["sensitivity"])].to_dict() == pytest.approx(
            expected["sensitivity"], rel=1e-6
        )
        (advice,) = (text for text in fit.warnings if "Fit the model again" in text)
        assert all(fault in advice for fault in FAULTS[name])


def test_a_fit_that_no_fault_touches_is_left_in_peace():
    fit = br.load(HERE / "fits-format-1" / "lifetime.nc")
    assert not any("Fit the model again" in text for text in fit.warnings)
