"""A model's mesh and fields as plain arrays, on edges and faces, whatever the velocity space."""

from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem, la

from ..forms.diagnostics import strain_invariants
from ..forms.spaces import EDGE_MIDPOINTS
from ..meshes.triangulation import edge_keys
from ..solvers.cache import compile_expression
from .ordering import Ordering

if TYPE_CHECKING:
    from ..model import Model


class Snapshots:
    """Faces and nodes come in the order of the input mesh, and edges in that of their nodes."""

    def __init__(self, model: "Model") -> None:
        self._model = model
        mesh, comm, cells = model.mesh, model.comm, model._problem.cells
        self._cells = np.arange(cells.count, dtype=np.int32)
        self._cell_edges = mesh.topology.connectivity(2, 1).array.reshape(-1, 3)
        self._edge_count = mesh.topology.connectivity(1, 2).num_nodes
        self._node_numbers = np.asarray(mesh.geometry.input_global_indices)

        ends = self._edge_ends()[: mesh.topology.index_map(1).size_local]
        self.faces = Ordering(comm, np.asarray(mesh.topology.original_cell_index)[: cells.owned])
        self.nodes = Ordering(comm, self._node_numbers[: mesh.geometry.index_map().size_local])
        self.edges = Ordering(comm, edge_keys(self._node_numbers[ends]))

        invariants = strain_invariants(model.state.velocity, model._problem.ice)
        self._invariants = compile_expression(
            invariants, model.spaces.stress.element.interpolation_points, comm
        )
        self._midpoints = None
        if model.spaces.name != "CR":
            self._midpoints = compile_expression(model.state.velocity, EDGE_MIDPOINTS, comm)

    def _edge_ends(self) -> np.ndarray:
        """The two geometry nodes of each local edge, the one that came first in the input first."""
        corners = self._model.mesh.geometry.dofmaps[0]
        ends = np.empty((self._edge_count, 2), np.int32)
        for side in range(3):
            ends[self._cell_edges[:, side]] = corners[:, [side - 2, side - 1]]
        numbers = self._node_numbers
        return np.where((numbers[ends[:, 0]] > numbers[ends[:, 1]])[:, None], ends[:, ::-1], ends)

    def edge_places(self) -> np.ndarray:
        """The place in the output of each local edge, ghosts included."""
        places = la.vector(self._model.mesh.topology.index_map(1), dtype=np.int64)
        places.array[: len(self.edges.places)] = self.edges.places
        places.scatter_forward()
        return places.array.astype(np.int32)

    def _on_root(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return arrays if self._model.comm.rank == 0 else {}

    def mesh(self) -> dict[str, np.ndarray]:
        model = self._model
        geometry, cells = model.mesh.geometry, model._problem.cells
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
        }
        for axis, name in enumerate("xy"):
            arrays[f"node_{name}"] = x = self.nodes.gather(geometry.x[:, axis])
            for place in ("edge", "face"):
                arrays[f"{place}_{name}"] = x[arrays[f"{place}_nodes"]].mean(axis=1)
        if model.projection:
            for place in ("node", "edge", "face"):
                x = np.array([arrays[f"{place}_x"], arrays[f"{place}_y"]])
                arrays[f"{place}_lon"], arrays[f"{place}_lat"] = model.projection.lonlat(x)
        return self._on_root(arrays)

    def edge_velocity(self) -> np.ndarray:
        """v at the midpoint of each local edge; on DG1, the mean of the two sides."""
        model, edges = self._model, self._cell_edges
        result = np.empty((self._edge_count, 2))
        if self._midpoints is None:
            dofs = model.spaces.velocity.dofmap.list
            for side in range(3):
                result[edges[:, side]] = model.state.velocity.x.array.reshape(-1, 2)[dofs[:, side]]
            return result
        values = self._midpoints.eval(model.mesh, self._cells).reshape(-1, 2)
        for axis in range(2):
            result[:, axis] = np.bincount(edges.ravel(), values[:, axis]) / np.bincount(edges.ravel())
        return result

    def _cell_mean(self, f: fem.Function) -> np.ndarray:
        dofmap = f.function_space.dofmap
        return f.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list].mean(axis=1)

    def fields(self) -> dict[str, np.ndarray]:
        model, state = self._model, self._model.state
        arrays: dict[str, np.ndarray] = {}
        velocity = self.edge_velocity()
        arrays["u"], arrays["v"] = self.edges.gather(velocity).T
        if model.projection:
            midpoints = model.mesh.geometry.x[self._edge_ends(), :2].mean(axis=1)
            turned = model.projection.to_geographic(midpoints.T, *velocity.T)
            arrays["u_east"], arrays["v_north"] = self.edges.gather(turned.T).T
        for f in (state.thickness, state.concentration, model._problem.ice.strength):
            arrays[f.name] = self.faces.gather(f.x.array)
        invariants = self._invariants.eval(model.mesh, self._cells).mean(axis=1)
        arrays["divergence"], arrays["shear"], arrays["deformation"] = self.faces.gather(invariants).T

        mean, difference, shear = self.faces.gather(self._cell_mean(state.stress)).T
        arrays |= {"stress_xx": mean + difference, "stress_yy": mean - difference, "stress_xy": shear}
        radius, P = np.hypot(difference, shear), arrays["strength"]
        for name, value in (("principal_stress_1", mean + radius), ("principal_stress_2", mean - radius)):
            arrays[name] = np.divide(value, P, out=np.zeros_like(P), where=P > 0)
        return self._on_root(arrays)
