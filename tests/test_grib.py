"""GRIB: each message's grid, frame, level and period are its own."""

import sys
import zipfile

from files import east_north, spin
from readers import Reading
from support import shared

import eccodes
import numpy as np
import pyproj
import pytest

import hummock
from hummock.conventions import grib
from hummock.meshes import sphere

FIRST, LAST = "OfFirstGridPointInDegrees", "OfLastGridPointInDegrees"
NCEP = {"centre": 7, "discipline": 0, "typeOfFirstFixedSurface": 1}
SUNSHINE = NCEP | {"productDefinitionTemplateNumber": 8, "parameterCategory": 4, "parameterNumber": 192}
PRECIPITATION = NCEP | {"productDefinitionTemplateNumber": 8, "parameterCategory": 1, "parameterNumber": 8}


def corners(lon, lat):
    return {
        "Ni": len(lon),
        "Nj": len(lat),
        f"longitude{FIRST}": float(lon[0]),
        f"longitude{LAST}": float(lon[-1]),
        f"latitude{FIRST}": float(lat[0]),
        f"latitude{LAST}": float(lat[-1]),
        "iDirectionIncrementInDegrees": float(abs(lon[1] - lon[0])),
        "jDirectionIncrementInDegrees": float(abs(lat[1] - lat[0])),
        "jScansPositively": int(lat[1] > lat[0]),
    }


BOX = corners([0, 20], [80, 70])


def add(path, values, sample="regular_ll_sfc_grib2", grid=BOX, **keys):
    message = eccodes.codes_grib_new_from_samples(sample)
    for key, value in (grid | {"dataDate": 20200101, "dataTime": 0} | keys).items():
        eccodes.codes_set(message, key, value)
    if callable(values):
        values = values(*(eccodes.codes_get_array(message, key) for key in ("longitudes", "latitudes")))
    eccodes.codes_set(message, "bitsPerValue", 24)
    eccodes.codes_set_values(message, np.ravel(values) + np.zeros(4 if grid is BOX else 1))
    with path.open("ab") as file:
        eccodes.codes_write(message, file)
    eccodes.codes_release(message)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.grib"


def refused(cause):
    return pytest.raises(hummock.HummockError, match=f"(?s)\\.file: .*in.grib: .*{cause}")


def wind_error(path, lon, lat):
    found = Reading("wind", path, lon=lon, lat=lat).field()
    return abs(found - east_north(lon, lat, spin(np.array(lon), np.array(lat)))).max() / 10


def add_wind(path, lon, lat, first_axis=None, **keys):
    """Along the 3-D vectors `first_axis`, or else east and north."""
    lon, lat = np.ravel(lon), np.ravel(lat)
    x = sphere.east(lon) if first_axis is None else first_axis / np.linalg.norm(first_axis, axis=0)
    for code, axis in ((165, x), (166, np.cross(sphere.unit_vectors(lon, lat), x, axis=0))):
        flags = 48 if keys["sample"].endswith("2") else 128
        flags += 8 * (first_axis is not None)
        add(
            path, (spin(lon, lat) * axis).sum(axis=0), **keys, resolutionAndComponentFlags=flags, paramId=code
        )


@pytest.mark.parametrize(
    ("edition", "changes"),
    [
        (1, {f"longitude{LAST}": -3.0}),
        (2, {"jPointsAreConsecutive": 1}),
        (2, {"alternativeRowScanning": 1}),
        (1, {"iScansNegatively": 1, f"longitude{FIRST}": 357.0, f"longitude{LAST}": 0.0}),
    ],
)
def test_the_orders_of_a_regular_grid(path, edition, changes):
    axes = np.arange(0, 360, 3.0), np.arange(60, 91, 3.0)
    points = np.array(np.meshgrid(*axes))
    if "alternativeRowScanning" in changes:
        points[:, 1::2] = points[:, 1::2, ::-1].copy()
    points = points[..., ::-1] if "iScansNegatively" in changes else points
    points = points.transpose(0, 2, 1) if "jPointsAreConsecutive" in changes else points
    add_wind(path, *points, sample=f"regular_ll_sfc_grib{edition}", grid=corners(*axes) | changes)
    assert wind_error(path, [-1.5, 100, 200], [70, 80, 89]) < 2e-3


