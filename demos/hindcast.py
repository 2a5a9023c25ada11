"""A hindcast from hindcast.toml, against drifting buoys, beside free drift and a multiple of the wind.

A virtual buoy starts from each real one every midnight. The strength, the air drag and the water drag's angle
are fitted to the daily drift of one month, and judged on another. The rivals are fitted to the same month.
The last row is the best multiple in hindsight, fitted to the month that is judged.
"""

import argparse
import glob
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI
from report import DAY, HOUR, Report, panels

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import least_squares

import hummock

parser = argparse.ArgumentParser()
parser.add_argument("--data", type=Path, required=True, help="the folder that docs/data.md describes")
parser.add_argument("--buoys", type=Path, help="another CSV with the columns buoy, time, lon and lat")
parser.add_argument("--fit", default="2024-01", metavar="MONTH", help="default: %(default)s")
parser.add_argument("--judge", default="2024-02", metavar="MONTH", help="default: %(default)s")
parser.add_argument(
    "--no-fit", action="store_true", help="judge the constants in hindcast.toml, on the fit's coarse mesh"
)
report = Report(__file__, __doc__, parser)
arguments, LIFE = report.arguments, report.size(2, 10, 10)
region: dict[str, Any] = {"cut_latitude": 66.5, "keep": "largest"}
side = 100e3 if arguments.no_fit else 50e3
path = report.case(
    "hindcast.toml",
    "coast/ne_50m_land.json",
    without=["drifters"] if arguments.buoys else [],
    resolution=report.size(250e3, side, side),
    **region,
)
case, coarse = hummock.load_case(path), report.folder / "coarse.msh"
if report.root:
    hummock.mesh_coastline(
        arguments.data / "coast/ne_50m_land.json",
        coarse,
        resolution=report.size(250e3, 100e3, 100e3),
        **region,
    )
sphere = hummock.read_mesh(coarse).projection
assert sphere
# Each period's first and last midnight. The quick ones are four days long.
periods = {
    name: (
        month.start_time,
        month.start_time + pd.Timedelta(days=report.size(4, month.days_in_month, month.days_in_month)),
    )
    for name, month in (("fit", pd.Period(arguments.fit, "M")), ("judge", pd.Period(arguments.judge, "M")))
}


