"""The `hummock` command. Heavy modules are imported only by the subcommand that needs them."""

import argparse
import gc
import math
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from hummock import __version__
from hummock.errors import HummockError
from hummock.settings.meshes import READING_KEYS
from hummock.support import libraries

if TYPE_CHECKING:
    from hummock.cases.case import Case

RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
# Errors that may strike one rank alone, with their message and exit status.
ENDINGS = {
    KeyboardInterrupt: ("interrupted", 130),
    BrokenPipeError: ("standard output was closed", 141),
    MemoryError: ("out of memory", 1),
}
SIDES = ("WEST", "SOUTH", "EAST", "NORTH")
CASE_HELP = "a TOML case file, or a built-in case: stationary, box or cyclone"


def _first_rank() -> bool:
    if mpi := sys.modules.get("mpi4py.MPI"):
        return mpi.COMM_WORLD.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in RANK_VARIABLES)


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if _first_rank():
            super().error(message)
        raise SystemExit(2)


def _parser() -> Parser:
    parser = Parser(prog="hummock", description="Sea-ice dynamics on triangular meshes.")
    parser.add_argument("--version", action="version", version=f"hummock {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")

    def command(
        action: Callable[[argparse.Namespace], None], help: str, name: str = ""
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name or action.__name__.strip("_"), help=help, description=help)
        sub.set_defaults(action=action)
        return sub

    run = command(_run, "run a case, on its own or under mpirun")
    check = command(_check, "say what a case reads and assumes, and draw its inputs, without running it")
    init = command(_init, "print a case as a commented TOML file to edit")
    fit = command(_fit, "fit a case's constants or fields to its observations, on its own or under mpirun")
    for sub in (run, check, init, fit):
        sub.add_argument("case", metavar="CASE", help=CASE_HELP)
        sub.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="SECTION.KEY=VALUE",
            help="change a key, as in --set mesh.resolution=4km; may be repeated",
        )
    run.add_argument("--output", type=Path, metavar="DIR", help="the folder to write; default: output/CASE")
    check.add_argument(
        "--picture", type=Path, metavar="PNG", help="the picture to write; default: CASE-inputs.png"
    )
    fit.add_argument(
        "--output", type=Path, metavar="DIR", help="the folder to write; default: output/CASE-fit"
    )
    for sub, what in ((run, "run"), (fit, "fit")):
        earlier = sub.add_mutually_exclusive_group()
        earlier.add_argument(
            "--resume", action="store_true", help=f"continue the {what} in DIR, if there is one"
        )
        earlier.add_argument("--overwrite", action="store_true", help=f"replace the {what} in DIR")

    _add_run_commands(command)
    _add_deformation_command(
        command(
            _on_stored_run, "find how a run's deformation is distributed, and how it scales", "deformation"
        )
    )
    _add_mesh_command(command(_mesh, "report on a mesh, or build one of a region's sea"))
    return parser


