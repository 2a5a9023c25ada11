"""Fields that exist only on ice, in time means, on grids and in comparisons; and means of unlike periods."""

import shutil

from support import ROOT, L, assert_same_bits, irregular, read_fields

import numpy as np
import pytest
import xarray

import hummock
from hummock import Output, Tracer

TRACERS = {"salt": Tracer(per="volume", initial=5), "age": Tracer(initial=2, source="1 /h")}


def melting(folder, until="4 h", every=None, **contents):
    """The ice is gone within the four hours, first in the west."""
    forcing = hummock.Forcing(wind=lambda x, t: (t / 2e3, 3), thickness_source=-0.25 / 3600)
    model = hummock.Model(
        irregular(3),
        forcing,
        thickness=lambda x: 0.3 + 0.6 * x[0] / L,
        tracers=TRACERS,
        time_step=1800,
        substeps=1,
    )
    contents = Output(mean=True, paraview=False, **contents)
    model.run(until, folder, output_every=every, contents=contents, resume=True, progress=False)
    return folder


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return melting(tmp_path_factory.mktemp("whole"))


@pytest.fixture(scope="module")
def hourly(tmp_path_factory):
    return melting(tmp_path_factory.mktemp("hourly"), every="1 h")


def test_open_water_does_not_dilute_a_mean(whole, hourly, tmp_path):
    assert not read_fields(whole)["thickness"][-1].any()
    assert read_fields(whole, "means")["salt"] == pytest.approx(5, rel=1e-14)
    means = read_fields(hourly, "means")
    assert 0 < (means["thickness"] == 0).mean() < 1
    assert means["salt"] == pytest.approx(5 * (means["thickness"] > 0), rel=1e-14)
    grid = xarray.load_dataset(hummock.regrid(hourly / "means.nc", tmp_path / "a.nc", resolution=L))
    assert grid.salt.cell_methods == "area: time: mean where sea_ice (weighted by thickness)"
    assert grid.u.cell_methods == "area: mean where sea time: mean"
    for name, carrier in (
        ("salt", "thickness"),
        ("age", "concentration"),
        ("principal_stress_2", "strength"),
    ):
        total = (grid[name] * grid[carrier] * grid.sea_area).values.ravel()
        assert total == pytest.approx((means[name] * means[carrier]) @ means["face_area"], rel=1e-12)


def test_a_carrier_is_written_with_its_tracer_and_a_restart_keeps_the_bits(whole, tmp_path):
    for until in ("90 min", "4 h"):
        melting(tmp_path, until, variables=["salt", "age"])
    means, right = read_fields(tmp_path, "means"), read_fields(whole, "means")
    assert {"thickness", "concentration"} < means.keys() and "u" not in means
    assert_same_bits(means, {name: right[name] for name in means})


def test_a_tracer_without_its_carrier_is_not_regridded(hourly, tmp_path):
    data, options = hummock.open_run(hourly), {"output": tmp_path / "a.nc", "resolution": L, "time": 0}
    with pytest.raises(hummock.HummockError, match="no thickness, by which the means of salt"):
        hummock.regrid(data.drop_vars("thickness"), variables="salt", **options)
    with pytest.warns(UserWarning, match="salt must be weighted, so that is left out"):
        assert "salt" not in xarray.load_dataset(hummock.regrid(data.drop_vars("thickness"), **options))
    # As in the records from before a resumed run began to write it.
    data["thickness"] = data.thickness * np.nan
    assert xarray.load_dataset(hummock.regrid(data, variables="salt", **options)).salt.isnull().all()


