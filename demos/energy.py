"""The weighted gradient stays bounded under refinement only with the penalty.

For the continuous equations, the paper proves that the data bound

    E(v) = ∫ ζ_min ‖∇v‖² dt,      ζ_min = the least ζ over space and time.

This follows E on the stationary case, for three solvers and then for three resolutions.
"""

from typing import Any

from report import HOUR, PENALTIES, Report, panels

import hummock

report = Report(__file__, __doc__)
hours = report.size(6, 24, 24)
kilometres = report.size([80, 40, 20], [20, 10, 5], [10, 5, 2.5])
SOLVERS: dict[str, dict[str, Any]] = {
    "explicit VP": {"solver.name": "explicit", "solver.subcycles": 6000},
    "EVP": {"solver.name": "evp"},
    "mEVP": {"solver.relaxation": "local"},
}


def history(solver: str, km: float, kind: str) -> list[dict[str, Any]]:
    report.say(f"running {solver} at {km} km, {kind}")
    settings = SOLVERS[solver] | {"mesh.resolution": 1e3 * km, "discretisation.penalty": PENALTIES[kind]}
    model = hummock.load_case("stationary", settings).model()
    return [model.run(hour * HOUR, progress=False) for hour in range(hours + 1)]


runs = [(solver, kilometres[0]) for solver in SOLVERS] + [("mEVP", km) for km in kilometres[1:]]
histories = {(*run, kind): history(*run, kind) for kind in PENALTIES for run in runs}

# ζ_min belongs to the single weakest cell, so the table shows the factors of E beside it.
COLUMNS = ("energy", "least_viscosity", "gradient_squared", "jump_squared")
report.table(
    "energy",
    [
        {"element": kind, "solver": solver, "km": km, **{name: series[-1][name] for name in COLUMNS}}
        for (solver, km, kind), series in histories.items()
    ],
)

figure, ((by_solver, by_size, at_end),) = panels(1, 3, 3.4, 3.4)
for kind, line in zip(PENALTIES, ("--", "-"), strict=True):
    for axes, chosen in ((by_solver, runs[:3]), (by_size, runs[2:])):
        for colour, (solver, km) in enumerate(chosen):
            # The theorem's ζ_min is over the whole run, so each curve uses its final value.
            series = histories[solver, km, kind]
            zeta = series[-1]["least_viscosity"]
            energy = [0] + [s["energy"] / s["least_viscosity"] * zeta for s in series[1:]]
            axes.plot(energy, line, color=f"C{colour}", label=f"{solver}, {km} km, {kind}")
        axes.set(xlabel="hours", ylabel="E(v)")
    final = [histories["mEVP", km, kind][-1]["energy"] for km in kilometres]
    at_end.plot([f"{km} km" for km in kilometres], final, "ko" + line, label=kind)
at_end.set(ylabel=f"E(v) after {hours} h", ylim=(0, None))
for axes in (by_solver, by_size, at_end):
    axes.legend(fontsize=7)
report.save("energy", figure)

# The theorems themselves assume uniform ice and linear drag. There, both sides can be evaluated.
rows = []
for solver in ("mEVP", "EVP"):
    settings = {
        "mesh.resolution": 1e3 * kilometres[0],
        "concentration.value": 0.8,
        "physics.linear_drag_speed": 0.1,
    }
    model = hummock.load_case("stationary", SOLVERS[solver] | settings).model()
    estimates = hummock.EnergyEstimates(model)
    model.run(report.size(1, 6, 24) * HOUR, progress=False, after_step=estimates)
    rows.append({"solver": solver, **estimates.sides()})
report.table("estimates", rows)
