"""The mesh and the ice as observations see them: by face, and at the midpoints of each face's edges."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from mpi4py import MPI

import cftime
import numpy as np

from hummock.inputs.domain import Domain, describe_range
from hummock.output.runs import Run

if TYPE_CHECKING:
    from hummock.meshes.locating import Locator
    from hummock.output.snapshot import Snapshots


class Ice(NamedTuple):
    """The velocity is (2, edges). The others are by face."""

    velocity: np.ndarray
    thickness: np.ndarray
    concentration: np.ndarray


@dataclass(frozen=True)
class Sea:
    """One rank's share.

    Attributes:
        whole: the mesh as fields.nc has it, on rank 0.
        faces: the place in that of each of this rank's faces.
        face_edges, area, centroids: of those faces. The edges have this rank's own numbers.
    """

    comm: MPI.Comm
    domain: Domain
    start: cftime.datetime
    whole: Mapping[str, np.ndarray]
    faces: np.ndarray
    face_edges: np.ndarray
    area: np.ndarray
    centroids: np.ndarray

    @classmethod
    def of_model(cls, snapshots: "Snapshots", domain: Domain, start: cftime.datetime) -> "Sea":
        cells = snapshots.problem.cells
        edges = cells.anticlockwise(snapshots.local.cell_edges)[: cells.owned, [2, 0, 1]]
        geometry = cells.area[: cells.owned], cells.centroids()[:, : cells.owned]
        return cls(snapshots.comm, domain, start, snapshots.mesh(), snapshots.faces.places, edges, *geometry)

    @classmethod
    def of_mesh(cls, mesh: Mapping[str, np.ndarray], domain: Domain, start: cftime.datetime) -> "Sea":
        """All of it on this rank."""
        centroids, area = np.array([mesh["face_x"], mesh["face_y"]]), mesh["face_area"]
        return cls(
            MPI.COMM_SELF, domain, start, mesh, np.arange(len(area)), mesh["face_edges"], area, centroids
        )

    @classmethod
    def of_run(cls, run: Run, ice_density: float) -> "Sea":
        x, projection = np.array([run.mesh["node_x"], run.mesh["node_y"]]), run.projection
        sides = np.hypot(*(run.corners - np.roll(run.corners, 1, axis=1)).T)
        if projection and run.is_global:
            sides /= projection.scale(run.corners.mean(axis=1).T)
        extent = describe_range(projection.lonlat(x) if projection else x, projection is not None)
        box, densities = (x.min(axis=1), x.max(axis=1)), {"thickness": ice_density}
        domain = Domain(projection, box, extent, sides.min(), sides.max(), None, densities, run.periodicity)
        return cls.of_mesh(run.mesh, domain, run.start)

    def scale(self, x: np.ndarray) -> np.ndarray:
        """The map's, at these points."""
        return self.domain.projection.scale(x) if self.domain.projection else np.ones(x.shape[1])

    def displacement(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """From points to others, in true metres along the map's axes, and the short way over any seam."""
        arms = self.domain.periodicity.beside(second - first) if self.domain.periodicity else second - first
        return arms / self.scale(first + arms / 2)

    @cached_property
    def locator(self) -> "Locator":
        """On rank 0."""
        from hummock.meshes.locating import Locator

        nodes = np.column_stack([self.whole["node_x"], self.whole["node_y"]])
        return Locator(nodes[self.whole["face_nodes"]], self.domain.periodicity)

    def place(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On rank 0: the face of each point or −1, and the weights of that face's edges there."""
        periodicity, known = self.domain.periodicity, np.isfinite(x).all(axis=0)
        points = (periodicity.wrap(x) if periodicity else x).T
        faces, weights = np.full(len(points), -1), np.zeros((len(points), 3))
        faces[known] = self.locator.containing(points[known])
        inside = faces >= 0
        # A face's edge i lies opposite its corner i + 2.
        weights[inside] = 1 - 2 * np.roll(self.locator.shares(points[inside], faces[inside]), 1, axis=1)
        return faces, weights
