import h5py
import pytest

import bayes_rel as br
from tests.support import SMALL_FLEET


def test_a_posterior_comes_back_whole(fleet_posterior, tmp_path):
    fleet_posterior.save(tmp_path / "new folder" / "fit.nc")
    loaded = br.load(tmp_path / "new folder" / "fit.nc")
    assert repr(loaded) == repr(fleet_posterior) and loaded.seed == 1
    assert loaded.records.to_frame().to_dict() == fleet_posterior.records.to_frame().to_dict()
    assert loaded.idata["sample_stats"]["diverging"].shape == (4, 2000)


def test_users_text_and_options_survive(tmp_path):
    names = {"A": "01", "B": "1", "C": "NA", "D": "펌프/=$x"}
    log = SMALL_FLEET.assign(unit=SMALL_FLEET["unit"].map(names), **{"load/bar": range(16)})
    model = br.VirtualAge(
        repair="ara",
        memory="inf",
        covariates=["load/bar"],
        priors={"rho": br.Beta(alpha=2, beta=3)},
    )
    model.fit_mle(log).save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.model == model and set(loaded.records.units) == set(names.values())


@pytest.mark.parametrize("damage", ["cut", "empty", "text", "draws"])
def test_a_damaged_file_is_refused(fleet_posterior, tmp_path, damage):
    path = tmp_path / "fit.nc"
    fleet_posterior.save(path)
    if damage == "draws":
        with h5py.File(path, "r+") as file:
            file["posterior/shape"][0, 0] += 1
    else:
        path.write_bytes(
            {"cut": path.read_bytes()[:9000], "empty": b"", "text": b"unit,time"}[damage]
        )
    with pytest.raises(br.InputError, match=r"fit\.nc: this is not a saved fit, or it is damaged"):
        br.load(path)


def test_a_newer_format_is_refused(fleet_posterior, tmp_path):
    fleet_posterior.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs["format"] = 99
    with pytest.raises(br.InputError, match=r"format 99.*Upgrade"):
        br.load(tmp_path / "fit.nc")
