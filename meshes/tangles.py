"""Refusing polygons that are no coastline, before mending and joining them, which could take hours."""

import numpy as np
import shapely

from hummock.errors import MeshError

MOST_CROSSINGS = 5000
# The total length, in degrees, of the sides that are longer than LONG degrees.
LONG, LONGEST = 2, 20_000
# Of a file's valid polygons this many of the longest sides are compared, and of the others this many.
VALID_SIDES, INVALID_SIDES = 20_000, 300_000
# How many pairs of sides may lie so close together that they have to be compared.
MOST_PAIRS = 5_000_000


def _longest_sides(polygons: np.ndarray, count: int) -> np.ndarray:
    x, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    starts = np.flatnonzero(np.diff(ring) == 0)
    lengths = np.hypot(*np.diff(x, axis=0)[starts].T)
    starts = starts[np.argsort(-lengths)[: min(count, np.count_nonzero(lengths))]]
    return (x @ (1, 1j))[starts[:, None] + (0, 1)]


def _straddles(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether the ends of each side b lie on opposite sides of the line through a."""
    return (np.conj(a[:, 1:] - a[:, :1]) * (b - a[:, :1])).imag.prod(axis=1) < 0


def _fault(sides: np.ndarray, most: int) -> str | None:
    lines = shapely.linestrings(np.stack([sides.real, sides.imag], axis=-1))
    tree, crossings, pairs = shapely.STRtree(lines), 0, 0
    batch = max(1, 1_000_000 // len(lines))
    for start in range(0, len(lines), batch):
        i, j = tree.query(lines[start : start + batch])
        a, b = (sides[k[i + start < j]] for k in (i + start, j))
        crossings += int((_straddles(a, b) & _straddles(b, a)).sum())
        pairs += len(a)
        if crossings > most:
            return f"its sides cross one another more than {most} times"
        if pairs > MOST_PAIRS:
            return f"more than {MOST_PAIRS} pairs of its sides run close beside one another"
    return None


def refuse_tangles(polygons: np.ndarray, name: str, degree: float = 1.0) -> None:
    """`degree` is about one degree in the units of the polygons."""

    def refuse(sides: np.ndarray, excused: int) -> None:
        if len(sides) and (fault := _fault(sides, MOST_CROSSINGS + excused)):
            raise MeshError(f"{name} is too tangled to be a coast: {fault}; check the order of its points")

    longest = _longest_sides(polygons, VALID_SIDES)
    # Separate polygons may overlap as tiles do, and a carelessly simplified coast has a loop here and there.
    refuse(longest, 8 * min(len(polygons) - 1, VALID_SIDES // 4))
    lengths = abs(np.diff(longest)) / degree
    if (total := lengths[lengths > LONG].sum()) > LONGEST:
        raise MeshError(
            f"{name} is too tangled to be a coast: its sides of over {LONG} degrees add up to {total:.3g} "
            f"degrees, and the limit is {LONGEST}; check its coordinates"
        )
    sides = _longest_sides(polygons[~shapely.is_valid(polygons)], INVALID_SIDES)
    refuse(sides, len(sides) // 20)
