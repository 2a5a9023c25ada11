"""The output's fields on one rank's edges and cells, whatever the velocity space."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from dolfinx import fem

from hummock.forms import momentum
from hummock.meshes.mesh import periodicity_of, vertex_numbers
from hummock.meshes.sphere import Stereographic
from hummock.output.variables import VECTORS
from hummock.solvers.compiler.routines import Routine, routine
from hummock.solvers.grid.edges import at_midpoints, edges_of_cells, midpoint_nodes
from hummock.solvers.problem import Problem


class LocalFields:
    """Arrays have a value for each local edge or cell. Those of the ghost edges may be wrong.

    `holds_step` says whether the problem still has the forcing of the step that gave the state. If that step
    had several substeps, `mean_drag` gives the means of `drag` over them.
    """

    def __init__(self, problem: Problem, projection: Stereographic | None) -> None:
        self._problem, self._projection, self._mesh = problem, projection, problem.spaces.mesh
        self.cell_edges = edges_of_cells(problem.spaces)
        self.edge_count = self._mesh.topology.connectivity(1, 2).num_nodes
        self.holds_step = False
        self.mean_drag: Callable[[int], np.ndarray] | None = None

    @cached_property
    def _midpoint_nodes(self) -> np.ndarray:
        return midpoint_nodes(self._problem.spaces)

    @property
    def edge_nodes(self) -> np.ndarray:
        """On CR and P2, the velocity's node at the midpoint of each edge."""
        return self._midpoint_nodes[0]

    def on_edges(self, f: fem.Function) -> np.ndarray:
        """A vector at the midpoints, as (2, n); on DG1, the mean of the two sides."""
        return at_midpoints(f.x.array.reshape(-1, 2), self._midpoint_nodes)

    def edge_ends(self) -> np.ndarray:
        """The two geometry nodes of each edge, the one that came first in the input first."""
        corners, numbers = self._mesh.geometry.dofmaps[0], vertex_numbers(self._mesh)
        ends = np.empty((self.edge_count, 2), np.int32)
        for side in range(3):
            ends[self.cell_edges[:, side]] = corners[:, [side - 2, side - 1]]
        if periodicity_of(self._mesh):
            # An edge on the seam is put beside the cell that came first in the input.
            order = np.argsort(self._mesh.topology.original_cell_index)
            first = np.unique(self.cell_edges[order], return_index=True)[1][:, None]
            ends = corners[order[first // 3], first % 3 - (2, 1)]
        return np.where((numbers[ends[:, 0]] > numbers[ends[:, 1]])[:, None], ends[:, ::-1], ends)

    @cached_property
    def _east(self) -> np.ndarray:
        assert self._projection
        midpoints = self._mesh.geometry.x[self.edge_ends(), :2].mean(axis=1)
        return self._projection.from_geographic(midpoints.T, 1.0, 0.0)

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The two cells of each edge, which are the same on the boundary, and their shares of its area."""
        links = self._mesh.topology.connectivity(1, 2)
        cells = links.array[[links.offsets[:-1], links.offsets[1:] - 1]]
        area = self._problem.cells.area[cells]
        return cells, area / (area[0] + area[1])

    @cached_property
    def _drags(self) -> list[Routine]:
        problem, ice = self._problem, self._problem.ice
        stresses = (lambda v: momentum.air_stress(ice), lambda v: momentum.water_stress(v, ice, v))
        return [
            routine(
                problem.translator, "drag", "", lambda v, f=f: {"stress": list(f(v))}, {"v": 2}, nodal=True
            )
            for f in stresses
        ]

    def drag(self, which: int) -> np.ndarray:
        """The (2, n) stress of the wind (0) or the ocean (1) in the problem's substep."""
        drag, count = self._drags[which], self.edge_count
        drag.refresh()
        v = self.on_edges(self._problem.state.mean_velocity) if which else (0.0, 0.0)
        nodal = {f: at_midpoints(f.values[:, 0], self._midpoint_nodes) for f in drag.fields if f.nodal}

        def beside(cells: np.ndarray) -> np.ndarray:
            return drag(
                count, v, read=lambda f, part: nodal[f][part] if f.nodal else f.values[cells, 0, part]
            )

        if len(nodal) == len(drag.fields):
            return beside(np.empty(0))
        cells, shares = self._sides
        return shares[0] * beside(cells[0]) + shares[1] * beside(cells[1])

    def step_drag(self, which: int) -> np.ndarray:
        """The same stress, but as the mean over the step if that had several substeps."""
        if self.holds_step and self.mean_drag:
            return self.mean_drag(which)
        return self.drag(which)

    def _vectors(self, wanted: Callable[..., bool]) -> dict[str, np.ndarray]:
        # Before the first step there was none.
        state = self._problem.state
        unknown = np.nan if state.clock.steps else 0.0
        found = {
            vector: self.step_drag(which) if self.holds_step else np.full((2, self.edge_count), unknown)
            for which, vector in enumerate(("wind_stress", "ocean_stress"))
            if wanted(*VECTORS[vector])
        }
        if wanted(*VECTORS["velocity"]):
            found["velocity"] = self.on_edges(state.mean_velocity)
        arrays = {}
        for vector, (x, y) in found.items():
            names = VECTORS[vector]
            arrays[names[0]], arrays[names[1]] = x, y
            if self._projection and wanted(*names[2:]):
                cos, sin = self._east
                arrays[names[2]], arrays[names[3]] = cos * x + sin * y, cos * y - sin * x
        return arrays

    def _stresses(self) -> dict[str, np.ndarray]:
        stress, P = self._problem.state.stress, self._problem.ice.strength.x.array
        rows, points = stress.x.array.reshape(-1, 3), stress.function_space.dofmap.list
        mean, difference, shear = (rows if points.shape[1] == 1 else rows[points].mean(axis=1)).T.copy()
        arrays = {"stress_xx": mean + difference, "stress_yy": mean - difference, "stress_xy": shear}
        radius, strength = np.sqrt(difference * difference + shear * shear), np.where(P > 0, P, np.inf)
        return arrays | {
            "principal_stress_1": (mean + radius) / strength,
            "principal_stress_2": (mean - radius) / strength,
        }

    def __call__(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """These fields, some of them as views of the state. Collective."""
        names, state = list(names), self._problem.state

        def wanted(*some: str) -> bool:
            return any(name in names for name in some)

        # Those that need the most room on the way come first.
        arrays = {
            f.name: f.x.array
            for f in (*state.by_cell(), *state.water(), *state.fluxes, self._problem.ice.strength)
        }
        if wanted("divergence", "shear", "deformation"):
            arrays["divergence"], arrays["shear"], arrays["deformation"] = self._problem.strain_invariants()
        if any(name.startswith(("stress_", "principal_")) for name in names):
            arrays |= self._stresses()
        arrays |= self._vectors(wanted)
        arrays |= {name: f.x.array for name, f in state.tracers.items()}
        return {name: arrays[name] for name in names}
