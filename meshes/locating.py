"""Finding the cell that a point is in."""

import numpy as np
import shapely

from hummock.meshes.triangulation import barycentric


class Locator:
    """For triangles given by their (n, 3, 2) corners."""

    def __init__(self, corners: np.ndarray) -> None:
        self.corners = corners
        self.polygons = shapely.polygons(corners)
        self.tree = shapely.STRtree(self.polygons)

    def containing(self, points: np.ndarray) -> np.ndarray:
        """The first cell that holds each of the (n, 2) points, or −1."""
        which, cells = self.tree.query(shapely.points(points))
        inside = barycentric(self.corners[cells], points[which]).min(axis=1, initial=0) > -1e-9
        found = np.full(len(points), len(self.corners))
        np.minimum.at(found, which[inside], cells[inside])
        return np.where(found < len(self.corners), found, -1)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell that each point is in or nearest to, and its distance from that."""
        cells, gaps = self.containing(points), np.zeros(len(points))
        if (outside := np.flatnonzero(cells < 0)).size:
            (which, near), gaps[outside] = self.tree.query_nearest(
                shapely.points(points[outside]), return_distance=True, all_matches=False
            )
            cells[outside[which]] = near
        return cells, gaps

    def shares(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Barycentric coordinates, with a point outside its cell moved onto it."""
        shares = barycentric(self.corners[cells], points).clip(0)
        return shares / shares.sum(axis=1, keepdims=True)
