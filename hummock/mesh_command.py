"""`hummock mesh`: build a mesh from a coastline, or report on any mesh."""

import argparse
from typing import Any

from hummock.cases.keys import KEYS
from hummock.errors import HummockError
from hummock.meshes import land, quality
from hummock.meshes.reading import read_whole

# The case key whose reader each option shares.
OPTIONS = {name: f"mesh.{name}" for name in ("resolution", "cut_latitude", "units", "crs", "euler_angles")}
OPTIONS["coast_resolution"] = "mesh.resolution"


def run(arguments: argparse.Namespace) -> None:
    given: dict[str, Any] = {}
    for name, key in OPTIONS.items():
        try:
            if (value := getattr(arguments, name)) is not None:
                given[name] = KEYS[key].read(value)
        except ValueError as error:
            raise HummockError(f"--{name.replace('_', '-')}: {error}") from None

    path = arguments.file
    if path.suffix.lower() in land.SUFFIXES:
        from hummock.meshes.coastline import mesh_coastline

        if not (
            arguments.output
            and {"resolution", "cut_latitude"} <= set(given)
            and given.keys().isdisjoint(("units", "crs", "euler_angles"))
        ):
            raise HummockError(
                f"a mesh from {path} needs --resolution, --cut-latitude and --output, "
                "and none of the options for reading"
            )
        if arguments.output.suffix != ".msh":
            raise HummockError(f"--output: {arguments.output} must end in .msh")
        if arguments.output.exists() and not arguments.overwrite:
            raise HummockError(f"{arguments.output} exists; --overwrite replaces it")
        mesh_coastline(path, arguments.output, **given)
        path, given = arguments.output, {}
    elif arguments.output or {"resolution", "coast_resolution"} & set(given):
        raise HummockError(
            f"--resolution and --output build a mesh from GeoJSON or a Shapefile, which {path} is not"
        )

    mesh = read_whole(path, **given)
    print(f"{'file':9} {path}\n{quality.report(mesh)}")
    if arguments.picture:
        quality.draw(mesh, arguments.picture)
        print(f"the picture is {arguments.picture}")