@pytest.mark.parametrize("had_carrier", [True, False])
def test_a_mean_that_an_earlier_release_began_goes_on_with_weights(tmp_path, had_carrier):
    (path,) = melting(tmp_path, "1 h", variables=["salt"]).glob("checkpoints/*2.npz")
    arrays = dict(np.load(path))
    # Such a release kept the plain sum of what was asked for, and nothing else.
    header = str(arrays["header"]).replace('"weighted.salt", "weight.thickness"', '"mean.salt"')
    arrays |= {"header": header if had_carrier else header.replace('"mean.thickness", ', "")}
    np.savez(path, **arrays, **{"mean.salt": np.full_like(arrays["weighted.salt"], 5 * 3600)})
    with pytest.warns(
        UserWarning, match="up to t = 60 min, an earlier release averaged salt without weights"
    ):
        means = hummock.open_run(melting(tmp_path, variables=["salt"]), "means")
    assert means.salt.values == pytest.approx(5, rel=1e-14) and "earlier release" in means.comment


@pytest.mark.filterwarnings("error:.*earlier release")
def test_a_stored_run_of_format_5_completes_its_weighted_mean(tmp_path):
    stored = shutil.copytree(ROOT / "tests/fixtures/format-5", tmp_path / "stored")
    changes = {"time.duration": "80 min", "drifters.file": stored / "buoys.csv"}
    case = hummock.load_case(stored / "resolved-case.toml", changes)
    case.run(stored, resume=True, progress=False), case.run(tmp_path / "whole", progress=False)
    resumed, whole = read_fields(stored, "means"), read_fields(tmp_path / "whole", "means")
    assert resumed["time_bounds"].tolist() == [[0, 2400], [2400, 4800]]
    for name in ("salt", "age", "thickness"):
        assert resumed[name] == pytest.approx(whole[name], rel=1e-3)
    assert hummock.open_run(stored, "drifters").time.size == 5


def test_the_plain_means_of_an_earlier_release_are_regridded_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="averaged principal_stress_1 in time without weights"):
        options = {"resolution": "512 km", "variables": ["principal_stress_1", "thickness"]}
        path = hummock.regrid(ROOT / "tests/fixtures/format-4/means.nc", tmp_path / "a.nc", **options)
    assert "earlier release" in xarray.load_dataset(path).comment


def test_tracers_are_compared_where_both_runs_have_ice():
    def patch(cells, reach, salt):
        tracers = {"salt": Tracer(per="volume", initial=salt)}
        return hummock.Model(irregular(cells), thickness=lambda x: 1.0 * (reach * x[0] < L), tracers=tracers)

    first = patch(3, 2, 5).to_xarray()
    numbers = hummock.compare(first, patch(4, 1.2, 6), "salt").numbers["salt"]
    assert numbers == pytest.approx({"rms": 1, "relative": 0.2, "largest": 1, "bias": 1})
    assert np.isnan(
        hummock.compare(first, first.assign(thickness=first.thickness * 0), "salt").numbers["salt"]["rms"]
    )
    with pytest.warns(UserWarning, match="not the same quantity"):
        hummock.compare(first, first.assign(salt=first.salt.assign_attrs(units="kg")), "salt")


@pytest.mark.filterwarnings("error:.*(records differ|either ends)")
@pytest.mark.parametrize("time", [None, "10 min", "4 h"])
def test_short_means_are_joined_to_match_a_long_one(whole, hourly, time):
    names = ["velocity", "speed", "thickness", "salt", "age", "principal_stress_1"]
    result = hummock.compare(hourly / "means.nc", whole / "means.nc", names, time=time)
    assert max(row["relative"] for row in result.numbers.values()) < 1e-14
    assert "mean from t = 0 s to t = 4 h" in repr(result)


def test_means_that_cannot_be_matched_are_not_compared_in_silence(whole, hourly):
    long, short = (hummock.open_run(folder, "means") for folder in (whole, hourly))
    for records in ([1, 2], [0, 1, 3]):
        with pytest.raises(hummock.HummockError, match="no means that cover the same period"):
            hummock.compare(long, short.isel(time=records))
    with pytest.warns(UserWarning, match="records differ: the mean from .* is compared with the mean from"):
        hummock.compare(long, short.isel(time=[1, 2]), time="2 h")
    with pytest.warns(UserWarning, match="is compared with 2000-01-01 02:00:00"):
        assert "t = 2 h against mean from" in repr(hummock.compare(long, hourly))
