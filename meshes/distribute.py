"""Turning arrays of nodes and cells into a distributed DOLFINx mesh with ghosts."""

from collections.abc import Callable, Iterable

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from hummock.errors import MeshError
from hummock.meshes.lineage import adopt
from hummock.meshes.memory import require_memory
from hummock.meshes.mesh import Mesh, boundary_facets
from hummock.meshes.mesh import bounds as bounds
from hummock.meshes.placing import Origin
from hummock.meshes.triangulation import Triangulation, edge_keys


def from_shares(nodes: np.ndarray, cells: np.ndarray, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    """A mesh from each rank's share. Cells number the nodes as if the shares were joined."""
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    return dolfinx.mesh.create_mesh(comm, cells, element, nodes, partitioner)


def distribute(make: Callable[[], Triangulation], comm: MPI.Comm, origin: Origin | None = None) -> Mesh:
    """Make a whole mesh on rank 0, and share it out. A MeshError there is raised on every rank."""
    whole, failure, tagged = Triangulation(np.empty((0, 2)), np.empty((0, 3), np.int64)), None, {}
    if comm.rank == 0:
        try:
            whole = make()
            boundary = edge_keys(whole.boundary())
            tagged = {tag: np.intersect1d(edge_keys(pairs), boundary) for tag, pairs in whole.lines.items()}
        except MeshError as error:
            failure = str(error)
    failure, count, projection, tagged, open_tags, notes = comm.bcast(
        (failure, len(whole.cells), whole.projection, tagged, whole.open_tags, whole.notes.lines)
    )
    if failure:
        raise MeshError(failure)
    require_memory(1.5 * count, comm)
    mesh = from_shares(whole.nodes, whole.cells, comm)
    facets, ends = boundary_facets(mesh)
    keys = edge_keys(np.asarray(mesh.geometry.input_global_indices)[ends])
    tags = {tag: facets[np.isin(keys, wanted)] for tag, wanted in tagged.items() if len(wanted)}
    return Mesh.of(mesh, projection, tags, open_tags, origin, notes)


def tagged_facets(mesh: dolfinx.mesh.Mesh, tags: Iterable[str | int]) -> np.ndarray:
    """This rank's boundary facets under any of these tags."""
    known, names = adopt(mesh).tags, [str(tag) for tag in tags]
    for name in names:
        if name not in known:
            raise MeshError(f"the mesh has no boundary tag {name}; it has {', '.join(known) or 'none'}")
    return np.concatenate([np.empty(0, np.int32), *(known[name] for name in names)])