@pytest.mark.parametrize(
    "sample", ["reduced_gg_pl_32_grib1", "reduced_gg_pl_32_grib2", "regular_gg_sfc_grib2"]
)
def test_gaussian_grids(path, sample):
    for which, code in enumerate((165, 166)):
        keys = {"typeOfLevel": "surface", "paramId": code}
        add(path, lambda lon, lat, i=which: east_north(lon, lat, spin(lon, lat))[i], sample, {}, **keys)
    assert wind_error(path, [-1, 100, 200], [70, 80, 89.9]) < 5e-3


STEREOGRAPHIC = {"orientationOfTheGridInDegrees": 315.0}
PROJECTIONS = {
    "north, from the top": (
        2,
        "stere +lat_0=90 +lat_ts=70 +lon_0=-45",
        80,
        STEREOGRAPHIC | {"LaDInDegrees": 70},
    ),
    "south": (
        1,
        "stere +lat_0=-90 +lat_ts=-60 +lon_0=-45",
        -75,
        STEREOGRAPHIC | {"projectionCentreFlag": 128},
    ),
    "on an ellipsoid": (
        2,
        "stere +lat_0=-90 +lat_ts=-70 +lon_0=-45 +ellps=WGS84",
        -75,
        STEREOGRAPHIC | {"LaDInDegrees": -70, "projectionCentreFlag": 128, "shapeOfTheEarth": 5},
    ),
    "ALADIN's Lambert": (
        2,
        "lcc +lat_0=50 +lat_1=65 +lat_2=75 +lon_0=20",
        75,
        {"gridType": "lambert_lam", "LoVInDegrees": 20, "Latin1InDegrees": 65, "Latin2InDegrees": 75},
    ),
    "Albers": (
        2,
        "aea +lat_0=50 +lat_1=70 +lat_2=80 +lon_0=10",
        75,
        {"gridType": "albers", "LoVInDegrees": 10, "Latin1InDegrees": 70, "Latin2InDegrees": 80},
    ),
    "Lambert": (
        2,
        "lcc +lat_0=72 +lat_1=72 +lat_2=72 +lon_0=-36",
        75,
        {"gridType": "lambert", "LoVInDegrees": 324, "LaDInDegrees": 72}
        | {"Latin1InDegrees": 72, "Latin2InDegrees": 72},
    ),
}


@pytest.mark.parametrize("along_grid", [True, False])
@pytest.mark.parametrize("kind", PROJECTIONS)
def test_projected_grids(path, kind, along_grid):
    edition, projection, latitude, keys = PROJECTIONS[kind]
    earth = "" if "ellps" in projection else f"+R={(6367470, 6371229)[edition - 1]}"
    to_map, step = pyproj.Proj(f"+proj={projection} {earth}"), np.arange(-9, 10) * 5e4
    centre, upward = to_map(10, latitude), "top" not in kind
    x, y = np.meshgrid(centre[0] + step[2:], centre[1] + (step if upward else -step))
    lon, lat = to_map(x.ravel(), y.ravel(), inverse=True)
    ahead = sphere.unit_vectors(*to_map(x.ravel() + 1, y.ravel(), inverse=True)) - sphere.unit_vectors(
        lon, lat
    )
    grid = keys | {
        "Nx": 17,
        "Ny": 19,
        "DxInMetres": 50000,
        "DyInMetres": 50000,
        "jScansPositively": int(upward),
    }
    grid |= {f"longitude{FIRST}": lon[0] % 360, f"latitude{FIRST}": lat[0]}
    add_wind(
        path,
        lon,
        lat,
        ahead if along_grid else None,
        sample=f"polar_stereographic_sfc_grib{edition}",
        grid=grid,
    )
    assert wind_error(path, [5, 10, 14], latitude + np.array([1, 0, -2])) < 1e-3


