"""What the export of ice through a strait depends on, from one gradient.

A north wind drives compact ice through a narrows for two days. The maps show how the volume that passes the
narrows would change with the ice's thickness, its strength and the wind at each place. The table has its
response to each constant. Both are checked by runs with a finite change.
"""

import argparse
from typing import Any

from report import Report, draw, panels

import numpy as np
from scipy.spatial import Delaunay

import hummock

WIDTH, LENGTH, NARROWS = 240e3, 400e3, 130e3
WIND, THICKNESS = 14.0, 1.0
CONSTANTS = ("air_drag", "water_drag", "strength_decay", "ellipse_ratio")
CHANGE = 0.02

parser = argparse.ArgumentParser()
parser.add_argument("--accuracy", type=float, default=1e-3, help="the solver's; default: %(default)s")
report = Report(__file__, __doc__, parser)
side, until = report.size((20e3, "6 h"), (7e3, "2 d"), (4e3, "2 d"))


def strait() -> Any:
    """Irregular cells in a channel that is squeezed to a third of its width."""
    axes = [np.linspace(0, 1, 1 + round(size / side)) for size in (0.8 * WIDTH, LENGTH)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, grid.shape) * [axis[1] for axis in axes]
    nodes = (grid + jitter * ((grid > 0) & (grid < 1))) * (WIDTH, LENGTH) - (WIDTH / 2, 0)
    cells = Delaunay(nodes).simplices
    nodes[:, 0] *= 1 - 2 / 3 * np.exp(-(((nodes[:, 1] - NARROWS) / 70e3) ** 2))
    return hummock.from_arrays(
        nodes, cells, tags={"north": lambda x: x[1] > LENGTH - 1, "south": lambda x: x[1] < 1}
    )


def patch(x: np.ndarray) -> np.ndarray:
    """Where the fields are changed for the check: beside the coast, above the narrows."""
    return np.exp(-((x[0] + 35e3) ** 2 + (x[1] - NARROWS - 45e3) ** 2) / 40e3**2)


def model(name: str = "", change: float = 0.0) -> hummock.Model:
    """With one constant changed by this share, or one field within the patch."""

    def field(own: str, size: float) -> Any:
        return lambda x: size * (1 + change * (own == name) * patch(x))

    usual = hummock.Physics()
    constants = {each: getattr(usual, each) * (1 + change * (each == name)) for each in CONSTANTS}
    return hummock.Model(
        mesh,
        hummock.Forcing(wind=hummock.Steady(lambda x: (0, field("wind", -WIND)(x)))),
        thickness=field("thickness", THICKNESS),
        concentration=0.97,
        # As a field, the strength has a derivative in each cell.
        physics=hummock.Physics(
            ice_strength=hummock.Steady(field("ice_strength", usual.ice_strength)), **constants
        ),
        boundaries={
            "north": hummock.Boundary("open", thickness=THICKNESS, concentration=0.97),
            "south": "open",
        },
        sections={"narrows": [(-WIDTH / 2, NARROWS), (WIDTH / 2, NARROWS)]},
        time_step="1 h",
        solver=hummock.MEVP(accuracy=report.arguments.accuracy),
    )


mesh, usual = strait(), hummock.Physics()
sizes = {"thickness": THICKNESS, "ice_strength": usual.ice_strength, "wind": -WIND}
gradient = (sea := model()).gradient("transport_narrows", until, [*sizes, *CONSTANTS], progress=True)
report.say(f"{gradient.value / 1e9:.1f} km³ pass the narrows in {until}")

# Each is the change of the export, in percent, for 1% more of its control.
maps = {
    name: size * (gradient[name][1] if name == "wind" else gradient[name]) / gradient.value
    for name, size in sizes.items()
}
responses = {name: float(values @ patch(gradient.points[name])) for name, values in maps.items()}
responses |= {name: getattr(usual, name) * gradient[name] / gradient.value for name in CONSTANTS}
rows = []
for name, response in responses.items():
    report.say(f"two runs to check {name}")
    more, less = (
        model(name, way * CHANGE).run(until, progress=False)["transport_narrows"] for way in (1, -1)
    )
    label = f"{name}, in the patch" if name in maps else name
    rows.append(
        {"control": label, "gradient": response, "differences": (more - less) / (2 * CHANGE * gradient.value)}
    )
report.table("export", rows)

sea.run(until, progress=False)
fields = sea.snapshot()
if report.root:
    corners = np.stack([fields["node_x"], fields["node_y"]], axis=-1)[fields["face_nodes"]]
    figure, (row,) = panels(1, 4, 2.6, 4.6)
    image = draw(row[0], corners, fields["thickness"], None, cmap="viridis", vmin=0.5, vmax=1.5)
    figure.colorbar(image, ax=row[0], location="bottom", label="m", extend="both", shrink=0.85)
    row[0].set(title=f"Thickness after {until}", ylabel="km")
    titles = ("By the initial thickness", "By the strength P*", "By the north wind")
    for axes, title, (name, values) in zip(row[1:], titles, maps.items(), strict=True):
        per_area = 1e10 * values / fields["edge_area" if name == "wind" else "face_area"]
        on_faces = per_area[fields["face_edges"]].mean(axis=1) if name == "wind" else per_area
        limit = np.percentile(abs(on_faces), 99)
        image = draw(axes, corners, on_faces, None, cmap="RdBu_r", vmin=-limit, vmax=limit)
        figure.colorbar(image, ax=axes, location="bottom", label="% for 1% more in 10,000 km²", shrink=0.85)
        axes.set(title=title, yticklabels=[])
    for axes in row:
        axes.set_facecolor("#cdbf9c")
        axes.plot([-WIDTH / 6e3, WIDTH / 6e3], [NARROWS / 1e3] * 2, "k--", linewidth=0.8)
    report.save("export", figure)
