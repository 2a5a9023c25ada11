"""Turning arrays of nodes and cells into a distributed DOLFINx mesh with ghosts."""

from collections.abc import Callable, Iterable, Mapping

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from hummock.errors import MeshError
from hummock.meshes.checks import check_and_orient, check_numbers
from hummock.meshes.memory import require_memory
from hummock.meshes.placing import Origin
from hummock.meshes.sphere import PolarStereographic
from hummock.meshes.triangulation import Triangulation, edge_keys


class Mesh(dolfinx.mesh.Mesh):
    """A DOLFINx mesh in metres, which also knows its map and its boundary tags.

    `projection` is None on a plane. `tags` gives this rank's boundary facets under each tag, and
    `open_tags` are those that its file calls open. `notes` says how that file was understood.
    """

    projection: PolarStereographic | None = None
    tags: dict[str, np.ndarray]
    origin: Origin | None = None
    open_tags: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def from_shares(nodes: np.ndarray, cells: np.ndarray, comm: MPI.Comm) -> Mesh:
    """A mesh from each rank's share. Cells number the nodes as if the shares were joined."""
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    plain = dolfinx.mesh.create_mesh(comm, cells, element, nodes, partitioner)
    mesh = Mesh(plain._cpp_object, plain.ufl_domain())  # noqa: SLF001  (DOLFINx has no other way)
    mesh.tags = {}
    return mesh


def boundary_facets(mesh: dolfinx.mesh.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The boundary facets that this rank owns, and the two geometry nodes of each."""
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    return facets, dolfinx.mesh.entities_to_geometry(mesh, 1, facets).reshape(-1, 2)


def distribute(make: Callable[[], Triangulation], comm: MPI.Comm) -> Mesh:
    """Make a whole mesh on rank 0, and share it out. A MeshError there is raised on every rank."""
    whole, failure, tagged = Triangulation(np.empty((0, 2)), np.empty((0, 3), np.int64)), None, {}
    if comm.rank == 0:
        try:
            whole = make()
            boundary = edge_keys(whole.boundary())
            tagged = {tag: np.intersect1d(edge_keys(pairs), boundary) for tag, pairs in whole.lines.items()}
        except MeshError as error:
            failure = str(error)
    failure, count, projection, tagged = comm.bcast((failure, len(whole.cells), whole.projection, tagged))
    if failure:
        raise MeshError(failure)
    require_memory(1.5 * count, comm)
    mesh = from_shares(whole.nodes, whole.cells, comm)
    mesh.projection = projection
    facets, ends = boundary_facets(mesh)
    keys = edge_keys(np.asarray(mesh.geometry.input_global_indices)[ends])
    mesh.tags = {tag: facets[np.isin(keys, wanted)] for tag, wanted in tagged.items() if len(wanted)}
    mesh.open_tags = comm.bcast(tuple(tag for tag in whole.open_tags if tag in mesh.tags))
    mesh.notes = comm.bcast(tuple(whole.notes.lines))
    return mesh


def from_arrays(
    nodes: np.ndarray,
    cells: np.ndarray,
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    tags: Mapping[str, Callable[[np.ndarray], np.ndarray]] | None = None,
) -> Mesh:
    """A mesh from rank 0's (n, 2) nodes in metres and (m, 3) cells, which are 0-based.

    Each of the `tags` is a function that says which of the boundary's (2, k) midpoints it applies to.
    """

    def make() -> Triangulation:
        if np.shape(nodes)[1:] != (2,) or np.shape(cells)[1:] != (3,):
            raise MeshError(
                f"expected (n, 2) nodes and (m, 3) cells, not {np.shape(nodes)} and {np.shape(cells)}"
            )
        whole = Triangulation(np.asarray(nodes, float), np.asarray(cells, np.int64))
        check_numbers(whole)
        whole.drop_unused_nodes()
        check_and_orient(whole)
        ends = whole.boundary()
        for tag, applies in (tags or {}).items():
            whole.lines[str(tag)] = ends[np.asarray(applies(whole.nodes[ends].mean(axis=1).T), bool)]
        return whole

    return distribute(make, comm)


def tagged_facets(mesh: dolfinx.mesh.Mesh, tags: Iterable[str | int]) -> np.ndarray:
    """This rank's boundary facets under any of these tags."""
    known, names = getattr(mesh, "tags", {}), [str(tag) for tag in tags]
    for name in names:
        if name not in known:
            raise MeshError(f"the mesh has no boundary tag {name}; it has {', '.join(known) or 'none'}")
    return np.concatenate([np.empty(0, np.int32), *(known[name] for name in names)])


def bounds(mesh: dolfinx.mesh.Mesh, x: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The lower left and upper right corners of the whole mesh, or of all ranks' points x."""
    x = mesh.geometry.x[:, :2] if x is None else x
    low = np.min(mesh.comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(mesh.comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)
    return low, high