def _add_run_commands(command: Callable[..., argparse.ArgumentParser]) -> None:
    """Those that work on a stored run."""
    plot = command(_on_stored_run, "draw maps of a run's fields, or its diagnostics against time", "plot")
    compare = command(
        _on_stored_run,
        "compare a run with another or with observations, as numbers and as a picture",
        "compare",
    )
    regrid = command(_on_stored_run, "put a run's fields on a grid, keeping their totals", "regrid")
    leads = command(
        _on_stored_run, "count and measure a run's leads and ridges (linear kinematic features)", "leads"
    )
    for sub in (plot, compare, regrid, leads):
        sub.add_argument("folder", type=Path, metavar="DIR", help="the output folder of a run")
        usual = {regrid: "all records", compare: "the last that both runs have"}.get(sub, "the last")
        sub.add_argument(
            "--time", help=f"take the record nearest this model time or date, as in 12h; default: {usual}"
        )
    for sub, usual in (
        (plot, "speed, concentration, thickness and deformation; with --series, name diagnostics"),
        (compare, "velocity, concentration and thickness"),
        (regrid, "all"),
    ):
        sub.add_argument(
            "--variables",
            nargs="+",
            action="extend",
            default=[],
            metavar="NAME",
            help=f"the fields to take; default: {usual}",
        )
        sub.add_argument("--means", action="store_true", help="take the time means in means.nc instead")
    plot.add_argument("--animate", action="store_true", help="also make a GIF of all records")
    plot.add_argument("--series", action="store_true", help="draw the diagnostics against time, not maps")
    plot.add_argument(
        "--output",
        type=Path,
        metavar="PNG",
        help="the picture to write, or an .mp4 of all records; default: DIR/overview.png or DIR/series.png",
    )
    compare.add_argument(
        "other",
        type=Path,
        nargs="?",
        metavar="OTHER",
        help="the output folder of the run to compare with it, or a CSV file of buoys; "
        "default: the observations below, or else those of the run's case",
    )
    observed = compare.add_argument_group("to score the run against observations")
    observed.add_argument("--buoys", metavar="CSV", help="the tracks of real buoys")
    for name in ("concentration", "thickness", "drift"):
        observed.add_argument(f"--{name}", nargs="+", metavar="FILE", help=f"files of the observed {name}")
    observed.add_argument(
        "--wind", nargs="+", metavar="FILE", help="for the wind rule; default: the case's wind"
    )
    for name, side in (("start", "from"), ("end", "up to")):
        observed.add_argument(
            f"--{name}", metavar="TIME", help=f"the model time or date {side} which they count"
        )
    observed.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="a case key of theirs, as in --set observed_buoys.interval=6h; may be repeated",
    )
    compare.add_argument(
        "--output",
        type=Path,
        default="comparison.png",
        metavar="PNG",
        help="the picture to write; default: %(default)s",
    )
    leads.add_argument(
        "--spacing",
        metavar="LENGTH",
        help="the length that sets the detector's scales; default: the median side of the mesh's cells",
    )
    leads.add_argument(
        "--output",
        type=Path,
        metavar="PNG",
        help="the picture to write, with a CSV list beside it; default: DIR/leads.png",
    )
    regrid.add_argument(
        "--resolution",
        metavar="STEP",
        help="the size of a cell: a length such as 25km for a grid on the run's map, "
        "or an angle such as 0.5deg for one in longitude and latitude",
    )
    regrid.add_argument(
        "--bounds",
        nargs=4,
        type=float,
        metavar=SIDES,
        help="the region of a grid in degrees; default: the whole mesh",
    )
    regrid.add_argument(
        "--grid", type=Path, metavar="NC", help="a file whose grid to take, in place of --resolution"
    )
    regrid.add_argument("--output", type=Path, required=True, metavar="NC", help="the file to write")
    regrid.add_argument("--overwrite", action="store_true", help="replace the output file if it exists")


