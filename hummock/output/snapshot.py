"""A model's mesh and fields as plain arrays, on edges and faces, whatever the velocity space."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from dolfinx import fem, la

from hummock.meshes.mesh import periodicity_of, vertex_numbers
from hummock.meshes.sphere import Stereographic
from hummock.meshes.triangulation import edge_keys
from hummock.output.fields import LocalFields
from hummock.output.variables import BOUNDARY_KINDS, SERIES, Variable, catalogue
from hummock.solvers.problem import Problem
from hummock.support.ordering import Ordering


class Snapshots:
    """Faces and nodes come in the order of the input mesh, and edges in that of their nodes.

    `variables` describes what `fields` gives, and `series` the diagnostics that are stored with those.
    """

    def __init__(
        self, problem: Problem, projection: Stereographic | None, tracers: dict[str, Variable]
    ) -> None:
        self.problem, self.projection, self.comm = problem, projection, problem.comm
        thermal, elastic = problem.state.snow is not None, bool(problem.elastic)
        self.variables = catalogue(projection is not None, thermal, elastic) | tracers
        self.series = {} if elastic else SERIES
        self._mesh = mesh = problem.spaces.mesh
        self.local = LocalFields(problem, projection)
        self._cell_edges = self.local.cell_edges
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
        ends = self.local.edge_ends()[: self._mesh.topology.index_map(1).size_local]
        return Ordering(self.comm, edge_keys(vertex_numbers(self._mesh)[ends]))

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
        """Set a velocity from rank 0's rows at the midpoints, by the linear function through them.

        Where the cells at a vertex disagree, it takes their mean.
        """
        s, t = self.problem.spaces.nodal.element.interpolation_points.T
        weights = 1 - 2 * np.column_stack([1 - s - t, s, t])
        edges = self.faces.gather(self.edge_places()[self._cell_edges])
        values, dofmap = weights @ whole[edges], self.problem.spaces.nodal.dofmap
        if self.problem.spaces.nodes_on_sides().shape[1] > 1:
            numbers = dofmap.index_map.local_to_global(dofmap.list.ravel()).reshape(dofmap.list.shape)
            nodes = self.faces.gather(numbers).ravel()
            sums = np.column_stack([np.bincount(nodes, part) for part in values.reshape(-1, 2).T])
            values = (sums / np.bincount(nodes)[:, None])[nodes].reshape(values.shape)
        self.scatter_by_cell(values, velocity)

    def edge_places(self) -> np.ndarray:
        """The place in the output of each local edge, ghosts included."""
        places = la.vector(self._mesh.topology.index_map(1), dtype=np.int64)
        places.array[: len(self.edges.places)] = self.edges.places
        places.scatter_forward()
        return places.array.astype(np.int32)

    def _on_root(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return arrays if self.comm.rank == 0 else {}

    def _boundary_kinds(self) -> np.ndarray:
        kinds = np.zeros(self.local.edge_count, np.int32)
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
            "edge_nodes": connectivity(self.edges, self.local.edge_ends()),
            # As UGRID has it, a face's first edge joins its first two nodes.
            "face_edges": self.faces.gather(
                self.edge_places()[cells.anticlockwise(self._cell_edges)[:, [2, 0, 1]]]
            ),
            "face_area": self.faces.gather(cells.area),
            "edge_boundary": self.edges.gather(self._boundary_kinds()),
        }
        arrays["edge_area"] = np.bincount(arrays["face_edges"].ravel(), np.repeat(arrays["face_area"] / 3, 3))
        for axis, name in enumerate("xy"):
            arrays[f"node_{name}"] = x = self.nodes.gather(geometry.x[:, axis])
            for place in ("edge", "face"):
                arrays[f"{place}_{name}"] = x[arrays[f"{place}_nodes"]].mean(axis=1)
        if self.projection:
            for place in ("node", "edge", "face"):
                x = np.array([arrays[f"{place}_x"], arrays[f"{place}_y"]])
                arrays[f"{place}_lon"], arrays[f"{place}_lat"] = self.projection.lonlat(x)
        if periodicity := periodicity_of(self._mesh):
            arrays["node_periods"] = np.array(periodicity.periods)
        return self._on_root(arrays)

    def ordering(self, name: str) -> Ordering:
        return self.edges if self.variables[name].location == "edge" else self.faces

    def fields(self, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
        local = self.local(self.variables if names is None else names)
        return self._on_root({name: self.ordering(name).gather(local.pop(name)) for name in list(local)})
