"""The text meshes of coastal models: ADCIRC's fort.14, SCHISM's hgrid, FVCOM's _grd.dat, and SMS's .2dm."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from hummock.errors import MeshError
from hummock.meshes.checks import check_tag_count
from hummock.meshes.text import read_text
from hummock.meshes.triangulation import Triangulation, triangles

type Rows = Iterator[list[str]]


def _rows(lines: list[str]) -> Rows:
    """The words of each line that has any, without Fortran's commas and comments."""
    return filter(None, (re.split("[!=#]", line)[0].replace(",", " ").split() for line in lines))


def _take(rows: Rows, count: int, what: str) -> list[list[str]]:
    taken = list(islice(rows, min(count, sys.maxsize)))
    if len(taken) < count:
        raise MeshError(f"it announces {count} {what} but has {len(taken)}, so it is cut short")
    return taken


def _count(rows: Rows, what: str) -> int:
    if (row := next(rows, None)) is None:
        raise MeshError(f"it ends before the number of {what}, so it is cut short")
    return int(row[0])


class _Nodes:
    """Rows of a number, x and y. The numbers may have gaps and any order."""

    def __init__(self, rows: list[list[str]]) -> None:
        if not rows:
            raise MeshError("it has no nodes")
        table = np.array([[word.upper().replace("D", "E") for word in row[:3]] for row in rows], float)
        self.x, self._numbers = table[:, 1:], table[:, 0].astype(np.int64)
        self._order = np.argsort(self._numbers)
        if (np.diff(self._numbers[self._order]) == 0).any():
            raise MeshError("two of its nodes have the same number")

    def places(self, words: list[str] | list[list[str]]) -> np.ndarray:
        wanted = np.array(words, np.int64)
        found = self._order[np.searchsorted(self._numbers, wanted, sorter=self._order) % len(self._order)]
        if (absent := self._numbers[found] != wanted).any():
            raise MeshError(f"it refers to node {wanted[absent][0]}, which it does not have")
        return found


def _cells(nodes: _Nodes, corners: list[list[str]]) -> np.ndarray:
    sizes = np.array([len(row) for row in corners])
    triangles(np.where(np.arange(max(sizes, default=3)) < sizes[:, None], 0, -1))
    return nodes.places(corners).reshape(-1, 3)


def _strings(rows: Rows, nodes: _Nodes, what: str) -> list[np.ndarray]:
    """A section of boundaries. Files may end before it."""
    if (first := next(rows, None)) is None or not (count := int(first[0])):
        next(rows, None)
        return []
    if what == "open boundary":
        check_tag_count(count)
    _count(rows, f"{what} nodes")
    return [
        nodes.places([row[0] for row in _take(rows, _count(rows, f"{what} nodes"), f"{what} nodes")])
        for _ in range(count)
    ]


def _adcirc(lines: list[str], path: Path) -> Triangulation:
    rows = _rows(lines[1:])
    counts = next(rows, [])
    if len(counts) < 2 or not (counts[0].isdigit() and counts[1].isdigit()):
        raise MeshError("its second line must have the numbers of cells and of nodes")
    nodes = _Nodes(_take(rows, int(counts[1]), "nodes"))
    corners = [row[2 : 2 + int(row[1])] for row in _take(rows, int(counts[0]), "cells")]
    mesh = Triangulation(nodes.x, _cells(nodes, corners), "degrees" if path.suffix.lower() == ".ll" else None)
    strings = _strings(rows, nodes, "open boundary")
    mesh.open_along(strings, _strings(rows, nodes, "land boundary") if strings else [])
    return mesh


def _fvcom(lines: list[str], path: Path) -> Triangulation:
    announced = {
        found[1].lower(): int(found[2])
        for line in lines[:5]
        if (found := re.match(r"\s*(node|cell) number\s*=\s*(\d+)", line, re.IGNORECASE))
    }
    table = [row for row in _rows(lines) if row[0].isdigit()]
    # Without a header, the nodes begin where the numbers start again.
    count = announced.get("cell") or next((i for i, row in enumerate(table) if i and int(row[0]) == 1), 0)
    if not count:
        raise MeshError(
            'it has neither FVCOM\'s "Node Number =" and "Cell Number =", nor cells and then nodes'
        )
    rows = iter(table)
    corners = [row[1:4] for row in _take(rows, count, "cells")]
    nodes = _Nodes(_take(rows, announced.get("node") or len(table) - count, "nodes"))
    mesh = Triangulation(nodes.x, _cells(nodes, corners))

    wanted = re.sub(r"(_?grd)?\.dat$", "_obc.dat", path.name.lower())
    beside = [file for file in path.parent.iterdir() if file.name.lower() in (wanted, wanted.lstrip("_"))]
    if not beside:
        mesh.notes.warn(f"there is no {wanted} beside it, so it has no open boundary")
        return mesh
    text = read_text(beside[0])
    listed = [row[1] for row in _rows(text.split("\n")) if row[0].isdigit() and len(row) > 1]
    if (found := re.search(r"number\s*=\s*(\d+)", text, re.IGNORECASE)) and int(found[1]) != len(listed):
        raise MeshError(f"{beside[0].name} announces {found[1]} nodes but has {len(listed)}")
    mesh.open_between(nodes.places(listed))
    return mesh


def _node_strings(lines: list[str]) -> Iterator[tuple[list[str], list[str]]]:
    """The nodes of each NS card, which may take several lines, and the ID and name after its last one."""
    string: list[str] = []
    for line in (line for line in lines if re.match(r"\s*NS\s", line, re.IGNORECASE)):
        found = re.match(r"""\s*NS([^-#!]*)(?:-(\d+)((?:"[^"]*"|[^#!])*))?""", line, re.IGNORECASE)
        assert found
        string += found[1].replace(",", " ").split()
        if found[2]:
            number, name = re.findall(r"(?s)^[\s,]*(?:(\d+)(?:[\s,]+|$))?(.*)", found[3])[0]
            labels = [number and str(int(number)), name.strip().strip("\"'").strip()]
            yield [*string, found[2]], [label for label in labels if label]
            string = []
    if string:
        raise MeshError("its last node string does not end with a negative node, so it is cut short")


def _sms(lines: list[str]) -> Triangulation:
    rows = list(_rows(lines))
    nodes = _Nodes([row[1:] for row in rows if row[0].upper() == "ND"])
    sizes = {"E3T": 3, "E4Q": 4, "E6T": 6, "E8Q": 8, "E9Q": 9}
    corners = [row[2 : 2 + sizes[row[0].upper()]] for row in rows if row[0].upper() in sizes]
    mesh, strings = Triangulation(nodes.x, _cells(nodes, corners)), list(_node_strings(lines))
    check_tag_count(len(strings))
    taken = {label for _, labels in strings for label in labels}
    parts = defaultdict(list)
    for place, (string, labels) in enumerate(strings, 1):
        # One without an ID goes by its place in the file, unless that is the ID of another.
        if not any(map(str.isdecimal, labels)):
            labels = [f"string_{place}" if str(place) in taken else str(place), *labels]
        places = nodes.places(string)
        pairs = np.column_stack([places[:-1], places[1:]])
        for label in labels:
            parts[label].append(pairs)
    mesh.lines = {label: np.concatenate(pairs) for label, pairs in parts.items()}
    return mesh


def read(path: Path) -> Triangulation:
    lines, suffix = read_text(path).split("\n"), path.suffix.lower()
    return (
        _sms(lines) if suffix == ".2dm" else _fvcom(lines, path) if suffix == ".dat" else _adcirc(lines, path)
    )