def _add_deformation_command(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("folder", type=Path, metavar="DIR", help="the output folder of a run")
    source = sub.add_mutually_exclusive_group()
    source.add_argument("--means", action="store_true", help="take the time means in means.nc instead")
    source.add_argument("--drifters", action="store_true", help="take triangles of its drifters instead")
    for name, side in (("start", "from"), ("end", "up to")):
        sub.add_argument(
            f"--{name}", metavar="TIME", help=f"the model time or date {side} which records count"
        )
    sub.add_argument(
        "--coast",
        metavar="LENGTH",
        help="leave out the ice this near the boundary; default: two cells' sides",
    )
    sub.add_argument(
        "--measure", choices=("total", "shear", "divergence"), default="total", help="default: %(default)s"
    )
    sub.add_argument("--output", type=Path, metavar="PNG", help="the picture; default: DIR/deformation.png")


def _add_mesh_command(mesh: argparse.ArgumentParser) -> None:
    mesh.add_argument(
        "files",
        type=Path,
        nargs="*",
        default=[],
        metavar="FILE",
        help="a mesh to report on; or, to build one, the land and any ice shelves as GeoJSON or Shapefiles; "
        "default: the built-in coastline",
    )
    mesh.add_argument(
        "--cut-latitude",
        metavar="DEGREES",
        help="keep what lies north of this latitude, or south of it if it is negative",
    )
    mesh.add_argument("--picture", type=Path, metavar="PNG", help="also draw the mesh")
    building = mesh.add_argument_group("to build a mesh")
    building.add_argument(
        "--bounds", nargs=4, metavar=SIDES, help="the region, in degrees; it may cross the date line"
    )
    building.add_argument(
        "--polygon",
        type=Path,
        metavar="FILE",
        help="the region as GeoJSON or a Shapefile, in place of --bounds",
    )
    building.add_argument(
        "--keep",
        nargs="+",
        action="append",
        metavar="WHICH",
        help="which separate seas to keep: largest, or the LON LAT of a point in one or in a lake; "
        "may be repeated",
    )
    building.add_argument(
        "--resolution", metavar="LENGTH", help="the length of a triangle's side, as in 25km"
    )
    building.add_argument("--coast-resolution", metavar="LENGTH", help="a finer resolution along the coast")
    building.add_argument(
        "--refine",
        nargs=4,
        action="append",
        metavar=("LON", "LAT", "RADIUS", "LENGTH"),
        help="a finer resolution within a radius of a place, as in 15 78 100km 5km; may be repeated",
    )
    building.add_argument(
        "--irregular", action="store_true", help="make the cells irregular, so that leads follow no lattice"
    )
    building.add_argument("--output", type=Path, metavar="MSH", help="the Gmsh file to write")
    building.add_argument("--overwrite", action="store_true", help="replace the output file if it exists")
    reading = mesh.add_argument_group("to read a mesh (these are the case keys of the same names)")
    reading.add_argument("--units", help=READING_KEYS["units"].help)
    reading.add_argument("--crs", help=READING_KEYS["crs"].help)
    reading.add_argument("--euler-angles", nargs=3, metavar="DEGREES", help=READING_KEYS["euler_angles"].help)


def _load(arguments: argparse.Namespace) -> "Case":
    from hummock.cases.case import load_case
    from hummock.cases.text import parse_setting

    return load_case(arguments.case, dict(map(parse_setting, arguments.set)))


def _load_together(arguments: argparse.Namespace) -> "Case":
    # The ranks use the cores. Threads in the linear algebra would only compete with them.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    from mpi4py import MPI

    from hummock.support.parallel import check_launcher, on_root

    check_launcher()
    libraries.load("netCDF4")
    case = on_root(MPI.COMM_WORLD, "cannot read the case", lambda: _load(arguments))
    if _first_rank():
        for name in case.idle_overrides():
            warnings.warn(f"{name} has no effect on this case", stacklevel=1)
    return case


def _check(arguments: argparse.Namespace) -> None:
    case = _load_together(arguments)
    picture = arguments.picture or Path(f"{case.name}-inputs.png")
    table = case.check(picture)
    if _first_rank():
        print(f"{table}the picture is {picture}")


def _run(arguments: argparse.Namespace) -> None:
    case = _load_together(arguments)
    output = arguments.output or Path("output") / case.name
    summary = case.run(output, resume=arguments.resume, overwrite=arguments.overwrite)
    if _first_rank():
        took = f"{summary['steps']} steps took {summary['stepping_seconds']:.3g} s"
        print(f"{took}{_accuracy(summary)}; the output is in {output}")


def _fit(arguments: argparse.Namespace) -> None:
    case = _load_together(arguments)
    from hummock.fitting.fit import fit

    output = arguments.output or Path("output") / f"{case.name}-fit"
    result = fit(case, output, resume=arguments.resume, overwrite=arguments.overwrite)
    if _first_rank():
        print(f"{result}\nthe fitted case is {result.case}")


def _accuracy(summary: dict[str, Any]) -> str:
    if math.isnan(summary["mean_subcycles"]):
        return ""
    work = f"; mean_substeps {summary['mean_substeps']:.1f}, mean_subcycles {summary['mean_subcycles']:.1f}"
    if "velocity_error" not in summary:
        return work
    return (
        f"{work}, "
        f"velocity_error {summary['velocity_error']:.1e} (at most {summary['largest_velocity_error']:.1e}), "
        f"time_error {summary['time_error']:.1e}"
    )


def _init(arguments: argparse.Namespace) -> None:
    text = _load(arguments).to_toml()
    if _first_rank():
        print(text, end="")


def _on_stored_run(arguments: argparse.Namespace) -> None:
    if _first_rank():
        from hummock.cli import commands

        getattr(commands, arguments.command)(arguments)


def _mesh(arguments: argparse.Namespace) -> None:
    if _first_rank():
        from hummock.cli.mesh_command import run

        run(arguments)


def _say(message: object) -> None:
    print(f"hummock: {message}", file=sys.stderr, flush=True)


def main(argv: list[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    warnings.showwarning = lambda message, *details: _say(f"warning: {message}")
    # Loading the libraries would otherwise start the collector hundreds of times.
    gc.set_threshold(50_000)
    # PETSc would answer a closed pipe, or SIGTERM during the set-up, with a crash report.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    try:
        arguments.action(arguments)
        sys.stdout.flush()
    except HummockError as error:
        if _first_rank():
            _say(error)
        return getattr(error, "exit_status", 1)
    except (KeyboardInterrupt, BrokenPipeError, MemoryError) as error:
        message, status = next(ending for kind, ending in ENDINGS.items() if isinstance(error, kind))
        if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
            from hummock.support.parallel import abort

            abort(lambda: _say(message), status)
        if isinstance(error, BrokenPipeError):
            # Or Python would complain again, when it flushes at its exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _say(message)
        return status
    return 0
