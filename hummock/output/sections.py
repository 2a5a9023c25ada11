"""The diagnostics of sections and regions.

Each side and each cell keeps its own sum over time. These are added up only when a row of diagnostics is
wanted, and in a way that no partition affects. So a step pays little, and a checkpoint holds them one by one.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hummock.output.snapshot import Snapshots
from hummock.settings.sections import Points, Region, Section
from hummock.solvers.grid.sums import accurate_sums
from hummock.solvers.transport.crossings import CARRIED, Crossings
from hummock.support.ordering import Ordering

# The concentration from which a cell counts towards the extent.
ICE_EDGE = 0.15


@dataclass(frozen=True)
class Outline:
    """This rank's part of a section or a region, whose case `key` is "section.NAME" or "region.NAME".

    Attributes:
        points: as the user gave them.
        sides, signs: the sides of owned cells along it, as 3·cell + side, and the factor of what leaves each.
            Those of the open boundary within a region follow, with a factor of 0.
        cells: a region's owned cells, and None for a section.
    """

    name: str
    key: str
    points: Points
    sides: np.ndarray
    signs: np.ndarray
    cells: np.ndarray | None = None


class _Running:
    """Sums over time. The substeps of a step reach the `total` only once that step has succeeded."""

    def __init__(self, *shape: int) -> None:
        self.total, self._pending = np.zeros(shape), np.zeros(shape)

    def add(self, values: np.ndarray, first: bool) -> None:
        np.add(self.total if first else self._pending, values, out=self._pending)

    def commit(self) -> None:
        self.total, self._pending = self._pending, self.total


class Sections:
    """The sums of all sections and regions. `grows` says that anything but transport changes the volume.

    The constructor, `begin_step`, `totals`, `save` and `restore` are collective.

    Attributes:
        crossings: for the transport to fill.
        points: those of each, by their case key, for the output to record.
        since: by key, the model time from which each has counted.
    """

    def __init__(self, snapshots: Snapshots, outlines: Sequence[Outline], grows: bool) -> None:
        self._snapshots, self._outlines, self._comm = snapshots, outlines, snapshots.comm
        self._state, cells = snapshots.problem.state, snapshots.problem.cells
        self._area, self._h = cells.area[: cells.owned], self._state.arrays["thickness"][: cells.owned]
        self._regions = {each.key: each.cells for each in outlines if each.cells is not None}
        self.points = {f"{each.key}.points": each.points for each in outlines}
        self._grows = grows and bool(self._regions)
        self._most_terms = 3 * snapshots.problem.spaces.cell.dofmap.index_map.size_global

        sides = {each.key: each.sides for each in outlines}
        # In the order of the cells, they are counted faster.
        together = np.concatenate(list(sides.values()))
        order, ends = np.argsort(together), np.cumsum([len(own) for own in sides.values()])
        self.crossings = Crossings(together[order])
        self._rows = dict(zip(sides, np.split(np.argsort(order), ends[:-1]), strict=True))
        self._orderings: dict[str, Ordering] = {}
        self._digests = {each.key: self._order(each) for each in outlines}

        self._carried = _Running(*self.crossings.carried.shape)
        # The thickness that each cell has gained, and that which it has lost.
        self._growth = _Running(2, cells.owned * self._grows)
        self._change = np.zeros_like(self._growth.total)
        self.since = dict.fromkeys(sides, 0.0)
        # Each region's volume and its cells' growth and melt before its first step.
        self._starts: dict[str, list[float]] = {}

    def _order(self, outline: Outline) -> str:
        """Order its sides for checkpoints, and return a digest by which to know them and its cells again."""
        faces, sides, signs = self._snapshots.faces, outline.sides, outline.signs
        numbers = 3 * faces.places[sides // 3].astype(np.int64) + sides % 3
        ordering = self._orderings[outline.key] = Ordering(self._comm, 2 * numbers + (signs == 0))
        digest = hashlib.sha1(ordering.gather(np.column_stack([numbers, signs]).astype("<i8")).tobytes())
        if outline.cells is not None:
            inside = np.zeros(len(self._area), np.uint8)
            inside[outline.cells] = 1
            digest.update(faces.gather(inside).tobytes())
        return self._comm.bcast(digest.hexdigest())

    def begin_step(self) -> None:
        # Not sooner, since a script may set the ice after it has made the model.
        if len(self._starts) < len(self._regions) or not self._state.clock.steps:
            kept = self._starts if self._state.clock.steps else {}
            self._starts = {key: kept.get(key) or self._stores(key)[2:] for key in self._regions}

    def mark_transport(self) -> None:
        """Take note that what changes the volume from here on is growth."""
        if self._grows:
            self._change[1] = self._h

    def add_substep(self, first: bool) -> None:
        self._carried.add(self.crossings.carried, first)
        if self._grows:
            gained, lost = self._change
            np.subtract(self._h, lost, out=lost)
            np.maximum(lost, 0.0, out=gained)
            np.subtract(gained, lost, out=lost)
            self._growth.add(self._change, first)

    def add_step(self) -> None:
        self._carried.commit()
        self._growth.commit()

    def _stores(self, key: str) -> list[float]:
        """A region's extent, area and volume, and the volumes that its cells have gained and lost."""
        cells = self._regions[key]
        A, growth = self._state.arrays["concentration"].take(cells), self._growth.total
        terms = np.vstack(
            [A >= ICE_EDGE, A, self._h.take(cells), *(growth.take(cells, 1) if self._grows else ())]
        )
        terms *= self._area.take(cells)
        return accurate_sums(self._comm, terms, self._most_terms) + ([] if self._grows else [0.0, 0.0])

    def _values(self, outline: Outline) -> dict[str, float]:
        volumes, areas = self._carried.total.take(self._rows[outline.key], axis=0).T
        signs = outline.signs
        terms = np.array([signs * volumes, signs * areas, (signs == 0) * volumes, abs(volumes)])
        *transports, exported, gross = accurate_sums(self._comm, terms, self._most_terms)
        if outline.cells is None:
            return dict(zip(Section.columns, transports, strict=True))
        extent, area, volume, grown, melted = self._stores(outline.key)
        start, grown_before, melted_before = self._starts.get(outline.key, (volume, grown, melted))
        grown, melted = grown - grown_before, melted - melted_before
        residual = volume - start - grown + melted + transports[0] + exported
        residual /= max(volume, start, grown, melted, gross) or 1.0
        values = (extent, area, volume, *transports, grown, melted, exported, residual)
        return dict(zip(Region.columns, values, strict=True))

    def totals(self) -> dict[str, float]:
        """The columns of diagnostics.csv."""
        return {
            f"{column}_{each.name}": value
            for each in self._outlines
            for column, value in self._values(each).items()
        }

    def sums_over_sides(self) -> dict[str, tuple[str, np.ndarray, np.ndarray]]:
        """For each column that is a transport: the field that it sums, and its outline's sides and signs."""
        return {
            f"{column}_{each.name}": (field, each.sides, each.signs)
            for each in self._outlines
            for column, field in zip(Section.columns, CARRIED, strict=True)
        }

    def save(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """For a checkpoint: an entry of its header, and arrays that are whole on rank 0."""
        header = {
            key: {"digest": digest, "since": self.since[key], "start": self._starts.get(key)}
            for key, digest in self._digests.items()
        }
        arrays = {
            key: self._orderings[key].gather(self._carried.total[rows]) for key, rows in self._rows.items()
        }
        if self._grows:
            arrays["region_growth"] = self._snapshots.faces.gather(self._growth.total.T)
        return header, arrays

    def differences(self, header: Mapping[str, Any]) -> list[str]:
        """One column must not hold the sums of two places."""
        stored = {key.partition(".")[2]: entry["digest"] for key, entry in header.items()}
        return [
            f"{each.key} has moved or turned round; put its points back, or give it a new name to count anew"
            for each in self._outlines
            if stored.get(each.name) not in (None, self._digests[each.key])
        ]

    def restore(self, header: Mapping[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Take the sums out of rank 0's arrays. Those that the checkpoint lacks begin at the state's time."""
        self._carried.total[:] = self._growth.total[:] = 0.0
        self.since, self._starts = dict.fromkeys(self._rows, float(self._state.clock.time)), {}
        for key in (key for key in self._rows if key in header):
            self._carried.total[self._rows[key]] = self._orderings[key].scatter(arrays.pop(key, np.empty(0)))
            self.since[key] = header[key]["since"]
            if start := header[key]["start"]:
                self._starts[key] = start
        if self._grows and self._comm.bcast("region_growth" in arrays):
            self._growth.total[:] = self._snapshots.faces.scatter(arrays.pop("region_growth", np.empty(0))).T
