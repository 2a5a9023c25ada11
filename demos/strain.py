"""Why Crouzeix-Raviart needs a penalty: a linear problem with a known answer.

On a square of 500 km with no slip, solve

    ∂v/∂t − div σ = R,      with the steady solution v1 = v2 = sin(πx/L) sin(πy/L),

for σ = ζ ε without the penalty, for σ = (ζ/2) ∇v, and for σ = ζ ε with the penalty.
"""

from typing import Any

from report import Report, draw, panels

import numpy as np

import hummock

report = Report(__file__, __doc__)
resolution = report.size(50e3, 15.2e3, 15.2e3)
STRESSES: dict[str, dict[str, Any]] = {
    "unstabilised": {"penalty": 0},
    "gradient stress": {"stress": "gradient"},
    "stabilised": {"penalty": 1},
}

# The paper takes forward-Euler steps of 1e-6 s. Smooth errors decay within 0.1 s.
# A direct solve gives the state that those steps approach.
step, steps = report.size((1e-5, 10_000), (1e-6, 100_000), (1e-6, 100_000))
rows, steady = [], {}
for name, options in STRESSES.items():
    steady[name] = hummock.StrainCase(resolution, **options).solve()
    stepped = hummock.StrainCase(resolution, **options).forward_euler(step, steps)
    for method, case in (("forward Euler", stepped), ("steady", steady[name])):
        v1, v2 = case.maxima()
        rows.append({"stress": name, "method": method, "max v1": v1, "max v2": v2, "error": case.error()})
report.table("maxima", rows)

# Without the penalty the strain rate has modes that cost almost no energy. A close-up shows them.
figure, axes = panels(3, 3)
for column, (name, case) in enumerate(steady.items()):
    count = case.mesh.topology.index_map(2).size_local
    corners = case.mesh.geometry.x[case.mesh.geometry.dofmaps[0][:count], :2]
    midpoints = case.velocity.x.array.reshape(-1, 2)[case.spaces.velocity.dofmap.list[:count]]
    v = midpoints.sum(axis=1, keepdims=True) - 2 * midpoints
    corners, v = (np.concatenate(case.mesh.comm.allgather(part)) for part in (corners, v))
    views = [(0, None, 1.2), (1, None, 1.2), (0, (375, 500, 0, 125), 0.5)]
    for row, (component, window, most) in zip(axes, views, strict=True):
        image = draw(row[column], corners, v[..., component], window, vmin=0, vmax=most)
        row[column].set_title(f"{name}, close-up" if window else name)
        row[0].set_ylabel("km")
        if column == 2:
            figure.colorbar(image, ax=row, label=f"v{component + 1} (m/s)")
report.save("fields", figure)

# Halving the mesh size should divide the error by 4, and on P2 by 8.
resolutions = report.size([50e3, 25e3], [15.2e3, 7.5e3], [15.2e3, 7.5e3, 3.75e3])
variants = {f"CR, {name}": options for name, options in STRESSES.items()}
variants |= {space: {"space": space} for space in ("P1", "P2", "DG1")}
figure, axes = panels(1, 1, 5, 3.6)
rows, kilometres = [], np.array(resolutions) / 1e3
for name, options in variants.items():
    errors = [hummock.StrainCase(a, **options).solve().error() for a in resolutions]
    order = float(np.polyfit(np.log(resolutions), np.log(errors), 1)[0])
    by_size = {f"{a:g} km": error for a, error in zip(kilometres, errors, strict=True)}
    rows.append({"space": name, **by_size, "order": order})
    axes[0, 0].loglog(kilometres, errors, "o-", label=name)
report.table("orders", rows)
axes[0, 0].set(xlabel="resolution (km)", ylabel="relative L² error")
figure.legend(loc="outside right center")
report.save("orders", figure)
