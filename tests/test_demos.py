"""Each demo runs under mpirun, most in their quick mode, and its table shows what the demo says it does."""

import csv
import importlib
import sys

from support import ROOT, execute, shared

import matplotlib
import numpy as np
import pytest
import xarray as xr

pytestmark = pytest.mark.crowded
# These take very many subcycles on very small meshes, which a second rank only slows.
ON_ONE_OR_TWO = pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.long)])


@pytest.fixture
def demo(tmp_path):
    def run(name, *arguments, figures, ranks=2, quick=True):
        result = execute(
            sys.executable,
            ROOT / f"demos/{name}.py",
            *["--quick"] * quick,
            "--output",
            tmp_path,
            *arguments,
            ranks=ranks,
            timeout=7200,
        )
        assert len(list(tmp_path.glob("*.png"))) == result.stdout.count("saved ") == figures
        return {
            path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in tmp_path.glob("*.csv")
        }

    return run


def column(rows, name, **where):
    found = [float(row[name]) for row in rows if where.items() <= row.items()]
    assert found
    return found


@pytest.mark.long
@ON_ONE_OR_TWO
def test_strain(demo, ranks):
    tables = demo("strain", figures=2, ranks=ranks)
    assert max(column(tables["maxima"], "error", stress="stabilised")) < 0.02
    assert min(column(tables["maxima"], "error", stress="unstabilised")) > 0.1
    assert column(tables["orders"], "order") == pytest.approx([0, 2, 2, 2, 3, 2], abs=0.2)


@pytest.mark.long
@ON_ONE_OR_TWO
def test_stationary(demo, ranks):
    rows = demo("stationary", figures=2, ranks=ranks)["solvers"]
    assert max(column(rows, "from Newton", solver="mEVP, local α")) < 1e-3
    assert max(column(rows, "from Newton", element="stabilised")) < 0.05
    assert max(column(rows, "jump_squared", element="stabilised")) < min(
        column(rows, "jump_squared", element="unstabilised")
    )


@pytest.mark.long
@ON_ONE_OR_TWO
def test_energy(demo, ranks):
    tables = demo("energy", figures=1, ranks=ranks)
    plain, stabilised = (
        column(tables["energy"], "energy", solver="mEVP", element=kind)
        for kind in ("unstabilised", "stabilised")
    )
    assert plain[-1] > stabilised[-1] and stabilised[-1] < stabilised[0]
    assert column(tables["estimates"], "vp_left")[0] < column(tables["estimates"], "vp_right")[0]


@pytest.mark.long
def test_box(demo):
    rows = demo("box", figures=2)["box"]
    assert column(rows, "mean_speed", ice="transported", element="stabilised") == pytest.approx(
        [0.1128], rel=0.05
    )


@pytest.mark.long
def test_cyclone(demo):
    tables = demo("cyclone", figures=2, ranks=1)
    speeds = column(tables["cyclone"], "mean_speed")[1::2] + column(tables["meshes"], "mean_speed")
    assert max(speeds) < 1.1 * min(speeds)
    assert sum(column(tables["meshes"], "count")) > 0


