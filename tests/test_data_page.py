"""docs/data.md: its ERA5 scripts against an imitation of the CDS, and its files against the real ones."""

import hashlib
import itertools
import re
import sys
import tomllib
import zipfile
from types import SimpleNamespace

from support import ROOT, shared

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hummock

PAGE = (ROOT / "docs/data.md").read_text()
# The CDS's name, and what it delivers: the short name, the long name, the units, and a value or a rate.
INSTANTS = {
    "10m_u_component_of_wind": ("u10", "10 metre U wind component", "m s**-1", 3),
    "10m_v_component_of_wind": ("v10", "10 metre V wind component", "m s**-1", 4),
    "10m_wind_speed": ("si10", "10 metre wind speed", "m s**-1", 7),
    "2m_temperature": ("t2m", "2 metre temperature", "K", 256),
    "2m_dewpoint_temperature": ("d2m", "2 metre dewpoint temperature", "K", 253.15),
    "sea_surface_temperature": ("sst", "Sea surface temperature", "K", 275),
    "sea_ice_cover": ("siconc", "Sea ice area fraction", "(0 - 1)", 0.1),
}
AMOUNTS = {
    "surface_solar_radiation_downwards": (
        "ssrd",
        "Surface short-wave (solar) radiation downwards",
        "J m**-2",
        50,
    ),
    "surface_thermal_radiation_downwards": (
        "strd",
        "Surface long-wave (thermal) radiation downwards",
        "J m**-2",
        200,
    ),
    "snowfall": ("sf", "Snowfall", "m of water equivalent", 1e-8),
}
STANDARD_NAMES = {
    "ssrd": "surface_downwelling_shortwave_flux_in_air",
    "sf": "lwe_thickness_of_snowfall_amount",
}


def retrieve(dataset, request, target):
    """As the CDS answers, but on a coarser grid. The temperature and the sun rise by 1 each month."""
    monthly = request["product_type"] == ["monthly_averaged_reanalysis"]
    assert dataset == "reanalysis-era5-single-levels" + "-monthly-means" * monthly
    dates = itertools.product(request["year"], request["month"], request.get("day", ["01"]), request["time"])
    times = pd.to_datetime(["{}-{}-{} {}".format(*date) for date in dates])
    north, west, south, east = request["area"]
    grid = {
        "latitude": ("latitude", np.linspace(north, south, 4), {"units": "degrees_north"}),
        "longitude": ("longitude", np.arange(west, east, 30.0), {"units": "degrees_east"}),
    }
    stream, steps = ("moda", ("avgua", "avgad")) if monthly else ("oper", ("instant", "accum"))
    with zipfile.ZipFile(target, "w") as archive:
        for step, known, seconds in zip(
            steps, (INSTANTS, AMOUNTS), (1, 86400 if monthly else 3600), strict=True
        ):
            stamps = times + pd.Timedelta(hours=6 if step == "avgad" else 0)
            data = xr.Dataset(
                coords=grid
                | {
                    "valid_time": ("valid_time", stamps, {"long_name": "time", "standard_name": "time"}),
                    "number": ((), 0, {"standard_name": "realization", "units": "1"}),
                    "expver": ("valid_time", ["0001"] * len(times)),
                },
                attrs={"GRIB_centre": "ecmf", "Conventions": "CF-1.7"},
            )
            for name, long_name, units, value in (known[v] for v in request["variable"] if v in known):
                series = seconds * (value + times.month.to_numpy() * (name in ("t2m", "ssrd")))
                data[name] = (
                    ("valid_time", "latitude", "longitude"),
                    np.float32(series[:, None, None] * np.ones((4, 12))),
                    {"long_name": long_name, "units": units, "GRIB_stepType": step, "GRIB_stepUnits": 1}
                    | {"standard_name": STANDARD_NAMES.get(name, "unknown"), "GRIB_uvRelativeToGrid": 0},
                )
            clock = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "int64"}
            data.to_netcdf(
                member := f"data_stream-{stream}_stepType-{step}.nc", encoding={"valid_time": clock}
            )
            archive.write(member)


@pytest.mark.parametrize(("demo", "day", "month"), [("hindcast", 45, 2), ("seasons", 435, 3)])
def test_the_era5_request_and_keys_drive_the_demos_case(tmp_path, monkeypatch, demo, day, month):
    section = PAGE.split(f"### ERA5 for the {demo}")[1]
    script, keys = (re.search(f"```{kind}\n(.*?)```", section, re.DOTALL)[1] for kind in ("python", "toml"))
    (tmp_path / "data").mkdir()
    monkeypatch.chdir(tmp_path / "data")
    monkeypatch.setitem(
        sys.modules, "cdsapi", SimpleNamespace(Client=lambda: SimpleNamespace(retrieve=retrieve))
    )
    exec(script, {})

    original = (ROOT / f"demos/{demo}.toml").read_text()
    replaced = "|".join(
        [
            *tomllib.loads(keys),
            "wind_speed",
            "mesh",
            "concentration",
            "ocean",
            "observed_buoys",
            "drifters",
            "section.fram",
        ]
    )
    kept = re.sub(rf"^\[({replaced})\]\n(.+\n)*", "", original, flags=re.MULTILINE)
    assert "data/" not in str(tomllib.loads(kept))
    # Two cells at the mesh's southern limit, across the date line.
    south = float(re.search(r"--cut-latitude (\S+)", original)[1])
    (tmp_path / "mesh").mkdir()
    corners = [(179, south), (181, south), (181, south + 1), (179, south + 1)]
    nodes = "".join(f"{n} {lon} {lat} 1\n" for n, (lon, lat) in enumerate(corners, 1))
    (tmp_path / "mesh/nod2d.out").write_text(f"4\n{nodes}")
    (tmp_path / "mesh/elem2d.out").write_text("2\n1 2 3\n1 3 4\n")
    (tmp_path / "case.toml").write_text(f'{kept}\n{keys}\n[mesh]\nfile = "mesh"\n')

    case = hummock.load_case(tmp_path / "case.toml")
    core = case.model().core
    core.inputs.require(0, case["time.duration"] if demo == "hindcast" else 1080 * 86400)
    core.inputs.update(86400 * day, 86400 * day)
    found = {name: values.mean() for name, values in core.columns.atmosphere.items()}
    assert np.hypot(*core.problem.ice.wind.x.array.reshape(-1, 2).T) == pytest.approx(5, rel=0.04)
    assert found["air_temperature"] == pytest.approx(256 + month, abs=0.05)
    assert found["shortwave"] == pytest.approx(50 + month, abs=0.05)
    assert [found[name] for name in ("longwave", "snowfall", "humidity")] == pytest.approx(
        [200, 1e-5, 7.7e-4], rel=0.01
    )
    if demo == "seasons":
        assert found["wind_speed"] == pytest.approx(7)
        assert [values.mean() for values in core.columns.restoring.values()] == pytest.approx([275, 1])
        assert core.state.concentration.x.array == pytest.approx(0.1)


def test_the_listed_files_are_those_that_the_tests_use():
    listed = re.findall(r"^\| `(\S+)` \| \[.*`(\w{12})` \|$", PAGE, re.MULTILINE)
    assert len(listed) > 20
    for name, digest in listed:
        assert hashlib.sha256(shared(f"data/{name}").read_bytes()).hexdigest().startswith(digest), name