@pytest.mark.parametrize("edition", [1, 2])
def test_a_rotated_grid(path, edition):
    """ecCodes' own positions are the reference."""
    pole = {"latitudeOfSouthernPoleInDegrees": -20.0, "longitudeOfSouthernPoleInDegrees": 15.0}
    axes = np.arange(-10, 11.0), np.arange(-5, 16.0)
    grid, seen = corners(*axes) | pole | {f"longitude{FIRST}": 350.0, "numberOfDataPoints": 441}, []
    if edition == 1:
        del grid["numberOfDataPoints"]
    add(path, np.ones(441), f"rotated_ll_sfc_grib{edition}", grid)
    with path.open("rb") as file:
        message = eccodes.codes_grib_new_from_file(file)
        seen = [eccodes.codes_get_array(message, key) for key in ("longitudes", "latitudes")]
    path.unlink()
    points = sphere.unit_vectors(*seen).reshape(3, 21, 21)
    ahead = np.gradient(points, axis=2).reshape(3, -1)
    add_wind(path, *seen, ahead, sample=f"rotated_ll_sfc_grib{edition}", grid=grid)
    assert wind_error(path, [0, 15, 30], [72, 75, 80]) < 1e-3


def test_missing_values(path):
    add(path, [0.5, 9999, 0.5, 0.5], paramId=31, bitmapPresent=1)
    assert Reading("concentration", path).at(0) == pytest.approx([0.5])


def test_means_since_every_sixth_hour_in_a_file_for_each_step(tmp_path):
    """GFS. The sunshine is 100, 300, 500 and 100 W/m2 in turn."""
    for begin, end, mean in ((0, 3, 100), (0, 6, 200), (6, 9, 500), (6, 12, 300)):
        add(tmp_path / f"f{end}.grib", mean, **SUNSHINE, stepType="avg", stepRange=f"{begin}-{end}")
    reading = Reading("shortwave", tmp_path / "f*.grib")
    assert reading.at(0, 1.5, 4.5, 7.5, 9, 12) == pytest.approx([100, 100, 300, 500, 300, 100])
    assert "a mean over 3 h, by its messages" in reading.notes and not reading.doubts


def test_sums_both_since_the_start_and_since_the_sixth_hour(path):
    totals = {0: 0, 3: 1.08, 6: 3.24, 9: 3.24, 12: 7.56}
    for begin, end in ((0, 3), (0, 3), (0, 6), (0, 6), (6, 9), (0, 9), (6, 12), (0, 12)):
        add(path, totals[end] - totals[begin], **PRECIPITATION, stepType="accum", stepRange=f"{begin}-{end}")
    reading = Reading("snowfall", path)
    assert reading.at(1.5, 4.5, 7.5, 10.5) == pytest.approx([1e-4, 2e-4, 0, 4e-4])
    assert reading.reader.total_precipitation and not reading.doubts


@pytest.mark.parametrize("labelled", [True, False])
def test_totals_of_two_forecasts_with_a_slowing_pace(path, labelled):
    """ECMWF's GRIB 1 has them as instants."""
    for day, flux in ((1, 100), (2, 300)):
        for step in (0, 3, 6, 12, 18, 24):
            keys = {"stepType": "accum", "stepRange": f"0-{step}"} if labelled else {"step": step}
            sample = f"regular_ll_sfc_grib{2 if labelled else 1}"
            add(path, flux * 3600 * step, sample, paramId=169, dataDate=20200100 + day, **keys)
    reading = Reading("shortwave", path)
    assert reading.at(0, 5, 21, 25.5, 48) == pytest.approx([100, 100, 100, 300, 300], rel=1e-5)
    assert not reading.doubts


def test_a_key_that_contradicts_the_messages_is_warned_of(path):
    add(path, 100 * 3 * 3600, paramId=169, stepType="accum", stepRange="0-3")
    assert (
        "accumulation overrules its messages, which give 3 h"
        in Reading("shortwave", path, accumulation="1 h").doubts
    )


def test_a_mean_of_amounts_as_cdo_writes_it(path):
    for day in (1, 2):
        keys = {"dataDate": 20200100 + day, "stepType": "avg", "stepRange": "0-9"}
        add(path, 200 * 3600, "regular_ll_sfc_grib1", paramId=169, **keys)
    reading = Reading("shortwave", path)
    assert reading.at(12) == pytest.approx([200]) and "dates may be hours off" in reading.doubts


