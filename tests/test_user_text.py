"""A user's names, units, tags and folders stay the text that they are."""

import tomllib

from files import write_netcdf
from support import L, irregular

import netCDF4
import numpy as np
import pytest
from matplotlib.collections import LineCollection

import hummock
from hummock import Output, Tracer
from hummock.analysis import pictures
from hummock.cases.text import to_toml

UNITS = {"pH": "$x^$ \x7f", "age": "days since formation", "born": "days since 2000-01-01", "lag": "days"}
NAMES = [
    *UNITS,
    "x",
    "tracer_x",
    "y_bounds",
    "sea_area",
    "time_bounds",
    "column",
    "wind_stress",
    "total_deformation",
]


def model(names):
    tracers = {name: Tracer(initial=i + 1, units=UNITS.get(name, "1")) for i, name in enumerate(names)}
    return hummock.Model(irregular(3), tracers=tracers)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text") / "c$x^$ [1]"
    model(NAMES).run(0, folder, progress=False)
    return folder


def test_units_are_never_read_as_dates(folder):
    for data in (hummock.open_run(folder), model(UNITS).to_xarray()):
        assert data.time.dtype.kind == "M"
        for value, (name, units) in enumerate(UNITS.items(), 1):
            assert data[name].units == units and (data[name] == value).all()


def test_pictures_show_text_as_it_was_typed(folder):
    figure = hummock.compare(folder, folder, "pH").plot()
    figure.axes[0].add_collection(LineCollection([], label="_$x^$"))
    assert [text.get_text() for text in figure.legend().get_texts()] == ["_$x^$"]
    assert figure.axes[0].get_title("left") == r"pH ($x^$ \x7f), A" and str(folder) in figure.get_suptitle()
    assert isinstance(figure, pictures.Picture) and figure.png().startswith(b"\x89PNG")


@pytest.mark.parametrize("template", [False, True])
def test_a_tracer_gives_way_to_the_grids_own_names(folder, tmp_path, template):
    options, renamed = {"resolution": L / 2}, {"x": "tracer_tracer_x", "y_bounds": "tracer_y_bounds"}
    if template:
        axes = {
            name: (dim, [L / 4, 3 * L / 4], {"units": "m"}) for name, dim in (("xc", "column"), ("yc", "row"))
        }
        options, renamed = {"grid": write_netcdf(tmp_path / "g.nc", axes)}, {"column": "tracer_column"}
    with pytest.warns(UserWarning, match="the grid has a .* of its own, so the run's is written as tracer_"):
        path = hummock.regrid(folder, tmp_path / "a.nc", **options)
    with netCDF4.Dataset(path) as data:
        assert data["sea_area"][:].data == pytest.approx(L**2 / 4) and "Regridded" in data.history
        for value, name in enumerate(NAMES, 1):
            written = data[(renamed | {"sea_area": "tracer_sea_area"}).get(name, name)]
            assert written[:].data == pytest.approx(value) and written.units == UNITS.get(name, "1")


def test_a_tracer_is_not_taken_for_a_derived_field(folder):
    data = hummock.open_run(folder)
    data["wind_stress_x"] = data.wind_stress_x + 1
    assert len(hummock.draw(data, "wind_stress").axes[0].collections) == len(
        hummock.draw(data, "age").axes[0].collections
    )
    assert not hummock.find_leads(data).plot().axes[0].collections[0].get_array().any()


@pytest.mark.parametrize(
    ("name", "place", "contents", "cause"),
    [
        ("time_bounds", "a", {"mean": True}, "rename the tracer time_bounds"),
        ("a" * 256, "a", {}, "over 255 characters"),
        ("age", "caf\udce9", {}, "not UTF-8"),
        ("age", "a\\b", {"compression": True}, "backslash"),
    ],
    ids=["a name of means.nc", "a long name", "a folder in Latin-1", "a backslash"],
)
def test_what_netcdf_cannot_hold_is_refused_before_the_run(tmp_path, name, place, contents, cause):
    with pytest.raises(hummock.HummockError, match=cause):
        model([name]).run(0, tmp_path / place, contents=Output(**contents), progress=False)
    assert not list(tmp_path.iterdir())


def test_a_folder_may_start_with_a_blank(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model(["age"]).run(0, " a", progress=False)
    assert (hummock.open_run(" a").age == 1).all()


def test_any_text_gives_valid_toml():
    text = "".join(map(chr, range(256))) + "\u2028\ufeff海\U000e0001"
    value = {text: [text, {"a b": True}], "numbers": (1, 1e-9, float("inf"), np.float32(2), np.arange(2))}
    read = tomllib.loads(f"value = {to_toml(value)}")["value"]
    assert read == {text: [text, {"a b": True}], "numbers": [1, 1e-9, float("inf"), 2, [0, 1]]}
    case = hummock.load_case("box", {"boundary.a\x7f.kind": "slip", "tracer.age.units": "\x7f\x01"})
    tables = tomllib.loads(case.to_toml())
    assert tables["boundary"]["a\x7f"]["kind"] == "slip" and tables["tracer"]["age"]["units"] == "\x7f\x01"
