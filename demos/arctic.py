"""A day of pan-Arctic drift from real files, on FESOM's mesh and on one built from a coastline.

The winds are CORE-II's of 1 January 1948, and the ice is NSIDC's of December 2022. The dates
differ, so this shows the machinery and is no hindcast. The ocean is at rest, and the floes are
taken to be 1.5 m thick. docs/data.md says where to get the files.
"""

import argparse
from pathlib import Path
from typing import Any

from report import HOUR, Report, draw, panels

import netCDF4
import numpy as np
import pyproj
from matplotlib.tri import Triangulation

import hummock

FILES = {
    "wind": "wind/core2_?_10.1948.nc",
    "ice": "ice/nsidc_cdr_sic_202212.nc",
    "land": "coast/ne_50m_land.json",
    "fesom": "fesom/pi",
}
parser = argparse.ArgumentParser()
default = Path(__file__).resolve().parents[2] / "shared/data"
parser.add_argument("--data", type=Path, default=default, help=f"a folder with {', '.join(FILES.values())}")
report = Report(__file__, __doc__, parser)
data = report.arguments.data
report.require(FILES.values())
report.say("The winds are of 1 January 1948 and the ice of December 2022: the dates differ.")

# One mesh is global, and is cut at 60°N. The other is made from land polygons.
km = 25
built = report.folder / "arctic.msh"
if report.root:
    hummock.mesh_coastline(data / FILES["land"], built, resolution=1e3 * km, cut_latitude=60)
meshes = {
    "FESOM pi": (hummock.read_mesh(data / FILES["fesom"], cut_latitude=60), "cut"),
    f"{km} km": (hummock.read_mesh(built), "open"),
}


def observed_area(snapshot: dict[str, np.ndarray]) -> float:
    """The ice area of the file's own cells whose centres lie in the mesh, worked out apart from Hummock."""
    with netCDF4.Dataset(data / FILES["ice"]) as file:
        concentration = file["cdr_seaice_conc_monthly"][0].filled(0)
        x, y = np.meshgrid(file["xgrid"][:], file["ygrid"][:])
    theirs = pyproj.Proj("EPSG:3411")
    lon, lat = theirs(x, y, inverse=True)
    area = 25e3**2 / theirs.get_factors(lon, lat).areal_scale
    cells = Triangulation(*theirs(snapshot["node_lon"], snapshot["node_lat"]), snapshot["face_nodes"])
    return float((concentration * area)[np.asarray(cells.get_trifinder()(x, y)) >= 0].sum())


# The files need no preparation: Hummock finds the variables, the grids and the dates.
rows: list[dict[str, Any]] = []
snapshots = {}
for name, (mesh, tag) in meshes.items():
    model = hummock.Model(
        mesh,
        hummock.Forcing(wind=hummock.NetCDF(data / FILES["wind"])),
        concentration=hummock.NetCDF(data / FILES["ice"], time="2022-12-01"),
        thickness=1.5,
        physics=hummock.Physics(drag_times_concentration=True),
        open_boundaries=[tag],
    )
    initial = model.diagnostics()["ice_area"]
    folder = report.folder / name.replace(" ", "-")
    summary = model.run(report.size(1, 24, 24) * HOUR, folder, output_every=6 * HOUR, overwrite=True)
    snapshots[name] = s = model.snapshot()
    if report.root:
        speed = np.hypot(s["u"], s["v"])[s["face_edges"]].mean(axis=1)
        rows.append(
            {
                "mesh": name,
                "edges": summary["edges"],
                "initial ice (1e6 km2)": initial / 1e12,
                "in the file": observed_area(s) / 1e12,
                "mean drift (m/s)": np.average(speed, weights=s["concentration"] * s["face_area"]),
                **{key: summary[key] for key in ("mean_subcycles", "time_error", "stepping_seconds")},
            }
        )
report.table("arctic", rows)

if report.root:
    assert model.projection
    land = hummock.read_land(data / FILES["land"], model.projection, 45)
    coasts = [np.array(line.coords).T / 1e3 for line in land.boundary.geoms]
    figure, axes = panels(2, 2, 4.8, 4.6)
    for column, (name, s) in zip(axes.T, snapshots.items(), strict=True):
        corners = np.stack([s["node_x"], s["node_y"]], axis=-1)[s["face_nodes"]]
        u, v = (s[component][s["face_edges"]].mean(axis=1) for component in "uv")
        ice, window = s["concentration"] > 0.15, (-3400, 3400, -3400, 3400)
        images = [
            draw(column[0], corners, s["concentration"], window, cmap="Blues_r", vmin=0, vmax=1),
            draw(column[1], corners, np.where(ice, np.hypot(u, v), np.nan), window, vmin=0, vmax=0.25),
        ]
        # One arrow for each square of 220 km.
        squares = np.array([s["face_x"], s["face_y"]]) // 220e3
        shown = np.flatnonzero(ice)[np.unique(squares[:, ice], axis=1, return_index=True)[1]]
        column[1].quiver(
            s["face_x"][shown] / 1e3, s["face_y"][shown] / 1e3, u[shown], v[shown], color="white", scale=4
        )
        for ax in column:
            ax.set(title=f"{name}, after {model.time / HOUR:g} h", xlabel="km", facecolor="0.85")
            for coast in coasts:
                ax.plot(*coast, "k", linewidth=0.3)
    for row, image, label in zip(axes, images, ("concentration", "drift (m/s)"), strict=True):
        figure.colorbar(image, ax=row, label=label, shrink=0.8)
    figure.suptitle("CORE-II winds of 1 January 1948 on the NSIDC ice of December 2022")
    report.save("arctic", figure)