def test_a_mean_over_no_time_is_left_out(path):
    for end, mean in enumerate((0, 100, 200)):
        add(path, mean, **SUNSHINE, stepType="avg", stepRange=f"0-{end}")
    assert Reading("shortwave", path).at(0, 1.5) == pytest.approx([100, 300])


def test_a_first_total_that_is_labelled_as_an_instant(tmp_path):
    for step in (0, 3, 6):
        keys = {"stepType": "accum", "stepRange": f"0-{step}"} if step else {}
        add(tmp_path / f"{step}.grib", 250 * 3600 * step, "regular_ll_sfc_grib1", paramId=175, **keys)
    assert Reading("longwave", tmp_path / "*.grib").at(0, 5) == pytest.approx([250, 250])


def test_a_flux_that_holds_between_two_times_is_no_sum(path):
    keys = {"centre": 34, "table2Version": 200, "indicatorOfParameter": 204, "timeRangeIndicator": 2}
    add(path, 200, "regular_ll_sfc_grib1", **keys, P1=0, P2=6)
    assert Reading("shortwave", path).at(3) == pytest.approx([200])


@pytest.mark.parametrize(
    ("days", "steps", "options"), [(1, (0, 3, 6), {"accumulation": "3 h"}), (2, (24,), {})]
)
def test_grib_1_totals_with_the_key_for_their_period_or_with_one_step(path, days, steps, options):
    for day in range(days):
        for step in steps:
            add(path, 3.6e-5 * step, "regular_ll_sfc_grib1", paramId=144, dataDate=20200101 + day, step=step)
    reading = Reading("snowfall", path, **options)
    assert reading.at(5) == pytest.approx([1e-5]) and not reading.doubts


def test_a_file_for_each_member_and_variable(tmp_path):
    for number in (1, 2):
        for step in (0, 6):
            keys = {"productDefinitionTemplateNumber": 1, "number": number, "step": step}
            add(tmp_path / f"b{number}.grib", 250 + number, paramId=167, **keys)
            add(tmp_path / f"a{number}.grib", 230, "regular_ll_pl_grib2", paramId=130, level=500, **keys)
    reading = Reading("air_temperature", tmp_path / "*.grib", select={"number": 2})
    assert reading.at(3) == pytest.approx([252]) and not reading.doubts


def test_the_air_in_a_table_without_standard_names(path):
    keys = {"centre": 233, "table2Version": 253, "indicatorOfParameter": 11, "indicatorOfTypeOfLevel": 105}
    with refused("no variable for the air_temperature"):
        Reading("air_temperature", add(path, 270, "regular_ll_sfc_grib1", **keys, level=0))
    add(path, 250, "regular_ll_sfc_grib1", **keys, level=2)
    assert Reading("air_temperature", path).at(0) == pytest.approx([250])


def test_a_depth_of_snow_is_no_water_equivalent_and_that_on_ice_comes_first(path):
    assert Reading("snow", add(path, 0.2, paramId=3066)).at(0) == pytest.approx([0.2])
    assert Reading("snow", add(path, 0.1, tablesVersion=32, paramId=262002)).at(0) == pytest.approx([0.1])


@pytest.mark.parametrize("keys", [{"productDefinitionTemplateNumber": 31}, {"year": 0}])
def test_a_message_without_a_date_matters_only_if_it_is_wanted(path, keys):
    add(path, 250, paramId=167), add(path, 0.5, paramId=31, **keys)
    assert Reading("air_temperature", path).at(0) == pytest.approx([250])
    with refused("no valid date"):
        Reading("concentration", path, variable=grib.fields(path)[1].kind.parameter.name)


def test_an_accumulated_rate_is_an_amount(path):
    add(path, 200 * 3600 * 6, **SUNSHINE, stepType="accum", stepRange="0-6")
    assert Reading("shortwave", path).at(3) == pytest.approx([200])


def test_steps_in_minutes(path):
    for minutes in (0, 15, 30):
        add(path, 250 + minutes, paramId=167, stepUnits="m", step=minutes)
    assert Reading("air_temperature", path).at(1 / 3) == pytest.approx([270])


