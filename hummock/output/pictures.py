"""Pictures of a run's output, drawn off-screen with PyVista."""

import ctypes.util
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from hummock.errors import HummockError
from hummock.units import format_time, quantity

PANEL_SIZE = (640, 700)
ARROWS_ACROSS = 18
FRAME_MILLISECONDS = 200


class Panel(NamedTuple):
    title: str
    colours: str
    logarithmic: bool = False


PANELS = {
    "speed": Panel("Speed (m/s)", "viridis"),
    "concentration": Panel("Concentration (fraction)", "cmo.ice"),
    "thickness": Panel("Thickness (m)", "cividis"),
    "deformation": Panel("Deformation (1/s)", "magma", logarithmic=True),
}


def plot(folder: str | Path, *, time: float | str | None = None, animate: bool = False) -> list[Path]:
    """Draw overview.png of the last record, or that nearest `time`, and if asked overview.gif of all.

    Returns the files. Call it on one rank.
    """
    folder = Path(folder)
    try:
        wanted = None if time is None else quantity(time, "time")
    except ValueError as error:
        raise HummockError(f"time: {error}") from None
    try:
        with netCDF4.Dataset(folder / "fields.nc") as data:
            if "hummock_output_format" not in data.ncattrs() or not data["time"].size:
                raise HummockError(f"{folder / 'fields.nc'} holds no records of a Hummock run")
            data.set_auto_mask(False)
            times = data["time"][:]
            record = len(times) - 1 if wanted is None else int(abs(times - wanted).argmin())
            paths = [folder / "overview.png"]
            _frames(data, [record])[0].save(paths[0])
            if animate:
                paths.append(folder / "overview.gif")
                first, *rest = _frames(data, list(range(len(times))))
                first.save(paths[1], save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0)
    except OSError as error:
        raise HummockError(f"cannot plot {folder}: {error.strerror} ({error.filename})") from None
    return paths


def _pyvista() -> Any:
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        # VTK crashes without one of these, and complains of the missing display unless told which.
        windows = {"EGL": "vtkEGLRenderWindow", "OSMesa": "vtkOSOpenGLRenderWindow"}
        found = [window for name, window in windows.items() if ctypes.util.find_library(name)]
        if not found:
            raise HummockError(
                "drawing without a display needs EGL or OSMesa; "
                "on Debian or Ubuntu, install libegl1 and libgl1-mesa-dri"
            )
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", found[0])
    import pyvista

    return pyvista


def _values(data: netCDF4.Dataset, record: int) -> dict[str, np.ndarray]:
    values = {name: data[name][record] for name in PANELS if name != "speed"}
    edges = data["face_edges"][:]
    u, v = (data[name][record][edges].mean(axis=1) for name in "uv")
    values |= {"speed": np.hypot(u, v), "velocity": np.column_stack([u, v, np.zeros_like(u)])}
    open_water = values["thickness"] < 1e-6
    values["speed"][open_water] = values["deformation"][open_water] = np.nan
    values["velocity"][open_water] = 0
    return values


def _limits(data: netCDF4.Dataset, records: list[int]) -> dict[str, tuple[float, float]]:
    """One colour range for all records, which a few extreme cells do not stretch."""
    ranges: dict[str, list[np.ndarray]] = {name: [] for name in PANELS}
    for record in records:
        for name, values in _values(data, record).items():
            if name in PANELS and np.isfinite(values).any():
                ranges[name].append(np.nanpercentile(values, [0.5, 99.5]))
    limits = {}
    for name, found in ranges.items():
        low, high = (np.min(found), np.max(found)) if found else (0.0, 1.0)
        if PANELS[name].logarithmic:
            top = np.ceil(np.log10(high))
            low, high = 10 ** (top - 4), 10**top
        elif name == "speed" or high - low < 1e-6:
            low, high = 0.0, high or 1.0
        limits[name] = (low, high)
    return limits


def _arrow_cells(centres: np.ndarray) -> np.ndarray:
    """The cell nearest the middle of each square of a coarse grid."""
    scaled = (centres - centres.min(axis=0)) / np.ptp(centres, axis=0).max() * (ARROWS_ACROSS - 1e-9)
    order = np.argsort(np.hypot(*(scaled % 1 - 0.5).T))
    return order[np.unique(scaled[order].astype(int), axis=0, return_index=True)[1]]


def _frames(data: netCDF4.Dataset, records: list[int]) -> list[Any]:
    pyvista = _pyvista()
    import cmocean  # noqa: F401  (registers its colour maps)
    import matplotlib
    from PIL import Image

    points = np.column_stack([data["node_x"][:], data["node_y"][:], np.zeros(data["node_x"].size)])
    grid = pyvista.PolyData.from_regular_faces(points, data["face_nodes"][:])
    size = np.ptp(points, axis=0).max()
    centres = grid.cell_centers().points
    arrow_cells = _arrow_cells(centres[:, :2])
    limits = _limits(data, records)

    frames = []
    for record in records:
        values = _values(data, record)
        window = [2 * side for side in PANEL_SIZE]
        plotter = pyvista.Plotter(off_screen=True, shape=(2, 2), window_size=window, border=False)
        for index, (name, panel) in enumerate(PANELS.items()):
            plotter.subplot(*divmod(index, 2))
            plotter.add_mesh(
                grid.copy(),
                scalars=values[name],
                preference="cell",
                cmap=matplotlib.colormaps[panel.colours],
                clim=limits[name],
                log_scale=panel.logarithmic,
                nan_color="lightgrey",
                lighting=False,
                scalar_bar_args={
                    "title": f"{panel.title}\n",
                    "fmt": "%.0e" if panel.logarithmic else "%.3g",
                    "position_x": 0.15,
                    "position_y": 0.015,
                    "width": 0.7,
                    "height": 0.08,
                    "title_font_size": 20,
                    "label_font_size": 17,
                },
            )
            if name == "speed":
                plotter.add_text(
                    f"t = {format_time(data['time'][record])}, {size / 1e3:.4g} km across", font_size=11
                )
                if values["velocity"][arrow_cells].any():
                    scale = size / ARROWS_ACROSS / limits[name][1]
                    raised = centres[arrow_cells] + (0, 0, 0.01 * size)
                    plotter.add_arrows(
                        raised, values["velocity"][arrow_cells], mag=scale, color="white", lighting=False
                    )
            x, y, _ = grid.center
            plotter.enable_parallel_projection()
            plotter.camera_position = [(x, y - 0.05 * size, size), (x, y - 0.05 * size, 0), (0, 1, 0)]
            plotter.camera.parallel_scale = 0.62 * size
            plotter.reset_camera_clipping_range()
        frames.append(Image.fromarray(plotter.screenshot(return_img=True)))
        plotter.close()
    return frames
