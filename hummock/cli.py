"""The `hummock` command. Heavy modules are imported only by the subcommand that needs them."""

import argparse
import math
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from hummock import __version__, libraries
from hummock.errors import HummockError
from hummock.meshes.settings import READING_KEYS

if TYPE_CHECKING:
    from hummock.cases.case import Case

RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
# Errors that may strike one rank alone, with their message and exit status.
ENDINGS = {
    KeyboardInterrupt: ("interrupted", 130),
    BrokenPipeError: ("standard output was closed", 141),
    MemoryError: ("out of memory", 1),
}
CASE_HELP = "stationary, box, cyclone or a TOML file"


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
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Callable[[argparse.Namespace], None], help: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(action.__name__.strip("_"), help=help, description=help)
        sub.set_defaults(action=action)
        return sub

    run = command(_run, "run a case, on its own or under mpirun")
    check = command(_check, "say what a case reads and assumes, and draw its inputs, without running it")
    init = command(_init, "print a case as a commented TOML file to edit")
    for sub in (run, check, init):
        sub.add_argument("case", metavar="CASE", help=CASE_HELP)
        sub.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="SECTION.KEY=VALUE",
            help="change a key, as in --set mesh.resolution=4km; may be repeated",
        )
    run.add_argument("--output", type=Path, metavar="DIR", help="default: output/CASE")
    check.add_argument("--picture", type=Path, metavar="PNG", help="default: CASE-inputs.png")
    earlier = run.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="continue the run in DIR, if there is one")
    earlier.add_argument("--overwrite", action="store_true", help="replace the run in DIR")

    plot = command(_plot, "draw a run's velocity, concentration, thickness and deformation")
    plot.add_argument("folder", type=Path, metavar="DIR", help="the output of a run")
    plot.add_argument("--time", help="draw the record nearest this time, as in 12h; default: the last")
    plot.add_argument("--animate", action="store_true", help="also make a GIF of all records")

    mesh = command(_mesh, "report on a mesh, or build one from land polygons")
    mesh.add_argument("file", type=Path, metavar="FILE", help="a mesh, or land as GeoJSON or a Shapefile")
    mesh.add_argument(
        "--cut-latitude", metavar="DEGREES", help="keep the north of this or, if negative, the south"
    )
    mesh.add_argument("--picture", type=Path, metavar="PNG", help="also draw the mesh")
    building = mesh.add_argument_group("to build a mesh")
    building.add_argument("--resolution", metavar="LENGTH", help="the length of a side, as in 25km")
    building.add_argument("--coast-resolution", metavar="LENGTH", help="a finer one for the coast")
    building.add_argument("--output", type=Path, metavar="MSH", help="the Gmsh file to write")
    building.add_argument("--overwrite", action="store_true", help="replace that file")
    reading = mesh.add_argument_group("to read one, as the case keys of the same names")
    reading.add_argument("--units", help=READING_KEYS["units"].help)
    reading.add_argument("--crs", help=READING_KEYS["crs"].help)
    reading.add_argument("--euler-angles", nargs=3, metavar="DEGREES", help=READING_KEYS["euler_angles"].help)
    return parser


def _load(arguments: argparse.Namespace) -> "Case":
    from hummock.cases.case import load_case
    from hummock.cases.text import parse_setting

    return load_case(arguments.case, dict(map(parse_setting, arguments.set)))


def _load_together(arguments: argparse.Namespace) -> "Case":
    # The ranks use the cores. Threads in the linear algebra would only compete with them.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    from mpi4py import MPI

    from hummock.parallel import check_launcher, on_root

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


def _accuracy(summary: dict[str, Any]) -> str:
    if math.isnan(summary["mean_subcycles"]):
        return ""
    return (
        f"; mean_subcycles {summary['mean_subcycles']:.1f}, velocity_error {summary['velocity_error']:.1e} "
        f"(at most {summary['largest_velocity_error']:.1e})"
    )


def _init(arguments: argparse.Namespace) -> None:
    text = _load(arguments).to_toml()
    if _first_rank():
        print(text, end="")


def _plot(arguments: argparse.Namespace) -> None:
    if _first_rank():
        from hummock.output.pictures import plot

        for path in plot(arguments.folder, time=arguments.time, animate=arguments.animate):
            print(f"the picture is {path}")


def _mesh(arguments: argparse.Namespace) -> None:
    if _first_rank():
        from hummock.mesh_command import run

        run(arguments)


def _say(message: object) -> None:
    print(f"hummock: {message}", file=sys.stderr, flush=True)


def main(argv: list[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    warnings.showwarning = lambda message, *details: _say(f"warning: {message}")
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
            from hummock.parallel import abort

            abort(lambda: _say(message), status)
        if isinstance(error, BrokenPipeError):
            # Or Python would complain again, when it flushes at its exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _say(message)
        return status
    return 0
