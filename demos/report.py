"""What the demos share: their command line, their tables and their figures."""

import argparse
import csv
import os
import shutil
import tomllib
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

from mpi4py import MPI

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import hummock

HOUR, DAY = 3600, 86400
DERIVED = ("seasonal/", "drift/")
PENALTIES = {"unstabilised": 0, "stabilised": 1}
STYLES: dict[str, dict[str, Any]] = {
    "u": {"label": "v1 (m/s)", "cmap": "RdBu_r"},
    "deformation": {"label": "Δ (1/s)", "cmap": "magma", "norm": LogNorm(1e-8, 1e-4)},
    "concentration": {"label": "concentration", "cmap": "cividis"},
}
matplotlib.rcParams.update({"font.size": 9, "axes.titlesize": 9})


class Report:
    """Reads the command line, and prints and saves on rank 0 alone."""

    def __init__(
        self, script: str, description: str | None, parser: argparse.ArgumentParser | None = None
    ) -> None:
        parser = parser or argparse.ArgumentParser()
        parser.description, parser.formatter_class = description, argparse.RawDescriptionHelpFormatter
        size = parser.add_mutually_exclusive_group()
        size.add_argument("--quick", action="store_true", help="a small version that takes seconds")
        size.add_argument("--full", action="store_true", help="the full size of the paper")
        parser.add_argument("--output", type=Path, default=Path("output/demos") / Path(script).stem)
        self.arguments = parser.parse_args()
        self.folder: Path = self.arguments.output
        self.root = MPI.COMM_WORLD.rank == 0
        if self.root:
            self.folder.mkdir(parents=True, exist_ok=True)
        # The paper's settings are past the linear stability limits, and the demos keep them.
        warnings.simplefilter("ignore", hummock.StabilityWarning)

    def size(self, quick: Any, default: Any, full: Any) -> Any:
        return quick if self.arguments.quick else full if self.arguments.full else default

    def run(
        self, label: str, case: str, settings: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Run a built-in case, and return its summary and its last fields."""
        loaded = hummock.load_case(case, settings)
        model = loaded.model()
        self.say(f"running {label}")
        return model.run(loaded["time.duration"], progress=False), model.snapshot()

    def require(self, files: Iterable[str]) -> None:
        """Stop, and say where to get them, if the folder of --data lacks any of these files."""
        data = self.arguments.data
        if missing := [name for name in dict.fromkeys(files) if not any(data.glob(name))]:
            message = f"{data} lacks {', '.join(missing)}. docs/data.md gives the address of each public file"
            if any(name.startswith(DERIVED) for name in missing):
                message += (
                    f". Those in {' and '.join(DERIVED)} are derived and cannot be downloaded; "
                    "that page says how to put ERA5 and other buoys in their place"
                )
            raise SystemExit(f"{message}." if self.root else 1)

    def case(self, name: str, land: str | None, without: Sequence[str] = (), **region: Any) -> Path:
        """Copy a case file from beside the demos to the output, with its mesh and a link to its data.

        The files of the sections in `without` need not exist. By default the land is Hummock's own.
        """
        data, path, source = (
            self.arguments.data.absolute(),
            self.folder / name,
            Path(__file__).with_name(name),
        )
        sections = tomllib.loads(source.read_text(encoding="utf-8"))
        files = [str(s.get("file")) for k, s in sections.items() if isinstance(s, dict) and k not in without]
        needed = [file.removeprefix("data/") for file in files if file.startswith("data/")]
        self.require([land, *needed] if land else needed)
        if self.root:
            shutil.copy(source, path)
            (self.folder / "data").unlink(missing_ok=True)
            (self.folder / "data").symlink_to(data)
            hummock.mesh_coastline(data / land if land else None, self.folder / "sea.msh", **region)
        MPI.COMM_WORLD.barrier()
        return path

    def say(self, text: str) -> None:
        if self.root:
            print(text, flush=True)

    def table(self, name: str, rows: Sequence[dict[str, Any]]) -> None:
        """Print the rows, and save them as NAME.csv."""
        if not self.root:
            return
        lines = [list(rows[0])]
        lines += [[f"{x:.4g}" if isinstance(x, float) else str(x) for x in row.values()] for row in rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        print("", *("  ".join(map(str.rjust, line, widths)) for line in lines), "", sep="\n", flush=True)
        with (self.folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)

    def save(self, name: str, figure: Figure) -> None:
        if self.root:
            figure.savefig(self.folder / f"{name}.png", dpi=130)
            self.say(f"saved {self.folder / name}.png")


def panels(rows: int, columns: int, width: float = 2.9, height: float = 2.7) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width * columns + 0.8, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def draw(
    axes: Any, corners: np.ndarray, values: np.ndarray, window: Sequence[float] | None, **style: Any
) -> Any:
    """Colour triangles given as (cell, corner, xy) in metres, with a value for each cell or corner."""
    x, y = corners.reshape(-1, 2).T / 1e3
    shading = {"shading": "gouraud"} if values.ndim == 2 else {}
    image = axes.tripcolor(x, y, np.arange(len(x)).reshape(-1, 3), values.ravel(), **shading, **style)
    axes.set(aspect="equal")
    axes.axis(window or (x.min(), x.max(), y.min(), y.max()))
    return image


def draw_row(
    row: Any,
    snapshots: dict[str, dict[str, np.ndarray]],
    name: str,
    window: Sequence[float] | None = None,
    **limits: Any,
) -> None:
    """One field of several snapshots, side by side under their titles, with one colour bar."""
    style = STYLES[name] | limits
    label = style.pop("label")
    for axes, (title, s) in zip(row, snapshots.items(), strict=True):
        corners = np.stack([s["node_x"], s["node_y"]], axis=-1)[s["face_nodes"]]
        values = s[name]
        if name == "u":
            # The linear function through the three midpoints, which shows the jumps of CR.
            midpoints = values[s["face_edges"]]
            values = midpoints.sum(axis=1, keepdims=True) - 2 * np.roll(midpoints, -1, axis=1)
        image = draw(axes, corners, values, window, **style)
        axes.set_title(title)
    row[0].set_ylabel("km")
    row[0].figure.colorbar(image, ax=row, label=label, shrink=0.9)
