"""Turning arrays of nodes and cells into a distributed DOLFINx mesh with ghosts."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np


def from_arrays(nodes: np.ndarray, cells: np.ndarray, comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx.mesh.Mesh:
    """A mesh from each rank's share of the (n, 2) nodes in metres and the (m, 3) cells.

    Shares may be empty. Cells refer to nodes by their place in the shares joined in rank order,
    and that is also the order of the output.
    """
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    return dolfinx.mesh.create_mesh(comm, cells, element, nodes, partitioner)


def bounds(mesh: dolfinx.mesh.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The lower left and upper right corners of the whole mesh."""
    x = mesh.geometry.x[:, :2]
    low = np.min(mesh.comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(mesh.comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)
    return low, high
