"""Uniaxial compression: at what load a floe fails, and along which lines.

A floe of 8 km by 25 km, with free sides, is pushed from the north against a slip wall (after Ringeisen
et al. 2019). With x and y the mean and the shear stress over P, it fails where y = −x, at the load 2yP.
Faults should lie at Roscoe's angle θ to the load, where cos 2θ is the divergence over the shear rate.
A uniform floe gives the load. Most laws then deform it all over, so a thin spot starts the faults.
"""

import math
from typing import Any

from report import Report, draw, panels

import numpy as np
from matplotlib.colors import LogNorm
from scipy.spatial import Delaunay, KDTree

import hummock

WIDTH, LENGTH, SPEED = 8e3, 25e3, 0.01
CENTRE = np.array([WIDTH, LENGTH]) / 2
LAWS = {
    "e = 2": hummock.Physics(coriolis=0),
    "e = 1": hummock.Physics(coriolis=0, ellipse_ratio=1),
    "e = 0.7": hummock.Physics(coriolis=0, ellipse_ratio=0.7),
    "e = 2, k = 0.5": hummock.Physics(coriolis=0, tensile_strength=0.5),
    "e = 2, e_G = 1.5": hummock.Physics(coriolis=0, plastic_potential_ratio=1.5),
}

report = Report(__file__, __doc__)
size = report.size(1000, 350, 200)


def theory(physics: hummock.Physics) -> tuple[float, float]:
    """The load over P, and θ in degrees."""
    e, k = physics.ellipse_ratio, physics.tensile_strength
    centre, e_G = (1 - k) / 2, physics.plastic_potential_ratio or e
    y = (centre + math.sqrt(centre**2 + (1 + e**2) * k)) / (1 + e**2)
    return 2 * y, math.degrees(math.acos((centre - y) / (e_G**2 * y))) / 2


def scattered() -> Any:
    """A mesh with no preferred direction: random points, none closer than 0.7 of the size."""
    nx, ny = round(WIDTH / size), round(LENGTH / size)
    grid = np.stack(np.meshgrid(np.linspace(0, WIDTH, nx + 1), np.linspace(0, LENGTH, ny + 1)), -1)
    rim = np.concatenate([grid[0], grid[-1], grid[1:-1, 0], grid[1:-1, -1]])
    darts = np.random.default_rng(0).uniform(
        0.6 * size, np.array([WIDTH, LENGTH]) - 0.6 * size, (20 * nx * ny, 2)
    )
    kept = np.ones(len(darts), bool)
    for index, near in enumerate(KDTree(darts).query_ball_point(darts, 0.7 * size)):
        if kept[index]:
            kept[near], kept[index] = False, True
    nodes = np.concatenate([rim, darts[kept]])
    sides = {
        "west": lambda x: x[0] == 0,
        "east": lambda x: x[0] == WIDTH,
        "south": lambda x: x[1] == 0,
        "north": lambda x: x[1] == LENGTH,
    }
    return hummock.from_arrays(nodes, Delaunay(nodes).simplices, tags=sides)


def flawed(x: np.ndarray) -> np.ndarray:
    return np.where(np.hypot(*(x - CENTRE[:, None])) < 600, 0.7, 1.0)


def fault_angle(s: dict[str, np.ndarray]) -> float:
    """The faults' angle to the load, in degrees, from a line fitted to the shear away from the flaw."""
    x, y = abs(s["face_x"] - CENTRE[0]), abs(s["face_y"] - CENTRE[1])
    weights = np.where(x > 1200, s["shear"] * np.sqrt(s["face_area"]), 0)
    return math.degrees(math.atan2(1, np.polyfit(x, y, 1, w=weights)[0]))


def compress(mesh: Any, physics: hummock.Physics, thickness: Any) -> dict[str, np.ndarray]:
    model = hummock.Model(
        mesh,
        thickness=thickness,
        physics=physics,
        boundaries={
            "north": hummock.Boundary("moving", velocity=(0, -SPEED)),
            "south": "slip",
            "west": "open",
            "east": "open",
        },
        solver=hummock.Newton(tolerance=1e-8),
        transport=False,
        time_step="1 h",
    )
    model.step()
    return model.snapshot()


MESHES = {"equilateral": hummock.rectangle(WIDTH, LENGTH, size), "scattered": scattered()}
rows: list[dict[str, Any]] = []
figure, axes = panels(len(MESHES), len(LAWS), 1.7, 4.2)
for row, (mesh_name, mesh) in zip(axes, MESHES.items(), strict=True):
    for ax, (name, physics) in zip(row, LAWS.items(), strict=True):
        report.say(f"running {name} on the {mesh_name} mesh")
        first, s = compress(mesh, physics, 1.0), compress(mesh, physics, flawed)
        if not report.root:
            continue
        load, angle = theory(physics)
        found = -np.average(first["stress_yy"] / first["strength"], weights=s["face_area"])
        rows.append(
            {
                "mesh": mesh_name,
                "law": name,
                "load/P": found,
                "in theory": load,
                "fault angle": fault_angle(s),
                "Roscoe's": angle,
            }
        )
        corners = np.stack([s["node_x"], s["node_y"]], axis=-1)[s["face_nodes"]]
        image = draw(ax, corners, s["shear"], None, cmap="magma", norm=LogNorm(1e-8, 1e-4))
        rise = 4 / math.tan(math.radians(angle))
        ax.plot([0, 8], [12.5 - rise, 12.5 + rise], "c--", linewidth=1)
        ax.set_title(name, fontsize=10)
    row[0].set_ylabel(f"{mesh_name} mesh, km")
report.table("compression", rows)
if report.root:
    figure.colorbar(
        image, ax=axes, label="shear rate (1/s); the dashed line is at Roscoe's angle", shrink=0.6
    )
    report.save("faults", figure)
