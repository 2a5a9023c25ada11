"""Coupling to an ocean with a C-grid on the same mesh.

Such an ocean holds the normal velocity at edge midpoints (the RT0 element), which is where the ice
holds its whole velocity. Normal components therefore pass both ways untouched.
"""

import numpy as np
from dolfinx import fem

from hummock.errors import HummockError
from hummock.forms.spaces import EDGE_MIDPOINTS
from hummock.inputs.drivers import require_finite
from hummock.inputs.settings import QUANTITIES
from hummock.model import Model
from hummock.parallel import together
from hummock.solvers.assembly import owned
from hummock.solvers.cache import compile_expression
from hummock.solvers.thermodynamics import Columns


class Coupler:
    """Takes the place of a model's ocean forcing. All methods are collective.

    Arrays have a value for each edge of this rank: the `owned` ones first, then the ghosts.

    Attributes:
        x: The (2, n) midpoints.
        normals: The (2, n) unit normals. Each points to the right of the way from the edge's
            first node in the input mesh to its second, so it is the same on any number of ranks.
        lengths, areas: True lengths, and a third of the true area of the cells on both sides.
        cell_edges, cell_signs: The (m, 3) edges of each local cell, and +1 where the normal points out.
        cell_areas, cell_x: Those cells' true areas and (2, m) centroids. `owned_cells` come first.
        numbers: Each edge's place in fields.nc and `Model.snapshot`.
        coast: Whether an edge is coast, with or without slip.
    """

    def __init__(self, model: Model) -> None:
        core, spaces = model.core, model.spaces
        if not spaces.element.jump_penalty:
            raise HummockError(f"coupling needs the CR space, whose nodes are the edges, not {spaces.name}")
        if core.problem.lagged:
            raise HummockError("coupling needs the drag at the new time, so the solver must not be lagged")
        self._problem = problem = core.problem
        self._sites, self._centroids = core.inputs.sites("ocean"), core.inputs.centroids
        core.inputs.release("ocean")
        core.identity.update({"ocean": "coupled"})
        problem.ice.ocean.x.array[:] = 0
        self._scratch = fem.Function(spaces.nodal)
        self.x, self.owned = core.inputs.nodes, len(owned(self._scratch))

        cells, geometry = problem.cells, spaces.mesh.geometry
        self.cell_edges, self.cell_areas = cells.anticlockwise(spaces.nodal.dofmap.list), cells.area
        corners = np.asarray(geometry.input_global_indices)[cells.anticlockwise(geometry.dofmaps[0])]
        self.cell_signs = np.where(corners[:, [1, 2, 0]] < corners[:, [2, 0, 1]], 1.0, -1.0)
        normals = np.empty_like(self.x)
        normals[:, self.cell_edges.T] = self.cell_signs.T * cells.true_normals()
        self.lengths = np.hypot(*normals)
        self.normals = normals / self.lengths
        self.areas = self._sum_over_sides(cells.area[:, None] / 3)
        self.coast = np.isin(
            np.arange(len(self.areas)), np.union1d(problem.walls.coast, problem.walls.sliding)
        )
        facets = cells.anticlockwise(spaces.mesh.topology.connectivity(2, 1).array.reshape(-1, 3))
        self.numbers = np.empty(len(self.areas), np.int64)
        self.numbers[self.cell_edges] = core.snapshots.edge_places()[facets]
        self.cell_x, self.owned_cells, self._core = core.inputs.centroids, cells.owned, core

    def update_ghosts(self, values: np.ndarray) -> np.ndarray:
        """A copy of values by edge, with the ghosts taken from their owners."""
        self._scratch.x.array[: self.owned] = values[: self.owned]
        self._scratch.x.scatter_forward()
        return self._scratch.x.array.copy()

    def _sum_over_sides(self, values: np.ndarray) -> np.ndarray:
        values = np.broadcast_to(values, self.cell_edges.shape)
        return self.update_ghosts(np.bincount(self.cell_edges.ravel(), values.ravel()))

    def normal_component(self, f: fem.Function) -> np.ndarray:
        """f·n at the midpoints, of a vector function such as one in RT0."""
        spaces = self._problem.spaces
        cells = np.arange(len(self.cell_edges), dtype=np.int32)
        values = np.empty_like(self.x)
        at_midpoints = compile_expression(f, EDGE_MIDPOINTS, spaces.comm).eval(spaces.mesh, cells)
        values[:, spaces.nodal.dofmap.list.T] = at_midpoints.T
        return self._normal(values)

    def _normal(self, vectors: np.ndarray) -> np.ndarray:
        return vectors[0] * self.normals[0] + vectors[1] * self.normals[1]

    def tangential(self, normal: np.ndarray) -> np.ndarray:
        """The component 90° to the left of the normal, of the RT0 field with these normal components.

        It is the mean of the field over the cells on both sides, and is exact for a uniform field.
        """
        edges = self.cell_edges
        flux = self.cell_signs * (self.update_ghosts(normal) * self.lengths)[edges]
        arms = (self.x[:, edges] - self._centroids[..., None]) / np.reshape(
            self._problem.cells.scale(), (-1, 1)
        )
        x, y = (self._sum_over_sides(part[:, None] / 3) / self.areas for part in (flux * arms).sum(axis=2))
        return y * self.normals[0] - x * self.normals[1]

    def set_current(self, normal: np.ndarray | fem.Function) -> None:
        """Give the ocean's normal velocity in m/s, which holds until the next call. Ghosts are optional."""
        if isinstance(normal, fem.Function):
            normal = self.normal_component(normal)
        with together(self._problem.comm, "cannot take the current"):
            if np.shape(normal) not in ((self.owned,), self.areas.shape):
                raise HummockError(
                    f"the current must have a value for each of this rank's {self.owned} edges, "
                    f"not the shape {np.shape(normal)}"
                )
        normal = self.update_ghosts(normal)
        with together(self._problem.comm, "cannot take the current"):
            require_finite(normal, self._sites)
        (nx, ny), tangential = self.normals, self.tangential(normal)
        current = self._problem.ice.ocean.x.array
        current[0::2], current[1::2] = normal * nx - tangential * ny, normal * ny + tangential * nx

    def ice_velocity(self) -> np.ndarray:
        """The ice's normal velocity, in m/s."""
        return self._normal(self._problem.state.velocity.x.array.reshape(-1, 2).T)

    def stress_vector(self) -> np.ndarray:
        """The (2, n) stress of the ice on the ocean, as a mean over the last step, in N per m² of sea.

        Call it before the next `set_current`. Times `areas`, it is the opposite of the water drag
        in the ice's momentum equation.
        """
        fields, stress = self._core.snapshots.local, np.empty_like(self.x)
        stress[:, fields.edge_nodes] = -fields.step_drag(1)
        return np.array([self.update_ghosts(part) for part in stress])

    def stress(self) -> np.ndarray:
        """The normal component of `stress_vector`, which is what a C-grid takes."""
        return self._normal(self.stress_vector())

    def _require_columns(self) -> Columns:
        if (columns := self._core.stepper.columns) is None:
            raise HummockError("heat and fresh water need a model with thermodynamics")
        return columns

    def set_water_temperature(self, kelvin: np.ndarray) -> None:
        """Put the ocean's top layer, by cell, in the place of the slab. Ghosts are optional.

        That layer is `mixed_layer_depth` deep. From now on, heat from below is the ocean's concern.
        """
        columns, (water,) = self._require_columns(), self._problem.state.water()
        with together(self._problem.comm, "cannot take the water's temperature"):
            if np.shape(kelvin) not in ((self.owned_cells,), self.cell_areas.shape):
                raise HummockError(
                    "the water's temperature must have a value for each of this rank's "
                    f"{self.owned_cells} cells, "
                    f"not the shape {np.shape(kelvin)}"
                )
            values, kind = np.asarray(kelvin, float)[: self.owned_cells], QUANTITIES["water_temperature"]
            if not ((values >= kind.least) & (values <= kind.most)).all():
                raise HummockError(
                    f"the water's temperature must be in kelvin, from {kind.least:g} to {kind.most:g}"
                )
        water.x.array[: self.owned_cells] = values
        water.x.scatter_forward()
        columns.leave_the_deep_to_an_ocean()

    def heat_flux(self) -> np.ndarray:
        """What the top layer gained from above over the last step, by cell, in W per m² of sea."""
        self._require_columns()
        return self._problem.state.fluxes[0].x.array.copy()

    def fresh_water_flux(self) -> np.ndarray:
        """Likewise in kg/m²/s: snow that fell on water, and melt less freezing."""
        self._require_columns()
        return self._problem.state.fluxes[1].x.array.copy()
