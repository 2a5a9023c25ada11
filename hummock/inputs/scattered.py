"""Interpolation weights from points that have coordinates of their own, with or without their triangles."""

import numpy as np

from hummock.inputs.forcing import Wanted
from hummock.inputs.grids import GAP, NUDGE, Grid, Stencil
from hummock.meshes import sphere
from hummock.meshes.globe import clear_of
from hummock.meshes.triangulation import barycentric

# A curvilinear grid with more points near the mesh is thinned, as far as the mesh cannot tell.
MOST_TRIANGULATED = 300_000


class Scattered(Grid):
    """A curvilinear grid if the coordinates are 2-D, and else an unstructured one."""

    def __init__(
        self,
        a: np.ndarray,
        b: np.ndarray,
        on_earth: bool,
        wanted: Wanted,
        x_axis: tuple[int, float] = (1, 1.0),
    ) -> None:
        super().__init__(on_earth, wanted)
        self.shape, self._x_axis = a.shape, x_axis
        self._coordinates = np.array([a.ravel(), b.ravel()])
        # CICE and NEMO leave out blocks of land, whose coordinates are then missing, 0 or −1.
        for mark in (0, -1) if on_earth and a.ndim == 2 else ():
            if (marked := (self._coordinates == mark).all(axis=0)).sum() > 2:
                self._coordinates[:, marked] = np.nan
        self._known = np.isfinite(self._coordinates).all(axis=0)
        if not self._known.any():
            raise ValueError("all of its coordinates are missing")

    def __str__(self) -> str:
        return (
            f"linear between {' by '.join(map(str, self.shape[::-1]))} points with coordinates of their own"
        )

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return self._coordinates[:, points]

    def x_direction(self, points: np.ndarray) -> np.ndarray:
        if len(self.shape) != 2:
            raise ValueError("an unstructured grid has no axes for vectors to follow")
        axis, sign = self._x_axis

        def along(axis: int) -> np.ndarray:
            ends = []
            for step in (1, -1):
                moved = np.array(np.unravel_index(points, self.shape))
                moved[axis] += step
                others = np.ravel_multi_index(tuple(moved), self.shape, mode="clip")
                ends.append(
                    sphere.unit_vectors(*self.coordinates(np.where(self._known[others], others, points)))
                )
            return ends[0] - ends[1]

        direction = sign * along(axis)
        # A point with no neighbour along x has its x at a right angle to its y.
        across = np.cross(along(1 - axis), sphere.unit_vectors(*self.coordinates(points)), axis=0)
        return np.where(direction.any(axis=0), direction, across)

    def _near(self, positions: np.ndarray) -> np.ndarray:
        """Which positions matter.

        The whole mesh's box decides, so that every rank makes the same triangles.
        """
        if self._wanted.domain.is_global:
            return abs(positions).max(axis=1) < 1e10
        low, high = self._wanted.domain.box
        beyond = np.nan_to_num(np.maximum(low - positions, positions - high).max(axis=1), nan=np.inf)
        least = np.partition(beyond, count := min(np.isfinite(beyond).sum() - 1, 50))[count]
        return beyond <= max(least, 0) + max(0.2 * max(high - low), 5e5)

    def _thinned(self, near: np.ndarray, everywhere: np.ndarray) -> np.ndarray:
        if len(self.shape) != 2 or len(near) <= MOST_TRIANGULATED:
            return near
        spacing = np.nanmedian(np.hypot(*np.diff(everywhere[near], axis=0).T))
        stride = min(
            np.ceil((len(near) / MOST_TRIANGULATED) ** 0.5), self._wanted.domain.shortest_side / spacing
        )
        index, last = np.array(np.unravel_index(near, self.shape)), np.array(self.shape)[:, None] - 1
        return near[((index % max(int(stride), 1) == 0) | (index == last)).all(axis=0)]

    def _longer_step(self, everywhere: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Near a grid's own pole its cells are long and thin, which is no gap."""
        steps = [np.zeros(len(points))]
        index = np.array(np.unravel_index(points, self.shape))
        for move in np.eye(2, dtype=int)[..., None] if len(self.shape) == 2 else ():
            others = (np.ravel_multi_index(tuple(index + way * move), self.shape, "clip") for way in (1, -1))
            steps.append(np.minimum(*(np.hypot(*(everywhere[o] - everywhere[points]).T) for o in others)))
        return np.fmax.reduce(steps)

    def stencil(self, x: np.ndarray) -> Stencil:
        from scipy.spatial import Delaunay, KDTree, QhullError

        everywhere, x = self.positions(np.arange(self.size)).T, x.T
        near = self._thinned(np.flatnonzero(self._near(everywhere)), everywhere)
        # Grids repeat points at their seams and folds.
        near = near[np.sort(np.unique(everywhere[near].round(), axis=0, return_index=True)[1])]
        if len(near) < 4:
            raise ValueError(f"it has too few points near the mesh; it covers {self.extent()}")
        xy = everywhere[near]
        try:
            tree, triangles = KDTree(xy), Delaunay(xy)
        except QhullError:
            raise ValueError("its points lie on a line, so they cover no area") from None
        spacings = tree.query(xy, k=4)[0][:, -1]
        distance, nearest = tree.query(x + NUDGE)
        simplex = triangles.find_simplex(x + NUDGE)
        corners = triangles.simplices[simplex]

        sides = xy[corners] - xy[np.roll(corners, 1, axis=1)]
        # Points outside get the last triangle, which may have no area. Their weights are replaced below.
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = abs(barycentric(xy[corners], x))
            weights /= weights.sum(axis=1, keepdims=True)
        usual = np.fmax(spacings, self._longer_step(everywhere, near))[corners].max(axis=1)
        gap = (simplex < 0) | (np.linalg.norm(sides, axis=2).max(axis=1) > GAP * usual)
        # A point stands for the cell around it, so it also covers a little beyond the last triangle.
        beside = gap & (distance <= spacings[nearest])
        if self._wanted.domain.is_global:
            # Around the singular point no triangle closes the grid, and lengths on the map mean little.
            on_sphere = self._wanted.require_geographic().points
            apart = sphere.EARTH_RADIUS * np.linalg.norm(on_sphere(x.T) - on_sphere(xy[nearest].T), axis=0)
            own = spacings[nearest] / self._wanted.domain.stretch(xy[nearest].T)
            beside |= (simplex < 0) & (np.hypot(*x.T) > 5 * sphere.EARTH_RADIUS) & (apart < GAP * own)
        corners[gap], weights[gap] = nearest[gap, None], np.outer(beside[gap], (1, 0, 0))
        # Where an unstructured grid has no points there is usually land, which is treated as missing.
        outside = gap & ~beside & (len(self.shape) == 2 and bool(self._known.all()))
        return Stencil(near[corners], weights, outside, spacings[nearest], between=~gap)


class OnMesh(Scattered):
    """Values on the nodes or the cells of a mesh, whose triangles say which of them are neighbours.

    `nodes` are (3, n) unit vectors, or (2, n) metres.
    """

    def __init__(self, nodes: np.ndarray, cells: np.ndarray, on_cells: bool, wanted: Wanted) -> None:
        on_earth, places = len(nodes) == 3, nodes[:, cells].mean(axis=2) if on_cells else nodes
        a, b = sphere.lonlat(places) if on_earth else places
        super().__init__(a, b, on_earth, wanted)
        self._nodes = (wanted.require_geographic().project(nodes) if on_earth else nodes).T
        self._cells, self._on_cells = cells, on_cells
        near = self._near(self._nodes)[cells].any(axis=1)
        # On the map, a cell around the singular point would cover everything.
        if wanted.domain.is_global:
            near &= clear_of(nodes.T[cells], wanted.require_geographic().points(np.array([1e30, 0.0])))
        elif on_earth:
            near &= (nodes[2] * wanted.require_geographic().hemisphere > -0.7)[cells].all(axis=1)
        self._chosen = np.flatnonzero(near)
        if on_earth and on_cells:
            centroids = self._nodes[cells[near]].mean(axis=1).T
            self._coordinates[:, near] = wanted.require_geographic().lonlat(centroids)

    def __str__(self) -> str:
        place = "between the centres of its" if self._on_cells else "from the nodes, on its own"
        return f"linear {place} {len(self._cells)} triangles"

    def adopt(self, points: Scattered) -> bool:
        """Take the places of the values from these points, if they are this mesh's."""
        chosen = self._chosen if self._on_cells else self._cells[self._chosen, 0]
        sizes = np.ptp(self._nodes[self._cells[self._chosen]], axis=1).max(axis=1)
        fits = bool(
            len(chosen) and (abs(points.positions(chosen) - self.positions(chosen)) < 3 * sizes).all()
        )
        if fits:
            self._coordinates = points.coordinates(np.arange(self.size))
        return fits

    def stencil(self, x: np.ndarray) -> Stencil:
        from hummock.meshes.locating import Locator

        if not len(self._chosen):
            raise ValueError(f"it has too few points near the mesh; it covers {self.extent()}")
        locator = Locator(self._nodes[self._cells[self._chosen]])
        found, gaps = locator.nearest(x.T)
        homes, sizes = self._chosen[found], np.ptp(locator.corners[found], axis=1).max(axis=1)
        covered, nowhere = (gaps <= sizes)[:, None], np.zeros(len(homes), bool)
        if not self._on_cells:
            weights = locator.shares(x.T, found) * covered
            return Stencil(self._cells[homes], weights, nowhere, sizes, between=gaps <= 1e-3 * sizes)

        points, weights = np.repeat(homes[:, None], 3, axis=1), np.zeros((len(homes), 3))
        between = nowhere
        if len(self._chosen) > 8:
            plain = super().stencil(x)
            # Cells that do not touch the site's own lie across land from it.
            touching = (self._cells[plain.points][..., None] == self._cells[homes][:, None, None]).any(
                axis=(2, 3)
            )
            points, weights = plain.points, plain.weights * touching
            between = touching.all(axis=1) & plain.between
        alone = weights.sum(axis=1) < 1e-9
        points[alone], weights[alone] = homes[alone, None], covered[alone] * (1, 0, 0)
        return Stencil(points, weights, nowhere, sizes, between=between)
