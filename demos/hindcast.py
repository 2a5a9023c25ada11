"""A hindcast of the Arctic's drift, fitted to the buoys of its first weeks and judged on the later ones.

The fit of hindcast.toml runs on a coarse mesh. One unbroken run from 1 January is then scored, month by
month, beside a multiple of the wind that is fitted to the same weeks. It goes on to the end of April, to show
whether the pack seizes up as it thickens.
"""

import argparse
import shutil
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI
from report import Report

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

import hummock

# The fit starts from these, and the two runs for comparison depart from the fitted case by the others.
AT_REST = {"ocean.value": [0, 0]}
FIRST_GUESS = AT_REST | {
    "physics.ice_strength": 45e3,
    "physics.air_drag": 1.5e-3,
    "physics.turning_angle": 15,
    "physics.ellipse_ratio": 2,
}
FITTED = ("ice_strength", "strength_exponent", "air_drag", "turning_angle", "ellipse_ratio")
DEFAULTS = AT_REST | {f"physics.{name}": getattr(hummock.Physics(), name) for name in FITTED}
STILL = 0.01

parser = argparse.ArgumentParser()
parser.add_argument("--data", type=Path, required=True, help="the folder that docs/data.md describes")
parser.add_argument("--buoys", type=Path, help="another CSV with the columns buoy, time, lon and lat")
parser.add_argument(
    "--fit", metavar="DATE", help="the end of the fitted period, or its last month; default: the case's"
)
parser.add_argument(
    "--judge", nargs="+", metavar="MONTH", help="as in 2024-03; default: all later ones with buoys"
)
parser.add_argument(
    "--until", metavar="DATE", default="2024-05-01", help="the run's end; default: %(default)s"
)
parser.add_argument(
    "--no-fit", action="store_true", help="take the constants and the current of hindcast.toml"
)
parser.add_argument("--resume", action="store_true", help="go on with a fit that was stopped")
report = Report(__file__, __doc__, parser)
arguments, land = report.arguments, "coast/ne_50m_land.json"
warnings.filterwarnings("ignore", ".*nearest valid")

region: dict[str, Any] = {"cut_latitude": 66.5, "keep": "largest"}
absent = ["observed_buoys"] if arguments.buoys else []
path = report.case("hindcast.toml", land, absent, resolution=report.size(250e3, 100e3, 50e3), **region)
if report.root:
    shutil.copy(Path(__file__).with_name("hindcast-ocean.nc"), report.folder)
    hummock.mesh_coastline(
        arguments.data / land,
        report.folder / "coarse.msh",
        resolution=report.size(250e3, 150e3, 100e3),
        **region,
    )
MPI.COMM_WORLD.barrier()
case = hummock.load_case(path, {"observed_buoys.file": arguments.buoys} if arguments.buoys else {})
fixes = pd.read_csv(case["observed_buoys.file"], parse_dates=["time"])

# The periods. Those that are judged are the calendar's months, as far as they are held out and have buoys.
start, until = (
    pd.Timestamp(case["time.start"]),
    pd.Timestamp(report.size("2024-01-07", *[arguments.until] * 2)),
)
split = pd.Timestamp(report.size("2024-01-04", *[case["fit.end"]] * 2))
if arguments.fit:
    split = (
        pd.Period(arguments.fit).end_time.ceil("D")
        if len(arguments.fit) == 7
        else pd.Timestamp(arguments.fit)
    )
last = min(until, fixes.time.max())
months = map(pd.Period, arguments.judge) if arguments.judge else pd.period_range(split, last, freq="M")
judged = [(max(month.start_time, split), min(month.end_time.ceil("D"), last)) for month in months]
if not (judged := [(first, end) for first, end in judged if (end - first).days]):
    raise SystemExit(f"there are no buoys to judge between {split} and {until}" if report.root else 1)

if not arguments.no_fit:
    keys = {"mesh.file": report.folder / "coarse.msh", "fit.end": str(split), "time.end": str(judged[0][1])}
    guess = case.changed(FIRST_GUESS | keys | report.size({"fit.gradients": 3}, {}, {}))
    result = hummock.fit(
        guess, report.folder / "fit", resume=arguments.resume, overwrite=not arguments.resume
    )
    report.say(str(result))
    case = hummock.load_case(result.case, {"mesh.file": case["mesh.file"]})

