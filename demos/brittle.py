"""Brittle ice beside viscous-plastic ice: the same cases, with brittle.enabled on and off.

The cyclone runs on irregular meshes. This counts its leads, and finds how its deformation scales. With
--data, both laws also run the buoy hindcast. --full shows how the brittle cyclone depends on the numerics.
"""

import argparse
import shutil
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI
from report import DAY, HOUR, Report, draw_row, panels

import numpy as np

import hummock

parser = argparse.ArgumentParser()
parser.add_argument("--data", type=Path, help="the folder that docs/data.md describes, for the hindcast")
report = Report(__file__, __doc__, parser)
LAWS = {"viscous-plastic": False, "brittle": True}
# The leads are counted at these hours, and the statistics are of the last so many.
HOURS, LAST = report.size(([6], 4), *[([39, 42, 45, 48], 16)] * 2)
SIDES = report.size([32], [8, 4], [8, 4])
warnings.filterwarnings("ignore", ".*(nearest valid|does not use physics|held for substeps)")


def described(statistics: Any) -> dict[str, float]:
    row = {"deformation (1/day)": statistics.mean * DAY, "half of it in": statistics.half_area}
    row["tail"] = statistics.tail
    for symbol, exponents in (("β", statistics.length_exponents), ("α", statistics.time_exponents)):
        row |= {f"{symbol}({q + 1})": exponent for q, exponent in enumerate(exponents)}
    return row


def cyclone(name: str, km: float, keys: dict[str, Any]) -> tuple[dict[str, Any], Any, Any]:
    """A row of figures, the last state and the statistics. All but the state are on rank 0 alone."""
    report.say(f"running the cyclone at {km} km: {name}")
    usual = {"mesh.resolution": 1e3 * km, "mesh.pattern": "irregular", "time.step": HOUR}
    model, folder = hummock.load_case("cyclone", usual | keys).model(), report.folder / "cyclone"
    options: dict[str, Any] = {"output_every": HOUR, "contents": hummock.Output(mean=True, paraview=False)}
    summary = model.run(HOURS[-1] * HOUR, folder, overwrite=True, progress=False, **options)
    row, statistics = {"run": name, "km": km, "edges": summary["edges"]}, None
    if report.root:
        leads = [hummock.find_leads(folder, time=hour * HOUR, spacing=1e3 * km) for hour in HOURS]
        count, along, chance = np.mean([(each.count, *each.along_mesh()) for each in leads], axis=0)
        statistics = hummock.deformation_statistics(folder / "means.nc", start=(HOURS[-1] - LAST) * HOUR)
        row |= {"leads": count, "along the mesh": along, "by chance": chance} | described(statistics)
        row |= {key: summary[key] for key in ("mean_speed", "mean_concentration", "stepping_seconds")}
    return row, model.snapshot(), statistics


def compare_on_the_cyclone() -> None:
    maps, rows_of_maps = panels(len(SIDES), 4)
    curves, ((spread, by_length, by_time),) = panels(1, 3, 3.6, 3.4)
    rows = []
    for km, axes, line in zip(SIDES, rows_of_maps, ("--", "-"), strict=False):
        snapshots = {}
        for (name, on), colour in zip(LAWS.items(), ("C0", "C3"), strict=True):
            row, snapshots[f"{name}, {km} km"], found = cyclone(name, km, {"brittle.enabled": on})
            rows.append(row)
            if report.root:
                style, shown = {"color": colour, "linestyle": line, "marker": "."}, found.density > 0
                spread.loglog(found.rates[shown] * DAY, found.density[shown] / DAY, **style)
                by_length.loglog(found.lengths / 1e3, found.length_moments[1] * DAY**2, **style)
                by_time.loglog(found.times / HOUR, found.time_moments[1] * DAY**2, **style)
                spread.lines[-1].set_label(f"{name}, {km} km")
        if report.root:
            # Δ of the viscous-plastic law weighs shear by 1/e, so both laws show the total deformation.
            for fields in snapshots.values():
                fields["deformation"] = np.hypot(fields["divergence"], fields["shear"])
            draw_row(axes[:2], snapshots, "deformation", label="total deformation (1/s)")
            draw_row(axes[2:], snapshots, "concentration", vmin=0.7, vmax=1)
    spread.set(xlabel="total deformation (1/day)", ylabel="probability density (day)", xlim=(1e-3, None))
    for axes, label, ticks in ((by_length, "length (km)", [10, 30, 100]), (by_time, "time (h)", [1, 4, 16])):
        axes.set(xlabel=label, ylabel="mean square of the deformation (1/day²)")
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
    if report.root:
        spread.legend()
    report.table("cyclone", rows)
    report.save("brittle", maps)
    report.save("scaling", curves)


