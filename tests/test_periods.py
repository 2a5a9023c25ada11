"""What period each value of a NetCDF file covers, and what quantity it is."""

import shutil
import subprocess

from files import lonlat_axes, write_netcdf
from readers import Reading

import numpy as np
import pytest

import hummock

PLACE = lonlat_axes([0.0, 20.0], [70.0, 80.0])
HOURS = {"units": "hours since 2020-01-01"}
ENERGY, KELVIN, WATER = {"units": "J m**-2"}, {"units": "K"}, {"units": "kg m-2"}
FIRSTS = 24.0 * np.array([0, 31, 60, 91])


@pytest.fixture
def write(tmp_path):
    def write(hours, bounds=None, name="in.nc", time=HOURS, more=None, **fields):
        variables = {
            "time": ("time", np.asarray(hours, float), time | ({} if bounds is None else {"bounds": "b"}))
        }
        variables |= {} if bounds is None else {"b": ("time two", np.float64(bounds), {})}
        for key, (values, attributes) in fields.items():
            variables[key] = (
                "time lat lon",
                np.reshape(values, (-1, 1, 1)) * np.ones((len(hours), 2, 2)),
                attributes,
            )
        return write_netcdf(tmp_path / name, PLACE | variables | (more or {}))

    return write


def refused(cause):
    return pytest.raises(hummock.HummockError, match=f"(?s)\\.file: .*\\.nc: .*{cause}")