@pytest.mark.parametrize("from_the_eve", [False, True])
def test_monthly_means(path, from_the_eve):
    for month, eve in enumerate((20201231, 20210131, 20210228), 1):
        keys = {"dataDate": 20210001 + 100 * month, "stepType": "avgad"}
        keys |= {"dataDate": eve, "dataTime": 1800, "P1": 12, "P2": 24} if from_the_eve else {}
        add(path, 100 * month * 86400, "regular_ll_sfc_grib1", paramId=169, **keys)
    reading = Reading("shortwave", path, "2021-02-15")
    assert reading.at(0) == pytest.approx([200]) and not reading.doubts


def test_a_flux_is_the_mean_unless_the_instant_is_named(path):
    rate = NCEP | {"parameterCategory": 1, "parameterNumber": 7}
    for step in (1, 2):
        add(path, 3e-5, **rate, step=step)
        add(path, 1e-5, **rate, productDefinitionTemplateNumber=8, stepType="avg", stepRange=f"0-{step}")
    assert Reading("snowfall", path).at(1) == pytest.approx([1e-5])
    assert Reading("snowfall", path, variable="instant/prate").at(1) == pytest.approx([3e-5])


def test_members_and_levels_are_chosen_and_need_not_all_have_every_time(path):
    for number, level, steps in ((1, 850, (0, 6)), (2, 850, (0, 3, 6)), (2, 500, (0, 6))):
        for step in steps:
            keys = {"productDefinitionTemplateNumber": 1, "number": number, "level": level, "step": step}
            add(path, 240 + number + level / 100 + step, "regular_ll_pl_grib2", paramId=130, **keys)
    with refused("2 values along number"):
        Reading("air_temperature", path, select={"isobaricInhPa": 850})
    reading = Reading("air_temperature", path, select={"number": 2}, level=1)
    assert reading.at(3) == pytest.approx([250]) and "isobaricInhPa = 500 hPa" in reading.doubts
    with refused("no message of that member at that level"):
        Reading("air_temperature", path, select={"number": 1, "isobaricInhPa": 500})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"paramId": 130, "typeOfLevel": "surface"}, "no variable for the air_temperature"),
        ({"paramId": 130, "typeOfLevel": "tropopause"}, "is aloft"),
        ({"paramId": 167, "productDefinitionTemplateNumber": 2, "derivedForecast": 4}, "standard_deviation"),
        ({"paramId": 167, "jScansPositively": 1}, "against its scanning mode"),
    ],
)
def test_what_is_not_the_air_at_2_m_is_refused(path, keys, cause):
    with refused(cause):
        Reading("air_temperature", add(path, 250, **keys))


def test_a_grid_that_cannot_be_read_matters_only_if_its_field_is_wanted(path):
    message = eccodes.codes_grib_new_from_samples("sh_pl_grib2")
    path.write_bytes(eccodes.codes_get_message(message))
    assert Reading("air_temperature", add(path, 250, paramId=167)).at(0) == pytest.approx([250])
    with refused("spherical harmonics"):
        Reading("air_temperature", path, variable="t")


def test_an_absurd_grid_is_refused_before_it_is_decoded(path):
    data = bytearray(add(path, 250, paramId=167).read_bytes())
    section = data.index(b"\x00\x00\x00\x48\x03")
    for place, count in ((6, 40_000**2), (30, 40_000), (34, 40_000)):
        data[section + place : section + place + 4] = count.to_bytes(4)
    path.write_bytes(data)
    with refused("1,600,000,000 points, and the limit"):
        Reading("air_temperature", path)


@pytest.mark.parametrize("edition", [1, 2])
def test_a_file_that_is_cut_short(path, edition, capfd):
    for step in (0, 6):
        add(path, [250, 251, 252, 253], f"regular_ll_sfc_grib{edition}", paramId=167, step=step)
    path.write_bytes(path.read_bytes()[:-9])
    with refused("damaged"):
        Reading("air_temperature", path)
    assert not capfd.readouterr().err