def on_map(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Places as complex numbers, which is how all vectors are held here."""
    assert sphere
    x, y = sphere.xy(lon, lat)
    return x + 1j * y


def true(displacement: np.ndarray, z: np.ndarray) -> np.ndarray:
    assert sphere
    return displacement / sphere.scale(np.array([z.real, z.imag]))


# The observations: where each buoy was at a midnight, a day later, and LIFE days later.
fixes = pd.read_csv(arguments.buoys or case["drifters.file"], parse_dates=["time"], dtype={"buoy": str})
fixes = fixes[fixes.time == fixes.time.dt.normalize()].drop_duplicates(["buoy", "time"])
fixes["z"] = on_map(fixes.lon.to_numpy(), fixes.lat.to_numpy())
places = fixes.set_index(["buoy", "time"]).z
for days in (1, LIFE):
    fixes[days] = places.reindex(
        list(zip(fixes.buoy, fixes.time + pd.Timedelta(days=days), strict=True))
    ).to_numpy()
fixes = fixes[fixes[1].notna()].reset_index(drop=True)


def hindcast(period: str, life: int, settings: dict[str, object]) -> pd.DataFrame:
    """The period's observations in the model's ice, with where its buoys were after 1 and `life` days."""
    first, last = periods[period]
    starts = fixes[(fixes.time >= first) & (fixes.time < last)]
    if starts.empty:
        raise SystemExit(f"there are no buoys from {first} to {last}")
    # A run goes on from the fitted month, so that its ice has a past, if the other follows that at once.
    begin = periods["fit"][0] if periods["fit"][1] == first else first
    keys = {
        "time.start": str(begin),
        "time.duration": (last - begin).total_seconds(),
        "output.every": "never",
    }
    keys |= {"drifters.file": str(report.folder / "starts.csv"), "drifters.duration": life * DAY}
    if report.root:
        starts[["time", "lon", "lat"]].to_csv(report.folder / "starts.csv", index_label="id")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(nearest valid|no position on the mesh)")
        hummock.load_case(path, keys | settings).run(report.folder / "run", overwrite=True, progress=False)
    tracks = None
    if report.root:
        tracks = hummock.open_run(report.folder / "run", "drifters").load()
        tracks.close()
    tracks = MPI.COMM_WORLD.bcast(tracks)
    found = starts.loc[tracks.trajectory.to_numpy().astype(int)].copy()
    z = np.pad((tracks.x + 1j * tracks.y).to_numpy(), ((0, life), (0, 0)), constant_values=np.nan)
    day, column = (found.time - begin).dt.days.to_numpy(), np.arange(len(found))
    found["after 1"], found["after life"] = z[day + 1, column], z[day + life, column]
    return found[tracks.concentration.to_numpy()[day, column] >= 0.15]


def drift_errors(found: pd.DataFrame) -> pd.Series:
    return true(found["after 1"] - found[1], found.z.to_numpy()) / DAY


def fit(
    name: str, settings: Callable[[np.ndarray], dict[str, object]], guess: list[float]
) -> dict[str, object]:
    """Gauss and Newton's method on the coarse mesh, over the buoys that the first guess has in its ice."""
    rows: list[pd.Index] = []

    def residuals(x: np.ndarray) -> np.ndarray:
        errors = drift_errors(hindcast("fit", 1, settings(x) | {"mesh.file": str(coarse)})).dropna()
        rows.append(errors.index)
        report.say(f"{name}: {np.sqrt(np.mean(abs(errors) ** 2)):.4f} m/s with {settings(x)}")
        return errors.reindex(rows[0], fill_value=0).to_numpy().view(float)

    # The unknowns are near 1, so that the steps of the differences suit them all.
    best = least_squares(
        residuals,
        guess,
        bounds=([0.2, 1, 0.1][: len(guess)], 3.25),
        diff_step=0.08,
        max_nfev=report.size(1, 4, 4),
        ftol=2e-3,
    )
    return settings(best.x)


def drag(x: np.ndarray) -> dict[str, object]:
    return {
        "physics.air_drag": float(f"{1.2e-3 * x[0]:.3g}"),
        "physics.turning_angle": round(20 * float(x[1] - 1), 1),
    }


defaults = {
    f"physics.{key}": getattr(hummock.Physics(), key) for key in ("ice_strength", "air_drag", "turning_angle")
}
if arguments.no_fit:
    fitted, rivals = {key: case[key] for key in defaults}, {}
else:
    fitted = fit(
        "the model", lambda x: drag(x) | {"physics.ice_strength": float(f"{27.5e3 * x[2]:.3g}")}, [1, 1.2, 1]
    )
    rivals = {"free drift": fit("free drift", lambda x: drag(x) | {"physics.ice_strength": 0}, [1, 1.2])}
results = {}
for name, settings in (rivals | {"Hummock, default constants": defaults, "Hummock, fitted": fitted}).items():
    report.say(f"judging {name} with {settings}")
    results[name] = hindcast("judge", LIFE, settings)
if report.root:
    with hummock.open_run(report.folder / "run") as stored:
        last_ice = stored.load()

# The wind rule moves a buoy with a complex multiple of the same wind, which turns it too.
ERA5 = {"valid_time": "time", "latitude": "lat", "longitude": "lon"}
names = sorted(name for pattern in case["wind.file"] for name in glob.glob(str(pattern)))  # noqa: PTH207
parts = [xr.open_dataset(name)[["u10", "v10"]].reset_coords(drop=True) for name in names]
with xr.concat(
    [part.rename({k: v for k, v in ERA5.items() if k in part}) for part in parts], "time"
) as whole:
    # The grid is closed over the pole and the seam below, so it must not have a row or a column there.
    file = whole.sel(lat=whole.lat < 90, lon=whole.lon < whole.lon.min() + 360)
    wind = file.sortby(["lat", "lon"]).pad(lon=(0, 1), mode="wrap").pad(lat=(0, 1), mode="edge")
    grid = (
        (file.time - file.time[0]) / np.timedelta64(1, "s"),
        [*np.sort(file.lat), 90],
        [*np.sort(file.lon), file.lon.min() + 360],
    )
    epoch = file.time[0].to_numpy()
    east = np.exp(1j * np.radians(np.array(grid[2], float) - sphere.central_longitude))
    blowing = RegularGridInterpolator(
        grid, (wind.u10 + 1j * wind.v10).to_numpy() * east, bounds_error=False, fill_value=0
    )


def blown(found: pd.DataFrame, multiple: complex, days: int) -> np.ndarray:
    assert sphere
    z, start = found.z.to_numpy(), (found.time.to_numpy() - epoch) / np.timedelta64(1, "s")
    for hour in range(24 * days):
        x = np.array([z.real, z.imag])
        lon, lat = sphere.lonlat(x)
        there = (start + (hour + 0.5) * HOUR, lat, (lon - grid[2][0]) % 360 + grid[2][0])
        z = z + HOUR * sphere.scale(x) * multiple * blowing(there)
    return z


def wind_rule(training: pd.DataFrame, month: str) -> dict[str, pd.DataFrame]:
    """The judged buoys, moved by the multiple of the wind that best fits these."""
    unit, moved = (blown(training, 0.02, 1) - training.z) / 0.02, training[1] - training.z
    multiple = np.vdot(unit, moved) / np.vdot(unit, unit)
    ruled = results["Hummock, fitted"].copy()
    ruled["after 1"], ruled["after life"] = blown(ruled, multiple, 1), blown(ruled, multiple, LIFE)
    return {
        f"{abs(multiple):.2%} of the wind, turned {-np.degrees(np.angle(multiple)):.0f}° ({month})": ruled
    }


results = (
    wind_rule(hindcast("fit", 1, fitted | {"mesh.file": str(coarse)}), arguments.fit)
    | results
    | wind_rule(results["Hummock, fitted"].dropna(subset="after 1"), "hindsight")
)

# All are judged on the buoys that all of them still have.
daily = pd.DataFrame({name: abs(drift_errors(found)) for name, found in results.items()}).dropna()
apart = pd.DataFrame(
    {n: abs(true(f["after life"] - f[LIFE], f.z.to_numpy())) / 1e3 for n, f in results.items()}
).dropna()
rms = np.sqrt((daily**2).mean())
report.say(f"{len(daily)} days and {len(apart)} tracks of {LIFE} days")
rows = [
    {
        "model": name,
        "daily drift error (m/s)": rms[name],
        "against the rule": rms[name] / rms.iloc[0] - 1,
        "mean separation (km)": apart[name].mean(),
    }
    for name in results
]
report.table("hindcast", rows)

if report.root:
    figure, ((by_day, by_distance),) = panels(1, 2, 4.6, 3.4)
    for name in results:
        errors = np.sqrt((daily[name] ** 2).groupby(fixes.time[daily.index]).mean())
        by_day.plot(errors.index.day, errors, label=name)
        by_distance.ecdf(apart[name], label=name)
    by_day.set(
        xlabel=f"day of {arguments.judge}", ylabel="rms error of the daily drift (m/s)", ylim=(0, None)
    )
    by_distance.set(xlabel=f"separation after {LIFE} days (km)", ylabel="share of the tracks", xlim=(0, 100))
    by_distance.legend()
    report.save("errors", figure)

    # Without its file's name, the thousands of virtual tracks are not drawn.
    del last_ice.encoding["source"]
    figure, first = hummock.draw(last_ice, "thickness"), results["Hummock, fitted"]
    first = first[first.time == periods["judge"][0]].dropna(subset=[LIFE, "after life"])
    for column, colour, label in ((LIFE, "lime", "buoys"), ("after life", "red", "Hummock")):
        x = np.array([first.z, first[column]]) / 1e3
        figure.axes[0].plot(x.real, x.imag, color=colour, linewidth=1.2)[0].set_label(label)
    figure.axes[0].legend(title=f"{LIFE} days from {periods['judge'][0]:%d %B}", loc="lower left")
    report.save("tracks", figure)