@pytest.mark.skipif(not shutil.which("cdo"), reason="needs CDO")
@pytest.mark.parametrize("witness", [True, False])
@pytest.mark.parametrize(
    ("operator", "spacing"), [("daymean", 1), ("daysum", 1), ("daysum", 6), ("daymean", 6)]
)
def test_era5_after_cdo(write, tmp_path, operator, spacing, witness):
    hours = np.arange(0, 72, spacing)
    fields = {"ssrd": (3600.0 * (100 + 100 * (hours // 24)), ENERGY)} | (
        {"strd": (9e5, ENERGY)} if witness else {}
    )
    subprocess.run(["cdo", "-s", operator, write(hours, **fields), tmp_path / "out.nc"], check=True)
    reading = Reading("shortwave", tmp_path / "out.nc")
    assert reading.at(36 - spacing, 60 - spacing) == pytest.approx([200, 300])
    assert bool(reading.doubts) == (spacing > 1 and not witness)


@pytest.mark.skipif(not shutil.which("cdo"), reason="needs CDO")
@pytest.mark.parametrize(
    "operators", ["timselsum,2", "runmean,24", "runsum,6", "timsum -daymean", "timmean -daysum"]
)
def test_cdos_history_says_what_its_cell_methods_do_not(write, tmp_path, operators):
    def after(**fields):
        path = write(np.arange(96), ssrd=(200 * 3600, ENERGY), **fields)
        subprocess.run(["cdo", "-s", *operators.split(), path, tmp_path / "out.nc"], check=True)
        return Reading("shortwave", tmp_path / "out.nc").at(48)

    assert after(strd=(250 * 3600, ENERGY)) == pytest.approx([200])
    if " " in operators:
        with refused("does not say over how long"):
            after()
    else:
        assert after() == pytest.approx([200])


def test_a_mean_of_amounts_of_an_unknown_period_is_refused(write):
    mean = WATER | {"cell_methods": "time: mean"}
    with refused("does not say over how long"):
        Reading("snowfall", write([12, 36], [[0, 24], [24, 48]], prsn=(1, mean)))


def test_sums_over_months_of_different_lengths(write):
    amounts = (3600e-5 * np.diff(FIRSTS), WATER | {"cell_methods": "time: sum"})
    for bounds in (np.c_[FIRSTS[:-1], FIRSTS[1:]], None):
        reading = Reading("snowfall", write(FIRSTS[:-1], bounds, prsn=amounts))
        assert reading.at(0, 1000, 2184) == pytest.approx([1e-5] * 3) and not reading.doubts


def test_nested_bounds_across_files_in_different_units(write, tmp_path):
    write([1, 2], [[0, 1], [0, 2]], "a.nc", prsn=([0.36, 1.08], WATER))
    write([4], [[0, 4]], "b.nc", prsn=(1.44e-3, {"units": "m"}))
    assert Reading("snowfall", tmp_path / "*.nc").at(0.5, 1.5, 3) == pytest.approx([1e-4, 2e-4, 0.5e-4])


def test_a_sum_of_rates_is_divided_by_their_number(write):
    summed = (24e-5, {"units": "kg m-2 s-1", "cell_methods": "time: sum"})
    assert Reading("snowfall", write([11.5, 35.5], [[0, 23], [24, 47]], prsn=summed)).at(20) == pytest.approx(
        [1e-5]
    )


@pytest.mark.parametrize("seconds", [3600, 86400])
def test_daily_statistics_are_of_the_day_that_begins(write, seconds):
    fluxes = np.array([100, 300, 100])
    path = write(
        [0, 24, 48],
        time=HOURS | {"time_shift": "0 days"},
        ssrd=(seconds * fluxes, ENERGY),
        strd=(seconds * 250, ENERGY),
        t2m=(240 + fluxes / 10, KELVIN),
    )
    assert Reading("shortwave", path).at(0, 36, 72) == pytest.approx([100, 300, 100])
    assert Reading("air_temperature", path).at(36) == pytest.approx([270])
    assert Reading("shortwave", path, time_stamp="end").at(12) == pytest.approx([300])


@pytest.mark.parametrize(
    ("hours", "attributes", "options", "warned"),
    [
        (FIRSTS[:-1], {"GRIB_stepType": "avgua"}, {}, False),
        (FIRSTS[:-1], {"long_name": "Monthly Mean of Air Temperature"}, {}, False),
        (FIRSTS[:-1], {}, {}, True),
        (FIRSTS[1:] - 24, {"cell_methods": "time: mean"}, {}, False),
        (FIRSTS[1:], {}, {"time_stamp": "end"}, False),
    ],
)
def test_a_monthly_mean_sits_in_the_middle_of_its_month(write, hours, attributes, options, warned):
    reading = Reading("air_temperature", write(hours, tas=([250, 260, 280], KELVIN | attributes)), **options)
    assert reading.at(0, 24 * 45.5) == pytest.approx([250, 260])
    assert "a mean over a month" in reading.notes and bool(reading.doubts) == warned


def test_monthly_instants_stay_and_a_mean_is_picked_by_its_own_date(write):
    path = write(FIRSTS[:-1], tas=([250, 260, 280], KELVIN | {"cell_methods": "time: point"}))
    assert Reading("air_temperature", path).at(24 * 31) == pytest.approx([260])
    path = write(FIRSTS[:-1], tas=([250, 260, 280], KELVIN))
    assert Reading("air_temperature", path, time_stamp="middle").at(24 * 31) == pytest.approx([260])
    assert Reading("air_temperature", path, time="2020-02-01").at(0) == pytest.approx([260])


@pytest.mark.parametrize("attribute", ["climatology", "bounds"])
def test_seasons_of_a_climatology(write, attribute):
    """The winter's bounds begin in the year before its date. Each season's value is its middle day."""
    begins = 30.0 * np.array([-1, 2, 5, 8])
    time = {"units": "days since 1990-01-01", "calendar": "360_day", attribute: "c"}
    more = {"c": ("time two", np.c_[begins, begins + 90 + 9 * 360], {})}
    path = write(begins + 30 + 5 * 360, time=time, more=more, rsds=(begins + 45, {"units": "W m-2"}))
    reading = Reading(
        "shortwave", path, calendar="360_day", repeat=None if attribute == "climatology" else True
    )
    assert reading.at(24 * 15, 24 * 200, 24 * (360 + 105)) == pytest.approx([15, 200, 105])


def test_a_repeated_year_is_not_laid_out_for_the_whole_run(write):
    reading = Reading(
        "shortwave", write(24 * np.arange(366), rsds=(np.arange(366), {"units": "W m-2"})), repeat=True
    )
    reading.reader.require(0.0, 1e5 * 365 * 86400)
    # 400 years on, 1 March is again the 61st day.
    assert reading.at(24 * (146097 + 60), 24 * 60, 24 * 365.5) == pytest.approx([60, 60, 182.5])


@pytest.mark.parametrize(
    ("units", "values", "start"),
    [
        ("months since 2019-12-31", [1, 2, 3], "2020-02-29"),
        ("years since 2019-07-01", [0, 1, 2], "2020-07-01"),
    ],
)
def test_months_and_years_are_the_calendars(write, units, values, start):
    path = write(
        values, time={"units": units}, tas=([250, 260, 280], KELVIN | {"cell_methods": "time: point"})
    )
    assert Reading("air_temperature", path, start).at(0) == pytest.approx([260])


def test_ecmwfs_mean_rates_end_at_their_dates(write):
    path = write([1, 2, 3], avg_sdswrf=([0, 100, 300], {"units": "W m**-2", "GRIB_stepType": "avg"}))
    assert Reading("shortwave", path).at(1.5) == pytest.approx([100])


SUN = np.tile([0, 0, 100, 300, 200, 50, 0, 0], 2)


@pytest.mark.parametrize("evidence", ["longwave", "name", "key", "none"])
def test_totals_that_start_again_every_day(write, evidence):
    """The first record is the total of the day before."""
    totals = 10800.0 * np.r_[650, np.cumsum(SUN.reshape(2, 8), axis=1).ravel()]
    fields = {
        "ssrd": (totals, ENERGY | ({"long_name": "accumulated shortwave"} if evidence == "name" else {}))
    }
    if evidence == "longwave":
        fields["strd"] = (10800 * 250 * (1 + (np.arange(17) - 1) % 8), ENERGY)
    reading = Reading(
        "shortwave", write(3 * np.arange(17), **fields), running_total=evidence == "key" or None
    )
    assert reading.at(*1.5 + 3 * np.arange(1, 8), 34.5) == pytest.approx([*SUN[1:8], 300])
    assert ("taken as running totals" in reading.doubts) == (evidence == "none")


def test_amounts_that_rise_and_fall_are_no_totals_whatever_they_are_called(write):
    path = write(np.arange(16), ssrd=(3600.0 * SUN, ENERGY | {"long_name": "accumulated shortwave"}))
    reading = Reading("shortwave", path)
    assert reading.at(2.5, 3.5) == pytest.approx([300, 200]) and not reading.doubts


def test_a_sun_that_shows_in_one_record_a_day_makes_no_totals(write):
    path = write(3 * np.arange(32), ssrd=(10800.0 * (np.arange(32) % 8 == 4), ENERGY))
    with pytest.raises(hummock.HummockError, match="running_total needs two or more records of an amount"):
        Reading("air_temperature", write([0, 1], name="t.nc", tas=(250, KELVIN)), running_total=True)
    assert "running" not in Reading("shortwave", path).notes


def test_a_forecasts_first_total_is_since_its_start(write):
    more = {"reftime": ("", 0.0, HOURS | {"standard_name": "forecast_reference_time"})}
    path = write([6, 9, 12], more=more, snowfall_amount_acc=([2.16, 4.32, 4.32], WATER))
    assert Reading("snowfall", path).at(3, 7.5, 10.5) == pytest.approx([1e-4, 2e-4, 0])


def test_the_totals_of_overlapping_files_are_kept_apart(write, tmp_path):
    for begin in (0, 3):
        totals = 0.036 * np.arange(6), WATER | {"long_name": "accumulated snowfall"}
        write(begin + np.arange(6), name=f"{begin}.nc", sf=totals)
    assert Reading("snowfall", tmp_path / "*.nc").at(*range(9)) == pytest.approx([1e-5] * 9)


@pytest.mark.parametrize(
    ("name", "attributes"),
    [("DSWRF_surface", {}), ("sdswrf", {"GRIB_stepType": "avg", "GRIB_centre": "kwbc"})],
)
def test_means_that_have_lost_their_periods_are_warned_of(write, name, attributes):
    path = write([3, 6], **{name: (100, {"units": "W/m^2"} | attributes)})
    assert "give the GRIB files themselves" in Reading("shortwave", path).doubts


def test_a_date_that_is_not_a_fields_own(write):
    more = {"dstart": ("", -48.0, HOURS), "h": ("lat lon", np.full((2, 2), 50.0), {"units": "m"})}
    more["hice"] = ("lat lon", np.ones((2, 2)), {"units": "m"})
    for hours in ([0], [0, 1]):
        reading = Reading("depth", write(hours, more=more))
        assert reading.source.first_date() is None and reading.at(500) == [50] and not reading.doubts
    assert Reading("thickness", write([0, 1], more=more)).source.first_date() is None


@pytest.mark.parametrize(
    ("quantity", "name", "attributes", "stored", "value"),
    [
        ("snowfall", "sf", {"units": "mm w.e./day"}, 0.864, 1e-5),
        ("snowfall", "sf", {"units": "m of water equivalent per day"}, 0.864e-3, 1e-5),
        ("snow", "snow_depth", {"units": "m of water equivalent"}, 0.033, 0.1),
        ("snow", "hs", {"units": "mm", "long_name": "Snow water equivalent"}, 33, 0.1),
        ("thickness", "hi", {"units": "m", "long_name": "equivalent ice thickness"}, 2, 2),
        ("thickness", "simass", {"units": "kg m-2", "standard_name": "sea_ice_amount"}, 1800, 2),
    ],
)
def test_water_equivalents_and_masses(write, quantity, name, attributes, stored, value):
    assert Reading(quantity, write([0, 1], **{name: (stored, attributes)})).at(0) == pytest.approx([value])


@pytest.mark.parametrize(
    ("quantity", "name", "units", "description"),
    [
        ("snowfall", "SNOW", "kg m-2", "SNOW WATER EQUIVALENT"),
        ("snow", "hs", "m", "Significant wave height"),
        ("ocean", "uvel", "m/s", "ice velocity (x)"),
        ("water_temperature", "temp", "K", "Air temperature"),
        ("depth", "h", "m", "Layer Thickness"),
        ("shortwave", "dswrf", "W/m^2", "Downward Solar Radiation Flux at Nominal Top of Atmosphere"),
    ],
)
def test_a_description_outranks_a_name(write, quantity, name, units, description):
    with refused(f"no variable for the {quantity} .{name} is '{description.lower()[:12]}"):
        Reading(quantity, write([0, 1], **{name: (1, {"units": units, "description": description})}))


@pytest.mark.parametrize(
    ("quantity", "name", "units", "description"),
    [
        ("shortwave", "swdown", "W m-2", "Downward shortwave (direct + diffuse) at the top of the ice"),
        ("shortwave", "SWGDN", "W m-2", "surface_incoming_shortwave_flux"),
        ("thickness", "sit", "m", "Sea ice thickness derived from radar freeboard"),
        ("snow", "snow_depth", "m", "Passive microwave snow depth"),
        ("sea_level", "ssh", "m", "sea surface height including wave setup"),
        ("concentration", "FRSEAICE", "1", "ice_covered_fraction_of_tile"),
        ("snowfall", "PRECTOT", "g m-2 s-1", "total_precipitation"),
    ],
)
def test_a_description_may_mention_other_things(write, quantity, name, units, description):
    """MERRA-2 repeats its descriptions as standard names."""
    path = write(
        [0, 1], **{name: (0.5, {"units": units, "long_name": description, "standard_name": description})}
    )
    assert Reading(quantity, path).at(0) == pytest.approx([5e-4 if quantity == "snowfall" else 0.5])


@pytest.mark.parametrize(
    ("bounds", "stored", "attributes"),
    [
        ([[0, 24 - 1 / 60], [24, 48 - 1 / 60]], 0.864, {"units": "mm/day", "cell_methods": "time: sum"}),
        ([[0, 24 - 1 / 3600], [24, 48 - 1 / 3600]], 0.864, WATER),
        ([[0, 18]], 0.648, WATER | {"cell_methods": "time: sum"}),
    ],
)
def test_bounds_that_fall_short_of_a_day_are_not_all_cdos(write, bounds, stored, attributes):
    path = write(np.mean(bounds, axis=1), bounds, prsn=(stored, attributes))
    assert Reading("snowfall", path).at(9) == pytest.approx([1e-5], rel=1e-4)


@pytest.mark.parametrize(
    ("spacing", "fields", "key"),
    [
        (6, {"dlwrf": (200, {"units": "W/m^2", "statistic": "Mean"})}, "time_stamp"),
        (120, {"strd": (200 * 120 * 3600, ENERGY)}, "time_stamp"),
        (2, {"strd": (170 * 2 * 3600, ENERGY)}, "accumulation"),
    ],
)
def test_a_period_that_the_file_leaves_open_is_warned_of(write, spacing, fields, key):
    assert f"longwave.{key}" in Reading("longwave", write(spacing * np.arange(4), **fields)).doubts


def test_the_empty_steps_that_cfgrib_adds(tmp_path):
    variables = PLACE | {
        "time": ("time", [-3.0, 0, 3], HOURS | {"standard_name": "forecast_reference_time"}),
        "step": ("step", [1.0, 2, 3], {"units": "hours"}),
    }
    values = np.reshape([np.nan, np.nan, 250, 251, 252, 253, 254, np.nan, np.nan], (3, 3, 1, 1))
    variables["t2m"] = ("time step lat lon", values * np.ones((2, 2)), KELVIN)
    reading = Reading("air_temperature", write_netcdf(tmp_path / "in.nc", variables))
    assert "5 records from 2020-01-01 00:00:00 to 2020-01-01 04:00:00" in reading.notes
    assert reading.at(0, 3.5) == pytest.approx([250, 253.5])


def test_roms_currents_along_the_grid_come_first_since_the_key_frame_may_be_for_them(write):
    fields = dict.fromkeys(["u", "v", "u_eastward", "v_northward"], (0.1, {"units": "meter second-1"}))
    assert "u, v in" in Reading("ocean", write([0, 1], **fields), frame="grid").notes


def test_units_outrank_a_name(write):
    path = write([0, 1], sit=(260, KELVIN), thickness=(2, {"units": "m"}))
    assert Reading("thickness", path).at(0) == [2]


def test_a_pressure_along_time_and_a_depth_at_each_node_are_no_levels(write, tmp_path):
    speed = {"units": "m/s"}
    path = write([0], more={"P_TOP": ("time", [5000.0], {"units": "Pa"})}, U10=(3, speed), V10=(0, speed))
    assert Reading("wind", path).at(0) == pytest.approx([3], rel=0.02)
    nodes = {"lon": ("node", [0.0, 20, 20, 0], {}), "lat": ("node", [70.0, 70, 80, 80], {})}
    nodes |= {"depth": ("node", [100.0, 200, 300, 400], {"units": "m"}), "tas": ("node", [250.0] * 4, KELVIN)}
    reading = Reading("air_temperature", write_netcdf(tmp_path / "nodes.nc", nodes))
    assert reading.at(0) == pytest.approx([250]) and not reading.doubts


@pytest.mark.parametrize("standard", ["grid_{}_at_cell_center", "grid_{}"])
def test_degrees_east_outrank_the_name_of_a_rotated_grid(tmp_path, standard):
    lon, lat = np.meshgrid([8.0, 10, 12], [74.0, 75, 76])
    variables = {"zeta": ("j i", lat / 100, {"units": "meter"})}
    for name, values, way in (("longitude", lon, "east"), ("latitude", lat, "north")):
        variables[name[:3] + "_rho"] = (
            "j i",
            values,
            {"units": f"degree_{way}", "standard_name": standard.format(name)},
        )
    assert Reading("sea_level", write_netcdf(tmp_path / "in.nc", variables)).at(0) == pytest.approx([0.75])


@pytest.mark.parametrize("structured", [True, False])
def test_a_sea_level_keeps_its_slope_where_it_is_missing(tmp_path, structured):
    from hummock.meshes.sphere import PolarStereographic

    def level(lon, lat):
        return np.tensordot([1e-6, -2e-6], PolarStereographic().xy(lon, lat), 1)

    axes = np.arange(0, 20.1, 0.5), np.arange(72, 78, 0.125)
    lon, lat = np.meshgrid(*axes)
    sea = lat > 74.9 + 0.2 * np.sin(lon)
    variables = {
        "lon": ("n", lon[sea], {}),
        "lat": ("n", lat[sea], {}),
        "zos": ("n", level(lon, lat)[sea], {"units": "m"}),
    }
    if structured:
        variables = lonlat_axes(*axes) | {
            "zos": ("lat lon", np.where(sea, level(lon, lat), np.nan), {"units": "m"})
        }
    lon, lat = (each.ravel() for each in np.meshgrid(np.linspace(8, 12, 30), np.linspace(74.6, 75.4, 30)))
    path = write_netcdf(tmp_path / "in.nc", variables)
    found = Reading("sea_level", path, lon=lon, lat=lat).field()
    # The nearest values are up to 0.1 m out.
    assert found == pytest.approx(level(lon, lat), abs=1e-4)
    assert (Reading("sea_level", path, lon=lon[::7], lat=lat[::7]).field() == found[::7]).all()
    # As on a rank that has only open sea.
    inside = lat > 75.3
    assert (Reading("sea_level", path, lon=lon[inside], lat=lat[inside]).field() == found[inside]).all()


def test_absurd_sizes_are_refused_before_they_are_read(tmp_path):
    import netCDF4

    for axis, limit in (("time", "records, and the limit"), ("lon", "values, and the limit")):
        with netCDF4.Dataset(tmp_path / "in.nc", "w") as data:
            for name, units in (("time", HOURS["units"]), ("lat", "degrees_north"), ("lon", "degrees_east")):
                data.createDimension(name, 2 * 10**9 if name == axis else 2)
                data.createVariable(name, "f8", name, chunksizes=[2]).units = units
            data.createVariable("tas", "f4", ("time", "lat", "lon"), chunksizes=[2] * 3).units = "K"
        with refused(f"2,000,000,000 {limit}"):
            Reading("air_temperature", tmp_path / "in.nc")
