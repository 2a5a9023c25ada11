"""Four solvers on one problem, with and without the penalty.

Ice with h = 1 and A = x/L is dragged by an ocean gyre for a day, without wind or transport:

    ρh ∂v/∂t = div σ + ρ_w C_w |v_w − v| (v_w − v).

All solvers should reach the same steady state, which is smooth only with the penalty.
"""

from typing import Any

from report import PENALTIES, Report, draw_row, panels

import numpy as np

report = Report(__file__, __doc__)
case = {
    "mesh.resolution": report.size("50 km", "20 km", "10 km"),
    "time.duration": report.size("12 h", "24 h", "24 h"),
}

# The paper's settings. The step is 600 s, so explicit VP takes forward-Euler steps of 0.1 s.
SOLVERS: dict[str, dict[str, Any]] = {
    "Newton": {"solver.name": "newton", "solver.tolerance": 1e-8},
    "explicit VP": {"solver.name": "explicit", "solver.subcycles": 6000},
    "EVP": {"solver.name": "evp", "solver.subcycles": 500},
    "mEVP, α = 500": {"solver.relaxation": 500},
    "mEVP, local α": {"solver.relaxation": "local"},
}
results = {
    (kind, name): report.run(
        f"{name}, {kind}", "stationary", case | settings | {"discretisation.penalty": gamma}
    )
    for kind, gamma in PENALTIES.items()
    for name, settings in SOLVERS.items()
}

# Newton's method solves the VP equation to 1e-8, so it is the yardstick for the others.
if report.root:
    velocities = {key: np.array([fields["u"], fields["v"]]) for key, (_, fields) in results.items()}
    rows = []
    for (kind, name), (summary, fields) in results.items():
        newton = velocities[kind, "Newton"]
        rows.append(
            {
                "element": kind,
                "solver": name,
                "max |v1|": abs(fields["u"]).max(),
                **{key: summary[key] for key in ("gradient_squared", "jump_squared", "residual")},
                "from Newton": np.linalg.norm(velocities[kind, name] - newton) / np.linalg.norm(newton),
            }
        )
    report.table("solvers", rows)

    figure, axes = panels(2, len(SOLVERS), 2.4, 2.5)
    for row, kind in zip(axes, PENALTIES, strict=True):
        draw_row(
            row, {f"{name}, {kind}": results[kind, name][1] for name in SOLVERS}, "u", vmin=-0.11, vmax=0.11
        )
    report.save("velocity", figure)

    # A converged stress lies on the yield ellipse where the ice flows, and inside it elsewhere.
    figure, axes = panels(1, len(SOLVERS), 2.4, 2.6)
    angle = np.linspace(0, 2 * np.pi, 200)
    mean, radius = (np.cos(angle) - 1) / 2, np.sin(angle) / 4
    for ax, name in zip(axes[0], SOLVERS, strict=True):
        fields = results["stabilised", name][1]
        ax.plot(mean + radius, mean - radius, "k", linewidth=0.6)
        ax.plot(fields["principal_stress_1"], fields["principal_stress_2"], ".", markersize=2)
        ax.set(
            aspect="equal",
            title=name,
            xlabel="σ1 / P",
            ylabel="σ2 / P",
            xticks=[-1, -0.5, 0],
            yticks=[-1, -0.5, 0],
        )
    report.save("yield", figure)