runs = {
    "Hummock, default constants": DEFAULTS,
    "Hummock, fitted but with no current": AT_REST,
    "Hummock, fitted": {},
}
folders = dict(zip(runs, (report.folder / name for name in ("defaults", "no-current", "run")), strict=True))
for name, keys in runs.items():
    report.say(f"running {name}")
    end = judged[-1][1] if keys else until
    case.changed(keys | {"time.end": str(end)}).run(folders[name], overwrite=True, progress=False)


def score(
    name: str, first: pd.Timestamp, end: pd.Timestamp, rule: tuple[float, float] | None = None
) -> hummock.Scores:
    buoys = hummock.ObservedBuoys(case["observed_buoys.file"], start=str(first), end=str(end))
    return hummock.compare(folders[name], buoys, wind_rule=rule)


def judge() -> None:
    best = score("Hummock, fitted", start, split).numbers["buoys"]
    rule, rows = (best["rule_factor"], best["rule_angle"]), []
    report.say(f"the wind rule of the fitted period is {rule[0]:.2%} of the wind, turned {rule[1]:.0f}°")
    for first, end in judged:
        scores = {name: score(name, first, end, rule) for name in runs}
        found = {name: (each.numbers["buoys"], "") for name, each in scores.items()}
        ruled, hindsight = found["Hummock, fitted"][0], score("Hummock, fitted", first, end).numbers["buoys"]
        rules = {
            "the fitted period's wind rule": (ruled, "rule_"),
            "the best rule in hindsight": (hindsight, "rule_"),
        }
        for name, (numbers, prefix) in (rules | found).items():
            rows.append(
                {
                    "period": f"{first:%d %b} to {end:%d %b}",
                    "model": name,
                    "daily drift error (m/s)": numbers[f"{prefix}rms"],
                    "against the rule": numbers[f"{prefix}rms"] / (ruled if prefix else numbers)["rule_rms"]
                    - 1,
                    "mean separation (km)": numbers[f"{prefix}separation"] / 1e3,
                }
            )
    report.say(str(scores["Hummock, fitted"]))
    report.table("hindcast", rows)
    figure = scores["Hummock, fitted"].plot()
    figure.suptitle(f"The fitted run against the buoys, {rows[-1]['period']}")
    report.save("errors", figure)


def watch_the_pack() -> None:
    """The daily drift at the buoys' places of the fitted period's last day, which needs no later buoys."""
    places = fixes[fixes.time.between(split - pd.Timedelta(days=1), split)].groupby("buoy").last()
    with hummock.open_run(folders["Hummock, fitted"], "means") as means:
        projection = hummock.read_mesh(case["mesh.file"], comm=MPI.COMM_SELF).projection
        assert projection
        x = projection.xy(places.lon.to_numpy(), places.lat.to_numpy())
        distances, faces = KDTree(np.column_stack([means.face_x, means.face_y])).query(x.T)
        faces = faces[(distances < 150e3) & (means.concentration.to_numpy()[:, faces].min(axis=0) > 0.15)]
        u, v = (
            part.to_numpy()[:, means.face_edges.to_numpy()[faces].astype(int)].mean(axis=2)
            for part in (means.u, means.v)
        )
        daily = pd.DataFrame(
            {
                "thickness (m)": means.thickness.to_numpy()[:, faces].mean(axis=1),
                "speed (m/s)": np.hypot(u, v).mean(axis=1),
                "share under 1 cm/s": (np.hypot(u, v) < STILL).mean(axis=1),
            },
            means.time.to_index(),
        )
    by_month = daily.groupby(pd.DatetimeIndex(daily.index).to_period("M")).mean()
    report.table("pack", [{"month": str(month), **row} for month, row in by_month.iterrows()])


def draw_the_current() -> None:
    figure = hummock.draw(folders["Hummock, fitted"], "thickness")
    with hummock.open_run(folders["Hummock, fitted"]) as run, xr.open_dataset(case["ocean.file"][0]) as ocean:
        x, y = np.meshgrid(ocean.x[::2], ocean.y[::2])
        at_sea = KDTree(np.column_stack([run.face_x, run.face_y])).query(np.stack([x, y], axis=-1))[0] < 70e3
        u, v = (part.to_numpy()[::2, ::2][at_sea] for part in (ocean.uo, ocean.vo))
    arrows = figure.axes[0].quiver(x[at_sea] / 1e3, y[at_sea] / 1e3, u, v, color="gold", scale=2, zorder=5)
    figure.axes[0].quiverkey(arrows, 0.75, 1.02, 0.1, "current of 0.1 m/s", labelpos="E")
    report.save("current", figure)


if report.root:
    judge()
    watch_the_pack()
    draw_the_current()
