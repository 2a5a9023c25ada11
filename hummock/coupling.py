"""Coupling to an ocean with a C-grid on the same mesh.

Such an ocean holds the normal velocity at edge midpoints (the RT0 element), which is where the ice
holds its whole velocity. Normal components therefore pass both ways untouched.
"""

import numpy as np
from dolfinx import fem

from hummock.errors import HummockError
from hummock.forms.spaces import EDGE_MIDPOINTS
from hummock.inputs.finite import require_finite
from hummock.meshes.mesh import periodicity_of, vertex_numbers
from hummock.model import Model
from hummock.settings.inputs import QUANTITIES
from hummock.solvers.compiler.cache import compile_expression
from hummock.solvers.grid.assembly import owned
from hummock.solvers.growth.thermodynamics import ColumnPhysics
from hummock.support.parallel import together


class Coupler:
    """Exchanges fields with a C-grid ocean on the same mesh, in place of the model's ocean forcing.

    Under MPI, every rank must call each method. Arrays by edge have a value for each of this rank's n
    edges: first those that it owns, then the ghosts, which other ranks own. Arrays by cell do the same
    for its m cells. Lengths and areas are those on the Earth, if the mesh is geographic.

    Args:
        model: The model to couple. It must have the CR space, and a solver that is not `lagged`.

    Attributes:
        x: The edges' midpoints in m, of shape (2, n).
        normals: Their unit normals, of shape (2, n). Seen from an edge's lower-numbered node towards the
            other, the normal points to the right, on any number of ranks.
        lengths: The edges' lengths, in m.
        areas: A third of the area of the cells on both sides of each edge, in m².
        coast: Whether each edge lies on the coast, with or without slip.
        numbers: Each edge's index in fields.nc and in `Model.snapshot`.
        owned: The number of edges that this rank owns.
        cell_edges: The edges of each cell, of shape (m, 3).
        cell_signs: For each of those, +1 if its normal points out of the cell, and -1 if it points in.
        cell_areas: The cells' areas, in m².
        cell_x: The cells' centroids in m, of shape (2, m).
        owned_cells: The number of cells that this rank owns.
    """

    def __init__(self, model: Model) -> None:
        core, spaces = model.core, model.spaces
        if not spaces.element.jump_penalty:
            raise HummockError(f"coupling needs the CR space, whose nodes are the edges, not {spaces.name}")
        if core.problem.lagged:
            raise HummockError("coupling needs the water drag at the end of the step; turn off solver.lagged")
        self._problem = problem = core.problem
        self._sites, self._centroids = core.inputs.sites("ocean"), core.inputs.centroids
        core.inputs.release("ocean")
        core.identity.update({"ocean": "coupled"})
        problem.ice.ocean.x.array[:] = 0
        self._scratch = fem.Function(spaces.nodal)
        self.x, self.owned = core.inputs.nodes, len(owned(self._scratch))

        cells, geometry = problem.cells, spaces.mesh.geometry
        self.cell_edges, self.cell_areas = cells.anticlockwise(spaces.nodal.dofmap.list), cells.area
        corners = vertex_numbers(spaces.mesh)[cells.anticlockwise(geometry.dofmaps[0])]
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
        """Return a copy of an array by edge, in which the ghosts have their owners' values.

        Args:
            values: A value for each edge, or for the owned ones alone.
        """
        self._scratch.x.array[: self.owned] = values[: self.owned]
        self._scratch.x.scatter_forward()
        return self._scratch.x.array.copy()

    def _sum_over_sides(self, values: np.ndarray) -> np.ndarray:
        values = np.broadcast_to(values, self.cell_edges.shape)
        return self.update_ghosts(np.bincount(self.cell_edges.ravel(), values.ravel()))

    def normal_component(self, f: fem.Function) -> np.ndarray:
        """Return the normal component of a vector field at the edges' midpoints.

        Args:
            f: A DOLFINx function on the model's mesh, such as one in the Raviart-Thomas space RT0.
        """
        spaces = self._problem.spaces
        cells = np.arange(len(self.cell_edges), dtype=np.int32)
        values = np.empty_like(self.x)
        at_midpoints = compile_expression(f, EDGE_MIDPOINTS, spaces.comm).eval(spaces.mesh, cells)
        values[:, spaces.nodal.dofmap.list.T] = at_midpoints.T
        return self._normal(values)

    def _normal(self, vectors: np.ndarray) -> np.ndarray:
        return vectors[0] * self.normals[0] + vectors[1] * self.normals[1]

    def tangential(self, normal: np.ndarray) -> np.ndarray:
        """Return a field's tangential component on each edge, 90° to the left of the normal.

        It comes from the mean of the RT0 field over the cells on both sides, and is exact for a uniform
        field.

        Args:
            normal: The field's normal component on each edge.
        """
        edges = self.cell_edges
        flux = self.cell_signs * (self.update_ghosts(normal) * self.lengths)[edges]
        arms = self.x[:, edges] - self._centroids[..., None]
        if periodicity := periodicity_of(self._problem.spaces.mesh):
            arms = periodicity.beside(arms)
        arms = arms / np.reshape(self._problem.cells.scale(), (-1, 1))
        x, y = (self._sum_over_sides(part[:, None] / 3) / self.areas for part in (flux * arms).sum(axis=2))
        return y * self.normals[0] - x * self.normals[1]

    def set_current(self, normal: np.ndarray | fem.Function) -> None:
        """Set the ocean's current, which holds until the next call.

        Args:
            normal: Its normal component on each edge in m/s, with or without the ghosts; or a DOLFINx
                vector function.
        """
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
        return self._normal(self._problem.state.mean_velocity.x.array.reshape(-1, 2).T)

    def stress_vector(self) -> np.ndarray:
        """The stress of the ice on the ocean, as a mean over the last step, in N per m² of sea.

        Its shape is (2, n). Call it before the next `set_current`. Multiplied by `areas`, it is the
        opposite of the water drag in the ice's momentum equation.
        """
        fields, stress = self._core.snapshots.local, np.empty_like(self.x)
        stress[:, fields.edge_nodes] = -fields.step_drag(1)
        return np.array([self.update_ghosts(part) for part in stress])

    def stress(self) -> np.ndarray:
        """The normal component of `stress_vector`, which is what a C-grid takes."""
        return self._normal(self.stress_vector())

    def _require_columns(self) -> ColumnPhysics:
        if (columns := self._core.columns) is None:
            raise HummockError("heat and fresh water need a model with thermodynamics")
        return columns

    def set_water_temperature(self, kelvin: np.ndarray) -> None:
        """Set the temperature of the mixed layer to that of the ocean's top layer.

        That layer is taken to be `mixed_layer_depth` deep. This turns off `deep_heat_flux` and the restoring
        for good, since the ocean model now supplies the heat from below.

        Args:
            kelvin: The temperature in each cell, with or without the ghosts.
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
        """The heat that the top layer gained from the air and the ice, by cell, in W per m² of sea.

        It is a mean over the last step.
        """
        self._require_columns()
        return self._problem.state.fluxes[0].x.array.copy()

    def fresh_water_flux(self) -> np.ndarray:
        """The fresh water that the top layer gained, by cell, in kg/m²/s, as a mean over the last step.

        That is the snow that fell on open water, plus melting, minus freezing.
        """
        self._require_columns()
        return self._problem.state.fluxes[1].x.array.copy()