def test_a_damaged_message_does_not_pass_for_the_end_of_the_file(path):
    for step in (0, 6, 12):
        add(path, 250, paramId=167, step=step)
    data = bytearray(path.read_bytes())
    data[len(data) // 3 + 20] = 9  # the number of the second message's first section
    path.write_bytes(data)
    with refused("sections of one of its messages do not fit"):
        Reading("air_temperature", path)


def test_two_fields_in_one_message_share_its_grid_and_bitmap(path, tmp_path):
    def sections(code, value):
        data = add(
            tmp_path / str(code), [value, 9999, value, value], paramId=code, bitmapPresent=1
        ).read_bytes()
        found, at = {0: data[:8]}, 16
        while data[at:] != b"7777":
            found[data[at + 4]] = data[at : (end := at + int.from_bytes(data[at : at + 4]))]
            at = end
        return found

    u, v = sections(165, 3), sections(166, 4)
    body = b"".join([*list(u.values())[1:], v[4], v[5], b"\0\0\0\x06\x06\xfe", v[7], b"7777"])
    path.write_bytes(u[0] + (16 + len(body)).to_bytes(8) + body)
    assert Reading("wind", path, lon=[0], lat=[75]).field().ravel() == pytest.approx([3, 4])
    assert Reading("wind", path, lon=[20], lat=[80], fill=0).field().ravel() == pytest.approx([0, 0])


def test_an_archive_of_grib_is_told_from_grib(path, tmp_path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(add(tmp_path / "data.grib", 250, paramId=167), "data.grib")
    with refused("zip or gzip archive; unpack it"):
        Reading("air_temperature", path)


def test_a_file_is_indexed_once_for_all_fields(path, monkeypatch):
    add(path, 250, paramId=167), add(path, 248, paramId=168)
    passes, messages = [], grib.messages
    monkeypatch.setattr(grib, "messages", lambda *arguments: passes.append(arguments) or messages(*arguments))
    Reading("air_temperature", path), Reading("humidity", path)
    assert len(passes) == 1


def test_without_the_extra(path, monkeypatch):
    add(path, 250, paramId=167)
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with refused(r"it is GRIB, .* 'hummock\[grib\]'"):
        Reading("air_temperature", path)


def own_points(path, short_name, points):
    """The longitudes, latitudes and values that ecCodes gives a field."""
    eccodes.codes_grib_multi_support_on()
    with path.open("rb") as file:
        while eccodes.codes_get(message := eccodes.codes_grib_new_from_file(file), "shortName") != short_name:
            eccodes.codes_release(message)
        eccodes.codes_grib_multi_support_reset_file(file)
    eccodes.codes_grib_multi_support_off()
    return [eccodes.codes_get_array(message, key)[points] for key in ("longitudes", "latitudes", "values")]


@pytest.mark.parametrize(
    ("name", "quantity", "short_name", "points"),
    [
        ("eta.grb", "air_temperature", "2t", [5000, 5300, 5800]),
        ("gfs.grb", "shortwave", "sdswrf", [1500, 1570, 2000]),
        ("flux.grb", "snowfall", "prate", [1500, 1570, 2000]),
        ("rotated_ll.grib1", "air_temperature", "2t", [1000, 90000, 150100]),
    ],
)
def test_real_files_at_their_own_points(name, quantity, short_name, points):
    path = shared(f"data/grib/{name}")
    lon, lat, values = own_points(path, short_name, points)
    assert Reading(quantity, path, lon=lon, lat=lat).field() == pytest.approx(values, rel=2e-4, abs=2e-8)


def test_the_real_wind_that_shares_a_message_and_follows_a_lambert_grid():
    path = shared("data/grib/eta.grb")
    (lon, lat, u), (*_, v) = (own_points(path, name, [5000, 5300, 5800]) for name in ("10u", "10v"))
    # NCEP's own formula for the turn, on a cone that touches at 25 N about 265 E.
    turn = np.exp(-1j * np.sin(np.radians(25)) * np.radians(lon - 265))
    east, north = Reading("wind", path, lon=lon, lat=lat).field()
    assert east + 1j * north == pytest.approx((u + 1j * v) * turn, abs=2e-3)
