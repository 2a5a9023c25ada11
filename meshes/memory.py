"""Refusing a mesh that cannot fit, before any of it is allocated."""

import math
import os
import resource
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from hummock.errors import MeshError

# The default solver's peak; see docs/performance.md. The others need more.
BYTES_PER_EDGE = 1100
# To read and check a mesh, for each number in its table of cells.
BYTES_PER_NUMBER = 60
# The kernel indexes its workspace with 32 bits.
MOST_EDGES_PER_RANK = 50e6
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def node_memory() -> int:
    """The bytes of this machine, or of the container that the process runs in if that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in map(Path, CGROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def _address_space(comm: MPI.Comm) -> float:
    """The least that any rank's limit leaves it, beyond what it has mapped already."""
    cap, status = resource.getrlimit(resource.RLIMIT_AS)[0], Path("/proc/self/statm")
    used = int(status.read_text().split()[0]) * resource.getpagesize() if status.exists() else 0
    return comm.allreduce(float("inf") if cap == resource.RLIM_INFINITY else cap - used, MPI.MIN)


def require_room(needed: float, what: str) -> None:
    """Raise MeshError if this process cannot have as many bytes as it takes to read something."""
    if needed > (available := min(node_memory(), _address_space(MPI.COMM_SELF))):
        raise MeshError(
            f"{what}, which would take {needed / 1e9:.3g} GB of memory to read, "
            f"but there are {available / 1e9:.3g} GB"
        )


def require_table(shape: Sequence[int], name: str) -> None:
    """For a table of nodes or cells. A small file may declare a vast one."""
    count = math.prod(shape)
    require_room(BYTES_PER_NUMBER * count, f"its {name} has {count:.3g} numbers")


def require_memory(edges: float, comm: MPI.Comm) -> None:
    """Raise MeshError if a run on this many edges would not fit on the nodes of `comm`."""
    nodes = dict(comm.allgather((MPI.Get_processor_name(), node_memory())))
    available, needed = sum(nodes.values()), edges * BYTES_PER_EDGE
    if needed > available:
        raise MeshError(
            f"the mesh would have about {edges:.2g} edges and need {needed / 1e9:.3g} GB of memory "
            f"at {BYTES_PER_EDGE} bytes an edge, but there are {available / 1e9:.3g} GB, enough for "
            f"{available / BYTES_PER_EDGE:.2g} edges; use a coarser resolution or more machines"
        )
    if (cap := _address_space(comm)) < needed / comm.size:
        raise MeshError(
            f"the mesh would have about {edges:.2g} edges and need {needed / comm.size / 1e9:.3g} GB "
            f"of memory on each rank, but ulimit -v leaves {cap / 1e9:.3g} GB; "
            "use a coarser resolution or more ranks"
        )
    if edges > MOST_EDGES_PER_RANK * comm.size:
        raise MeshError(
            f"the mesh would have about {edges:.2g} edges, and a rank can hold "
            f"{MOST_EDGES_PER_RANK:.2g}; use more ranks"
        )
