"""A model's mesh and fields as plain arrays, on edges and faces, whatever the velocity space."""

from functools import cached_property

import numpy as np
from dolfinx import fem, la

from hummock.forms.diagnostics import strain_invariants
from hummock.forms.spaces import EDGE_MIDPOINTS
from hummock.meshes.sphere import PolarStereographic
from hummock.meshes.triangulation import edge_keys
from hummock.ordering import Ordering
from hummock.output.variables import BOUNDARY_KINDS, FIELDS, GEOGRAPHIC_FIELDS, Variable
from hummock.solvers.cache import compile_expression
from hummock.solvers.problem import Problem


class Snapshots:
    """Faces and nodes come in the order of the input mesh, and edges in that of their nodes.

    `variables` describes what `fields` gives.
    """

    def __init__(
        self, problem: Problem, projection: PolarStereographic | None, tracers: dict[str, Variable]
    ) -> None:
        self.problem, self.projection, self.comm = problem, projection, problem.comm
        self.variables = FIELDS | (GEOGRAPHIC_FIELDS if projection else {}) | tracers
        self._mesh = mesh = problem.spaces.mesh
        self._cell_edges = mesh.topology.connectivity(2, 1).array.reshape(-1, 3)
        self._edge_count = mesh.topology.connectivity(1, 2).num_nodes
        self._node_numbers = np.asarray(mesh.geometry.input_global_indices)

    @cached_property
    def faces(self) -> Ordering:
        return Ordering(
            self.comm, np.asarray(self._mesh.topology.original_cell_index)[: self.problem.cells.owned]
        )

    @cached_property
    def nodes(self) -> Ordering:
        return Ordering(self.comm, self._node_numbers[: self._mesh.geometry.index_map().size_local])

    @cached_property
    def edges(self) -> Ordering:
        ends = self._edge_ends()[: self._mesh.topology.index_map(1).size_local]
        return Ordering(self.comm, edge_keys(self._node_numbers[ends]))

    @cached_property
    def _invariants(self) -> fem.Expression:
        problem = self.problem
        points = problem.spaces.stress.element.interpolation_points
        return compile_expression(strain_invariants(problem.state.velocity, problem.ice), points, self.comm)

    @cached_property
    def _midpoints(self) -> fem.Expression:
        return compile_expression(self.problem.state.velocity, EDGE_MIDPOINTS, self.comm)

    def _in_cells(self, expression: fem.Expression) -> np.ndarray:
        return expression.eval(self._mesh, np.arange(self.problem.cells.count, dtype=np.int32))

    def gather_by_cell(self, f: fem.Function) -> np.ndarray:
        """A function's values as (face, node, component), whole on rank 0."""
        dofmap = f.function_space.dofmap
        return self.faces.gather(f.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list])

    def scatter_by_cell(self, whole: np.ndarray | None, f: fem.Function) -> None:
        """The reverse. Only rank 0's array is read."""
        dofmap = f.function_space.dofmap
        rows = self.faces.scatter(np.empty(0) if whole is None else whole)
        places = dofmap.list[: len(rows)]
        f.x.array.reshape(-1, dofmap.index_map_bs)[places] = rows.reshape(*places.shape, dofmap.index_map_bs)
        f.x.scatter_forward()

    def scatter_by_edge(self, whole: np.ndarray, velocity: fem.Function) -> None:
        """Set a velocity from rank 0's rows at the midpoints, by the linear function through them."""
        s, t = self.problem.spaces.nodal.element.interpolation_points.T
        weights = 1 - 2 * np.column_stack([1 - s - t, s, t])
        edges = self.faces.gather(self.edge_places()[self._cell_edges])
        self.scatter_by_cell(weights @ whole[edges], velocity)

    def _edge_ends(self) -> np.ndarray:
        """The two geometry nodes of each local edge, the one that came first in the input first."""
        corners = self._mesh.geometry.dofmaps[0]
        ends = np.empty((self._edge_count, 2), np.int32)
        for side in range(3):
            ends[self._cell_edges[:, side]] = corners[:, [side - 2, side - 1]]
        numbers = self._node_numbers
        return np.where((numbers[ends[:, 0]] > numbers[ends[:, 1]])[:, None], ends[:, ::-1], ends)

    def edge_places(self) -> np.ndarray:
        """The place in the output of each local edge, ghosts included."""
        places = la.vector(self._mesh.topology.index_map(1), dtype=np.int64)
        places.array[: len(self.edges.places)] = self.edges.places
        places.scatter_forward()
        return places.array.astype(np.int32)

    def _on_root(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return arrays if self.comm.rank == 0 else {}

    def _boundary_kinds(self) -> np.ndarray:
        kinds = np.zeros(self._edge_count, np.int32)
        for kind, facets in self.problem.spaces.facets.items():
            kinds[facets] = BOUNDARY_KINDS.index(kind)
        return kinds

    def mesh(self) -> dict[str, np.ndarray]:
        geometry, cells = self._mesh.geometry, self.problem.cells
        numbers = self.nodes.gather(self._node_numbers)

        def connectivity(ordering: Ordering, nodes: np.ndarray) -> np.ndarray:
            return np.searchsorted(numbers, ordering.gather(self._node_numbers[nodes])).astype(np.int32)

        arrays = {
            "face_nodes": connectivity(self.faces, cells.anticlockwise(geometry.dofmaps[0])),
            "edge_nodes": connectivity(self.edges, self._edge_ends()),
            # As UGRID has it, a face's first edge joins its first two nodes.
            "face_edges": self.faces.gather(
                self.edge_places()[cells.anticlockwise(self._cell_edges)[:, [2, 0, 1]]]
            ),
            "face_area": self.faces.gather(cells.area),
            "edge_boundary": self.edges.gather(self._boundary_kinds()),
        }
        for axis, name in enumerate("xy"):
            arrays[f"node_{name}"] = x = self.nodes.gather(geometry.x[:, axis])
            for place in ("edge", "face"):
                arrays[f"{place}_{name}"] = x[arrays[f"{place}_nodes"]].mean(axis=1)
        if self.projection:
            for place in ("node", "edge", "face"):
                x = np.array([arrays[f"{place}_x"], arrays[f"{place}_y"]])
                arrays[f"{place}_lon"], arrays[f"{place}_lat"] = self.projection.lonlat(x)
        return self._on_root(arrays)

    def edge_velocity(self) -> np.ndarray:
        """v at the midpoint of each local edge; on DG1, the mean of the two sides."""
        spaces, edges = self.problem.spaces, self._cell_edges
        result = np.empty((self._edge_count, 2))
        if spaces.element.jump_penalty:
            dofs = spaces.velocity.dofmap.list
            for side in range(3):
                result[edges[:, side]] = self.problem.state.velocity.x.array.reshape(-1, 2)[dofs[:, side]]
            return result
        values = self._in_cells(self._midpoints).reshape(-1, 2)
        for axis in range(2):
            result[:, axis] = np.bincount(edges.ravel(), values[:, axis]) / np.bincount(edges.ravel())
        return result

    def _cell_mean(self, f: fem.Function) -> np.ndarray:
        dofmap = f.function_space.dofmap
        return f.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list].mean(axis=1)

    def fields(self) -> dict[str, np.ndarray]:
        state = self.problem.state
        arrays: dict[str, np.ndarray] = {}
        velocity = self.edge_velocity()
        arrays["u"], arrays["v"] = self.edges.gather(velocity).T
        if self.projection:
            midpoints = self._mesh.geometry.x[self._edge_ends(), :2].mean(axis=1)
            turned = self.projection.to_geographic(midpoints.T, *velocity.T)
            arrays["u_east"], arrays["v_north"] = self.edges.gather(turned.T).T
        for f in (state.thickness, state.concentration, self.problem.ice.strength):
            arrays[f.name] = self.faces.gather(f.x.array)
        arrays |= {name: self.faces.gather(f.x.array) for name, f in state.tracers.items()}
        invariants = self._in_cells(self._invariants).mean(axis=1)
        arrays["divergence"], arrays["shear"], arrays["deformation"] = self.faces.gather(invariants).T

        mean, difference, shear = self.faces.gather(self._cell_mean(state.stress)).T
        arrays |= {"stress_xx": mean + difference, "stress_yy": mean - difference, "stress_xy": shear}
        radius, P = np.hypot(difference, shear), arrays["strength"]
        for name, value in (("principal_stress_1", mean + radius), ("principal_stress_2", mean - radius)):
            arrays[name] = np.divide(value, P, out=np.zeros_like(P), where=P > 0)
        return self._on_root(arrays)
