"""Lines in an image of the deformation, after the method of Hutter, Zampieri and Losch (2019).

Lengths here are in pixels, and `spacing` is that of the mesh.
"""

import itertools

import numpy as np
from scipy.spatial import KDTree
from skimage import filters, measure, morphology

# In spacings of the mesh: the two Gaussians, the shortest line, and the widest gap that is bridged.
NARROW, WIDE, SHORTEST, GAP = 0.5, 2.5, 4.8, 3.0
# In the natural logarithm: how far a line stands out, and how far two of its pieces may differ.
THRESHOLD, LIKE_STRENGTH = 0.1, 1.25 * np.log(10)
BEND, ALIGNED = np.radians(50), np.radians(35)
NEIGHBOURS = [(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)]

type Pixel = tuple[int, int]


def _smooth(image: np.ndarray, sigma: float) -> np.ndarray:
    """Over the pixels that have a value."""
    known = ~np.isnan(image)
    total, weight = (
        filters.gaussian(part, sigma, mode="constant") for part in (np.where(known, image, 0), 1.0 * known)
    )
    return np.divide(total, weight, out=np.full(image.shape, np.nan), where=known)


def _paths(skeleton: np.ndarray) -> list[np.ndarray]:
    """The skeleton cut at its junctions, each piece as its pixels in order."""
    pixels = {(i, j) for i, j in np.argwhere(skeleton).tolist()}

    def beside(pixel: Pixel) -> list[Pixel]:
        i, j = pixel
        # A diagonal neighbour counts only if no path round the corner leads to it.
        return [
            (i + a, j + b)
            for a, b in NEIGHBOURS
            if (i + a, j + b) in pixels and not (a and b and ((i + a, j) in pixels or (i, j + b) in pixels))
        ]

    links = {pixel: beside(pixel) for pixel in sorted(pixels)}
    walked: set[frozenset[Pixel]] = set()
    paths = []
    # Ends and junctions first; what is left after them are rings.
    for start in sorted(links, key=lambda pixel: len(links[pixel]) == 2):
        for following in links[start]:
            path = [start, following]
            while frozenset(path[-2:]) not in walked:
                walked.add(frozenset(path[-2:]))
                if len(links[path[-1]]) != 2 or path[-1] == start:
                    paths.append(np.array(path, float))
                    break
                path.append(next(pixel for pixel in links[path[-1]] if pixel != path[-2]))
    return paths


def _angle(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return abs(np.arctan2(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0], (a * b).sum(axis=-1)))


def _cut_at_bends(path: np.ndarray, arm: int) -> list[np.ndarray]:
    if len(path) > 2 * arm:
        turns = _angle(path[arm:-arm] - path[: -2 * arm], path[2 * arm :] - path[arm:-arm])
        if turns.max() > BEND:
            corner = arm + turns.argmax()
            return _cut_at_bends(path[: corner + 1], arm) + _cut_at_bends(path[corner:], arm)
    return [path]


def _join(pieces: list[np.ndarray], image: np.ndarray, spacing: float) -> list[np.ndarray]:
    """Link the ends that are close, aligned and of like strength, the best first."""
    arm = round(3 * spacing)
    # End 2 i is the start of piece i, and end 2 i + 1 its finish.
    tips = [tip[: arm + 1] for piece in pieces for tip in (piece, piece[::-1])]
    places, outwards = np.array([tip[0] for tip in tips]), np.array([tip[0] - tip[-1] for tip in tips])
    strength = np.repeat([image[tuple(piece.T.astype(int))].mean() for piece in pieces], 2)
    a, b = KDTree(places).query_pairs(GAP * spacing, output_type="ndarray").T
    gaps, turn = places[b] - places[a], _angle(outwards[a], -outwards[b])
    way = outwards[a] / np.hypot(*outwards[a].T)[:, None] - outwards[b] / np.hypot(*outwards[b].T)[:, None]
    way /= np.maximum(np.hypot(*way.T), 1e-9)[:, None]
    ahead = (gaps * way).sum(axis=1) / spacing
    aside = abs(gaps[:, 0] * way[:, 1] - gaps[:, 1] * way[:, 0]) / spacing
    misfit = np.array(
        [abs(ahead) / GAP, aside, turn / ALIGNED, abs(strength[a] - strength[b]) / LIKE_STRENGTH]
    )
    possible = np.flatnonzero((misfit <= 1).all(axis=0) & (ahead > -0.5))

    partner: dict[int, int] = {}
    far_end = {end: end ^ 1 for end in range(len(tips))}
    for pair in possible[np.argsort((misfit[:, possible] ** 2).sum(axis=0), kind="stable")]:
        one, other = int(a[pair]), int(b[pair])
        if one not in partner and other not in partner and far_end[one] != other:
            partner[one], partner[other] = other, one
            left, right = far_end[one], far_end[other]
            far_end[left], far_end[right] = right, left
    lines = []
    for start in (end for end in range(len(tips)) if end not in partner and end < far_end[end]):
        parts, end = [], start
        while True:
            parts.append(pieces[end // 2][:: -1 if end % 2 else 1])
            if end ^ 1 not in partner:
                break
            end = partner[end ^ 1]
        lines.append(np.concatenate(parts))
    return lines


def length(line: np.ndarray) -> float:
    return float(np.hypot(*np.diff(line, axis=0).T).sum())


def detect(deformation: np.ndarray, spacing: float) -> list[np.ndarray]:
    """The lines as (n, 2) rows and columns of their corners. NaN marks land and open water."""
    image = np.log(np.maximum(deformation, 1e-30))
    skeleton = morphology.skeletonize(
        _smooth(image, NARROW * spacing) - _smooth(image, WIDE * spacing) > THRESHOLD
    )
    cut = itertools.chain.from_iterable(_cut_at_bends(path, round(2 * spacing)) for path in _paths(skeleton))
    # The shortest pieces are spurs, or links within a junction, and have no direction.
    pieces = [piece for piece in cut if np.hypot(*(piece[0] - piece[-1])) >= spacing]
    # Straightened, since a staircase of pixels is up to 8% too long.
    lines = [
        measure.approximate_polygon(line, 0.35 * spacing)
        for line in (_join(pieces, image, spacing) if pieces else ())
    ]
    return sorted((line for line in lines if length(line) >= SHORTEST * spacing), key=length, reverse=True)