def test_the_seasons_get_no_heat_on_the_coasts_of_the_pack_or_at_the_pole(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    with matplotlib.rc_context():
        seasons = importlib.import_module("seasons")
    ice = np.zeros((12, 1, 7))
    ice[2] = [np.nan, 0.9, np.nan, 0.15, 0.14, 0, np.nan]
    xr.Dataset({"siconc": (("time", "y", "x"), ice), "crs": 0}).to_netcdf(tmp_path / "given.nc")
    seasons.write_observations(tmp_path, tmp_path / "given.nc")
    assert xr.load_dataset(tmp_path / "mask.nc")["mask"].to_numpy().tolist() == [[0, 0, 0, 0, 1, 1, 1]]


def seasons_over_nsidc(rows):
    """March's and September's extents, over the observed ones."""
    extent, observed = column(rows, "extent (1e6 km2)"), column(rows, "NSIDC")
    assert extent.index(max(extent)) == 2 and extent.index(min(extent)) == 8
    return [extent[month] / observed[month] for month in (2, 8)]


@pytest.mark.long
def test_seasons(demo):
    tables = demo("seasons", "--data", shared("data"), figures=3)
    assert seasons_over_nsidc(tables["seasons"]) == pytest.approx([1.04, 1.07], abs=0.03)
    assert 1000 < column(tables["years"], "Fram export (km3)")[0] < 1700


@pytest.mark.long
def test_the_seasons_fit_as_the_manual_says(demo):
    tables = demo("seasons", "--data", shared("data"), figures=3, ranks=1, quick=False)
    months, years = tables["seasons"], tables["years"]
    assert seasons_over_nsidc(months) == pytest.approx([1.043, 1.095], abs=0.01)
    assert column(months, "misplaced")[2::6] == pytest.approx([0.8, 1.8], abs=0.1)
    assert column(months, "volume (1e3 km3)")[2::6] == pytest.approx([31.3, 14.2], abs=0.2)
    assert column(months, "PIOMAS")[2::6] == pytest.approx([28.0, 13.3], abs=0.1)
    assert all(-300 < change < 0 for change in column(years, "volume change (km3)")[1:])
    assert column(years, "Fram export (km3)")[-1] == pytest.approx(1400, abs=70)


@pytest.mark.long
def test_hindcast(demo):
    rows = demo("hindcast", "--data", shared("data"), figures=2)["hindcast"]
    rule, hindsight, _, _, fitted = column(rows, "daily drift error (m/s)")
    assert 0.01 < fitted < hindsight < rule < 0.1


@pytest.mark.long
def test_the_hindcast_beats_the_wind_rule_by_what_the_manual_says(demo):
    tables = demo("hindcast", "--no-fit", "--data", shared("data"), figures=2, ranks=1, quick=False)
    errors = column(tables["hindcast"], "daily drift error (m/s)")
    assert errors[:2] == pytest.approx([0.0682, 0.0681], abs=5e-4)
    assert column(tables["hindcast"], "against the rule") == pytest.approx(
        [0, 0, -0.05, -0.1, -0.25], abs=0.01
    )
    assert column(tables["hindcast"], "mean separation (km)") == pytest.approx([22, 22, 20, 21, 14], abs=1)
    assert column(tables["pack"], "share under 1 cm/s") == pytest.approx([0.02, 0.07, 0.11, 0.06], abs=0.01)


@pytest.mark.long
def test_brittle(demo):
    rows = demo("brittle", "--data", shared("data"), figures=2)["hindcast"]
    assert len(errors := column(rows, "daily drift error (m/s)")) == 4 and max(errors) < 1.5 * min(errors)


@pytest.mark.long
def test_brittle_ice_has_the_leads_and_the_drift_that_the_manual_says(demo):
    tables = demo("brittle", "--full", figures=2, quick=False)
    plastic, brittle, *_ = column(tables["cyclone"], "leads")
    assert brittle > max(40, 3 * plastic)
    assert column(tables["cyclone"], "mean_speed") == pytest.approx([0.08, 0.07, 0.08, 0.057], rel=0.05)
    assert column(tables["cyclone"], "half of it in") == pytest.approx([0.29, 0.05, 0.2, 0.02], rel=0.2)
    # One run's share scatters by two points.
    assert np.mean(column(tables["numerics"], "along the mesh")[:5]) < 0.38
    assert column(tables["numerics"], "mean_speed", km="4") == pytest.approx([0.07], rel=0.05)


def test_export(demo):
    rows = demo("export", figures=1)["export"]
    assert column(rows, "gradient") == pytest.approx(column(rows, "differences"), abs=0.01)
    assert column(rows, "gradient", control="air_drag")[0] > 0.4


@pytest.mark.parametrize("present", [[], ["coast/ne_50m_land.json", "ice/nsidc_cdr_sic_202212.nc"]])
def test_a_demo_names_the_files_that_it_lacks(tmp_path, monkeypatch, present):
    for name in present:
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    monkeypatch.syspath_prepend(ROOT / "demos")
    monkeypatch.setattr(sys, "argv", ["hindcast.py", "--output", str(tmp_path)])
    with matplotlib.rc_context():
        report = importlib.import_module("report").Report("hindcast.py", None)
    report.arguments.data = tmp_path
    with pytest.raises(SystemExit, match="lacks .*kriged.nc.*docs/data.md.*cannot be downloaded") as caught:
        report.case("hindcast.toml", "coast/ne_50m_land.json", without=["observed_buoys"])
    message = str(caught.value)
    assert ("ne_50m" in message) == ("nsidc" in message) == (not present) and ".csv" not in message


@pytest.mark.long
def test_spaces(demo):
    tables = demo("spaces", figures=2)
    speeds = [column(tables["cyclone"], "mean_speed", space=name)[0] for name in ("CR", "P1", "P2", "DG1")]
    assert max(speeds) < 1.1 * min(speeds)
    assert column(tables["error"], "error", space="P2")[-1] == min(column(tables["error"], "error"))


@pytest.mark.long
def test_manufactured(demo):
    rows = demo("manufactured", figures=1, quick=False)["orders"]
    for solver in ("Newton", "default solver"):
        assert column(rows, solver, ice="even") == pytest.approx([2, 2, 3, 2], abs=0.4)
        assert column(rows, solver, ice="uneven") == pytest.approx([2, 2, 1, 2], abs=0.4)


@pytest.mark.long
def test_solvers(demo):
    rows = demo("solvers", figures=1)["solvers"]
    assert column(rows, "iterations", solver="Newton, stress-velocity") < column(
        rows, "iterations", solver="Newton, plain"
    )
    assert column(rows, "residual", solver="mEVP")[0] <= 1e-8


@pytest.mark.long
def test_coupling(demo):
    rows = demo("coupling", figures=1)["coupling"]
    ocean = column(rows, "ocean, rms normal (m/s)")
    assert ocean == sorted(ocean) and 0 < ocean[-1] < column(rows, "ice, rms normal (m/s)")[-1]
    assert 0 < column(rows, "work on the ocean (J)")[-1] < column(rows, "work by the ice (J)")[-1]


@pytest.mark.long
def test_arctic(demo):
    rows = demo("arctic", "--data", shared("data"), figures=1)["arctic"]
    ours, observed = (column(rows, name, mesh="25 km") for name in ("initial ice (1e6 km2)", "in the file"))
    assert ours == pytest.approx(observed, rel=0.03)
    assert all(0.01 < drift < 0.3 for drift in column(rows, "mean drift (m/s)"))


@pytest.mark.long
def test_globe(demo):
    rows = demo("globe", "--data", shared("data"), figures=1, quick=False)["globe"]
    assert max(column(rows, "from the cap alone (%)")) < 1
    areas = column(rows, "ice area (1e6 km2)", mesh="80 km")
    assert areas == pytest.approx([12.6, 5.1], abs=0.1)


@pytest.mark.long
def test_the_truncated_ellipse_removes_the_stripes(demo):
    rows = demo("stripes", "--data", shared("data"), figures=1)["stripes"]
    assert column(rows, "rms", law="ellipse")[0] > 0.02
    assert column(rows, "rms", law="truncated ellipse")[0] < 0.001


@pytest.mark.long
def test_compression(demo):
    rows = demo("compression", figures=1, quick=False)["compression"]
    rows = [row for row in rows if "e_G" not in row["law"]]
    assert column(rows, "load/P") == pytest.approx(column(rows, "in theory"), rel=0.002)
    assert column(rows, "fault angle") == pytest.approx(column(rows, "Roscoe's"), abs=1)


@pytest.mark.long
@ON_ONE_OR_TWO
def test_arch(demo, ranks):
    rows = demo("arch", figures=1, ranks=ranks)["arch"]
    for found, theory in zip(column(rows, "fixed ice"), column(rows, "in theory (m/s)"), strict=True):
        assert theory < found < 1.1 * theory
