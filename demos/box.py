"""The box test: the whole system, with and without the penalty.

On a square of 1000 km, over an ocean gyre, both components of the wind are

    5 + (sin(2πt/T) − 3) sin(2πx/L) sin(2πy/L),      T = 4 days.

The ice starts with h = 1 and A = x/L. It runs for a month with h and A fixed, and for a week
with transport, by mEVP with the paper's α = β = 500.
"""

from report import DAY, PENALTIES, Report, draw_row, panels

report = Report(__file__, __doc__)
resolution = report.size("60 km", "30 km", "15.35 km")
experiments = {"fixed": (False, report.size(1, 30, 30)), "transported": (True, report.size(1, 7, 7))}
COLUMNS = ("mean_speed", "max_speed", "mean_concentration", "gradient_squared", "jump_squared")

rows = []
for name, (transport, days) in experiments.items():
    snapshots = {}
    for kind, gamma in PENALTIES.items():
        settings = {
            "mesh.resolution": resolution,
            "time.duration": days * DAY,
            "transport.enabled": transport,
            "solver.relaxation": 500,
            "discretisation.penalty": gamma,
        }
        summary, snapshots[f"{kind}, day {days}"] = report.run(f"{name} ice, {kind}", "box", settings)
        rows.append({"ice": name, "element": kind, "days": days, **{key: summary[key] for key in COLUMNS}})

    # The oscillations sit in the compact ice of the upper right corner, so look closely there.
    if report.root:
        figure, axes = panels(2, 4, 2.9, 2.6)
        for half, window in ((axes[:, :2], None), (axes[:, 2:], (700, 1000, 700, 1000))):
            draw_row(half[0], snapshots, "u", window, vmin=-0.2, vmax=0.2)
            draw_row(half[1], snapshots, "deformation", window)
        report.save(name, figure)
report.table("box", rows)
