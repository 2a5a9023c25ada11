"""Ice coupled to a slab ocean on a C-grid, with nothing interpolated on the way.

The ocean has the normal velocity U at each edge and the surface height η in each cell:

    ∂U/∂t = f U_t − g′ ∂η/∂n + τ / (ρ_w H)          ∂η/∂t + H div U = 0

U_t is the tangential velocity, g′ a reduced gravity, and τ the stress that the ice passes on. The
cyclone's wind drives the ice, and only the ice drives the ocean.
"""

from report import HOUR, Report, draw, panels

import numpy as np

import hummock

DEPTH, DENSITY, GRAVITY, CORIOLIS = 20.0, 1026.0, 0.02, 1.46e-4

report = Report(__file__, __doc__)
model = hummock.load_case("cyclone", {"mesh.resolution": report.size("32 km", "8 km", "4 km")}).model()
edges = hummock.Coupler(model)
k, comm = model.time_step, model.comm
U, eta = np.zeros(len(edges.areas)), np.zeros(len(edges.cell_areas))


def total(values: np.ndarray) -> float:
    """The integral over the sea of values by edge."""
    return comm.allreduce(float((values * edges.areas)[: edges.owned].sum()))


rows, work_on_ocean, work_by_ice = [], 0.0, 0.0
for step in range(1, round(report.size(3, 24, 48) * HOUR / k) + 1):
    # The ice takes the ocean's normal velocity, and gives back its own and the stress.
    edges.set_current(U)
    model.step()
    stress, drift = edges.stress(), edges.ice_velocity()
    work_on_ocean += k * total(stress * U)
    work_by_ice += k * total(stress * drift)

    # The ocean takes a forward-backward step. The gradient is minus the transpose of the divergence.
    pushed = np.bincount(edges.cell_edges.ravel(), (edges.cell_signs * eta[:, None]).ravel())
    slope = -pushed * edges.lengths / (1.5 * edges.areas)
    U = U + k * (CORIOLIS * edges.tangential(U) - GRAVITY * slope + stress / (DENSITY * DEPTH))
    U = edges.update_ghosts(np.where(edges.coast, 0, U))
    eta -= (
        k * DEPTH * (edges.cell_signs * (U * edges.lengths)[edges.cell_edges]).sum(axis=1) / edges.cell_areas
    )

    if step % round(report.size(1, 6, 6) * HOUR / k) == 0:
        area = total(np.ones_like(U))
        rows.append(
            {
                "hours": model.time / HOUR,
                "ice, rms normal (m/s)": (total(drift**2) / area) ** 0.5,
                "ocean, rms normal (m/s)": (total(U**2) / area) ** 0.5,
                "work by the ice (J)": work_by_ice,
                "work on the ocean (J)": work_on_ocean,
            }
        )
report.table("coupling", rows)

# `numbers` puts each rank's edges into the order of the snapshot.
s = model.snapshot()
parts = comm.gather((edges.numbers, np.hypot(U, edges.tangential(U))))
if report.root:
    ocean_speed = np.empty_like(s["u"])
    for numbers, values in parts:
        ocean_speed[numbers] = values
    corners = np.stack([s["node_x"], s["node_y"]], axis=-1)[s["face_nodes"]]
    figure, (row,) = panels(1, 2, 4, 3.6)
    for axes, name, speed in zip(row, ("ice", "ocean"), (np.hypot(s["u"], s["v"]), ocean_speed), strict=True):
        figure.colorbar(
            draw(axes, corners, speed[s["face_edges"]].mean(axis=1), None, vmin=0), label="speed (m/s)"
        )
        axes.set(title=f"{name}, after {model.time / HOUR:g} h", xlabel="km")
    report.save("coupling", figure)