def vary_the_numerics() -> None:
    changes: dict[str, dict[str, Any]] = {
        f"air drag times 1 + {n}e-9": {"physics.air_drag": 1.2e-3 * (1 + n * 1e-9)} for n in range(5)
    }
    changes |= {f"γ = {gamma}": {"discretisation.penalty": gamma} for gamma in (0, 0.25, 4)}
    changes |= {f"substeps of {60 // n} min": {"time.substeps": n} for n in (60, 1)}
    changes["subcycles of 0.5 s"] = {"time.subcycle": 0.5}
    changes |= {"equilateral cells": {"mesh.pattern": "equilateral"}, "P1": {"discretisation.space": "P1"}}
    changes["second-order transport"] = {"transport.scheme": "second-order"}
    brittle = {"brittle.enabled": True}
    rows = [cyclone(name, 8, keys | brittle)[0] for name, keys in changes.items()]
    weaker = {"brittle.cohesion": hummock.Brittle().cohesion / 2**0.5}
    report.table("numerics", [*rows, cyclone("with the cohesion of 8 km cells", 4, weaker | brittle)[0]])


def compare_on_the_buoys() -> None:
    region: dict[str, Any] = {"cut_latitude": 66.5, "keep": "largest"}
    land, resolution = "coast/ne_50m_land.json", report.size(250e3, 100e3, 100e3)
    path = report.case("hindcast.toml", land, resolution=resolution, **region)
    if report.root:
        shutil.copy(Path(__file__).with_name("hindcast-ocean.nc"), report.folder)
    MPI.COMM_WORLD.barrier()
    split, end = report.size(("2024-01-04", "2024-01-07"), *[("2024-02-15", "2024-03-01")] * 2)
    case, folder, rows = hummock.load_case(path, {"time.end": end}), report.folder / "hindcast", []
    fitted = ("ice_strength", "strength_exponent", "air_drag", "turning_angle", "ellipse_ratio")
    defaults = {f"physics.{name}": getattr(hummock.Physics(), name) for name in fitted} | {
        "ocean.value": [0, 0]
    }
    for constants, keys in (("defaults", defaults), ("fitted to viscous-plastic ice", {})):
        for name, on in LAWS.items():
            report.say(f"running the hindcast: {name}, {constants}")
            summary = case.changed(keys | {"brittle.enabled": on}).run(folder, overwrite=True, progress=False)
            if report.root:
                buoys = hummock.ObservedBuoys(case["observed_buoys.file"], start=split, end=end)
                scores = hummock.compare(folder, buoys).numbers["buoys"]
                statistics = hummock.deformation_statistics(folder / "means.nc", start=split)
                row = {"run": name, "constants": constants, "daily drift error (m/s)": scores["rms"]}
                row["mean separation (km)"] = scores["separation"] / 1e3
                rows.append(row | described(statistics) | {"stepping_seconds": summary["stepping_seconds"]})
    report.table("hindcast", rows)


compare_on_the_cyclone()
if report.arguments.full:
    vary_the_numerics()
if report.arguments.data:
    compare_on_the_buoys()
