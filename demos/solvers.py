"""How fast each solver brings down the residual of one backward-Euler step.

The step is the hard one: the first of the stationary case, from rest. The residual is that of the
VP equation, relative to that of v = 0, and means the same for every solver.
"""

from typing import Any

from report import Report, panels

import numpy as np

import hummock

report = Report(__file__, __doc__)
case = hummock.load_case("stationary", {"mesh.resolution": report.size("50 km", "20 km", "10 km")})
limits: dict[str, Any] = {"tolerance": 1e-8, "allow_unconverged": True}
SOLVERS = {
    "mEVP": hummock.MEVP(relaxation="local", subcycles=200_000, **limits),
    "mEVP, adaptive": hummock.MEVP(**limits),
    "Picard": hummock.Picard(max_iterations=report.size(50, 300, 300), **limits),
    "Newton, plain": hummock.Newton(method="plain", max_iterations=300, **limits),
    "Newton, stress-velocity": hummock.Newton(**limits),
}

figure, ((axes,),) = panels(1, 1, 5.5, 3.8)
rows = []
for name, solver in SOLVERS.items():
    outcome = case.model(solver=solver).step()
    seconds, residuals = np.array(outcome.seconds), np.array(outcome.residuals)
    reached = {
        f"seconds to {goal:.0e}": min(seconds[residuals <= goal], default="never")
        for goal in (1e-2, 1e-4, 1e-8)
    }
    rows.append({"solver": name, "iterations": outcome.iterations, "residual": residuals[-1], **reached})
    axes.loglog(seconds, residuals, ".-", markersize=3, label=name)
report.table("solvers", rows)
axes.set(xlabel="wall time (s)", ylabel="relative VP residual")
axes.legend()
report.save("solvers", figure)
