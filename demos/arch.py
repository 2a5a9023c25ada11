"""An ice arch in a strait: the wind at which it breaks.

Compact ice fills a strait of width W, with open water beyond its mouth. The coasts can bear a shear stress of
(1 + k) P / (2e) each, so in an endless strait the ice holds until the wind's stress reaches

    τ_c = (1 + k) P / (e W).

The wind blows for three days at 0.84 of that speed, and then rises by 2% of it every two hours.
The ice near the mouth goes first, and leaves an arch.
"""

from typing import Any

from report import Report, draw, panels

import numpy as np

import hummock

WIDTH, LENGTH, WATER = 50e3, 500e3, 60e3
# The ice has broken once that far from both ends moves this fast, in m/s.
MOVING = 0.005

report = Report(__file__, __doc__)
sizes = report.size([10e3], [10e3, 5e3], [10e3, 5e3, 2.5e3])


def strait(size: float, physics: hummock.Physics, wind: Any, **arguments: Any) -> hummock.Model:
    return hummock.Model(
        hummock.rectangle(LENGTH + WATER, WIDTH, size),
        hummock.Forcing(wind=wind),
        concentration=lambda x: 1.0 * (x[0] < LENGTH),
        physics=physics,
        substeps=1,  # each step stands for a steady wind
        boundaries={"west": hummock.Boundary("open", thickness=1, concentration=1), "east": "open"},
        **arguments,
    )


def speed(model: hummock.Model) -> float:
    s, mean = model.snapshot(), 0.0
    if report.root:
        mean = s["u"][(s["edge_x"] > 0.2 * LENGTH) & (s["edge_x"] < 0.5 * LENGTH)].mean()
    return model.comm.bcast(mean)


def ramp(
    size: float, physics: hummock.Physics, critical: float, transport: bool
) -> tuple[list[float], list[float], Any]:
    """The winds, the speeds that they give, and the fields at the last wind that the ice withstood."""
    winds, speeds, held = [0.84 * critical], [], None
    model = strait(size, physics, lambda x, t: (winds[-1], 0), transport=transport, time_step="2 h")
    for _ in range(report.size(2, 36, 36) if transport else 0):
        model.step()
    while True:
        model.step()
        speeds.append(speed(model))
        if held is None or speeds[-1] < MOVING:
            held = model.snapshot()
        if speeds[-1] > 8 * MOVING:
            return winds, speeds, held
        winds.append(winds[-1] + 0.02 * critical)


rows: list[dict[str, Any]] = []
figure, axes = panels(3, 1, 7, 2.2)
for row, k in enumerate((0, 0.5)):
    physics = hummock.Physics(coriolis=0, tensile_strength=k, drag_times_concentration=True)
    stress = (1 + k) * physics.ice_strength / (physics.ellipse_ratio * WIDTH)
    critical = (stress / (physics.air_density * physics.air_drag)) ** 0.5
    axes[2, 0].axvline(critical, color=f"C{row}", linewidth=0.8)
    for size in sizes:
        found = {}
        for name, transport in (("fixed ice", False), ("moving ice", True)):
            report.say(f"running k = {k} at {size / 1e3:g} km, {name}")
            winds, speeds, held = ramp(size, physics, critical, transport)
            found[name] = float(np.interp(MOVING, speeds, winds))
            if size == sizes[-1]:
                axes[2, 0].plot(
                    winds, speeds, "-" if transport else "--", color=f"C{row}", label=f"k = {k}, {name}"
                )
        rows.append({"k": k, "km": size / 1e3, "in theory (m/s)": critical, **found})
    if report.root:
        corners = np.stack([held["node_x"], held["node_y"]], axis=-1)[held["face_nodes"]]
        window = ((LENGTH - 160e3) / 1e3, (LENGTH + WATER) / 1e3, 0, WIDTH / 1e3)
        image = draw(axes[row, 0], corners, held["concentration"], window, cmap="Blues_r", vmin=0, vmax=1)
        axes[row, 0].set(title=f"k = {k}: the mouth at the last wind that the ice withstands", ylabel="km")
report.table("arch", rows)
if report.root:
    figure.colorbar(image, ax=axes[:2, 0], label="concentration")
    axes[2, 0].set(
        xlabel="wind (m/s); the vertical lines are the theory's", ylabel="speed (m/s)", ylim=(0, 0.04)
    )
    axes[2, 0].legend(fontsize=8)
    report.save("arch", figure)
