"""The benchmark of Mehlmann et al. (2021, arXiv:2103.04431): leads under a moving cyclone.

Compact ice 0.3 m thick covers a square of 512 km. A cyclone starts at the centre and moves
north-east for two days. With (X, Y) the offset from it, r its length and θ = 72°,

    v_a = −3e-4 exp(−r / 100 km) (X cos θ + Y sin θ, −X sin θ + Y cos θ).

A finer mesh resolves more, and narrower, lines of deformation.
"""

from report import Report, draw_row, panels

report = Report(__file__, __doc__)
COLUMNS = (
    "edges",
    "mean_speed",
    "max_speed",
    "mean_concentration",
    "velocity_error",
    "mean_subcycles",
    "stepping_seconds",
)

rows, snapshots = [], {}
for km in report.size([64, 32], [8, 4], [8, 4]):
    summary, snapshots[f"{km} km"] = report.run(f"{km} km", "cyclone", {"mesh.resolution": 1e3 * km})
    rows.append({"km": km, **{key: summary[key] for key in COLUMNS}})
report.table("cyclone", rows)

if report.root:
    figure, axes = panels(2, 2, 4, 3.9)
    draw_row(axes[0], snapshots, "deformation")
    draw_row(axes[1], snapshots, "concentration", vmin=0.9, vmax=1)
    report.save("cyclone", figure)
