"""The subcommands that work on a stored run. Each is called on one rank."""

import argparse
from pathlib import Path
from typing import Any

from hummock.analysis import pictures
from hummock.cases.text import parse_setting
from hummock.errors import HummockError
from hummock.settings.observations import GRIDDED


def _source(arguments: argparse.Namespace, name: str = "folder") -> str:
    folder = getattr(arguments, name)
    if arguments.means and not (folder / "means.nc").is_file():
        raise HummockError(f"there is no {folder / 'means.nc'}; output.mean writes it if set to true")
    return str(folder / "means.nc" if arguments.means else folder)


def _variables(arguments: argparse.Namespace) -> str | None:
    return ",".join(arguments.variables).replace(" ", "") or None


def _write(figure: pictures.Picture, path: Path) -> None:
    print(f"the picture is {pictures.save(figure, path)}")


def plot(arguments: argparse.Namespace) -> None:
    if arguments.series:
        figure = pictures.draw_series(arguments.folder, _variables(arguments))
        _write(figure, arguments.output or arguments.folder / "series.png")
        return
    options = {"time": arguments.time, "animate": arguments.animate, "output": arguments.output}
    for path in pictures.plot(_source(arguments), variables=_variables(arguments), **options):
        print(f"the picture is {path}")


def _observed_keys(arguments: argparse.Namespace) -> dict[str, object]:
    """The case keys that the options about observations stand for."""
    files = {name: getattr(arguments, name) for name in ("buoys", *GRIDDED)}
    if (
        arguments.other
        and (arguments.other.is_file() or arguments.other.suffix == ".csv")
        and arguments.other.suffix != ".nc"
    ):
        files["buoys"], arguments.other = arguments.other, None
    keys = {f"observed_{name}.file": given for name, given in files.items() if given}
    return (
        keys
        | ({"wind.file": arguments.wind} if arguments.wind else {})
        | dict(map(parse_setting, arguments.set))
    )


def _require_run(path: Path) -> None:
    from hummock.output.runs import Run

    try:
        Run(path)
    except HummockError as error:
        raise HummockError(
            f"{error}; for observations, use --concentration, --thickness or --drift"
        ) from None


def compare(arguments: argparse.Namespace) -> None:
    from hummock import comparing

    keys, period = _observed_keys(arguments), {"start": arguments.start, "end": arguments.end}
    result: Any
    if arguments.other:
        if keys or any(period.values()):
            raise HummockError(
                f"{arguments.folder} is compared with {arguments.other} or with observations, not both"
            )
        runs = _source(arguments), _source(arguments, "other")
        if arguments.other.is_file():
            _require_run(arguments.other)
        result = comparing.compare(*runs, _variables(arguments), time=arguments.time)
    elif arguments.time or arguments.variables:
        raise HummockError("--time and --variables are for two runs; --start and --end choose observations")
    else:
        result = comparing.score_by_keys(_source(arguments), keys, period)
    print(result)
    _write(result.plot(), arguments.output)


def regrid(arguments: argparse.Namespace) -> None:
    from hummock.analysis.gridding import regrid

    if arguments.output.exists() and not arguments.overwrite:
        raise HummockError(f"{arguments.output} exists; --overwrite replaces it")
    options = {name: getattr(arguments, name) for name in ("resolution", "bounds", "grid", "time")}
    path = regrid(_source(arguments), arguments.output, variables=_variables(arguments), **options)
    print(f"the output is {path}")


def leads(arguments: argparse.Namespace) -> None:
    from hummock.analysis.leads import find_leads

    found = find_leads(arguments.folder, time=arguments.time, spacing=arguments.spacing)
    print(found)
    picture = arguments.output or arguments.folder / "leads.png"
    _write(found.plot(), picture)
    rows = [
        f"{length / 1e3:.1f},{direction:.1f},{','.join(f'{x / 1e3:.1f}' for x in (*line[0], *line[-1]))}\n"
        for length, direction, line in zip(found.lengths, found.directions, found.lines, strict=True)
    ]
    with pictures.writing(table := picture.with_suffix(".csv")):
        table.write_text("length_km,direction_degrees,x0_km,y0_km,x1_km,y1_km\n" + "".join(rows))
    print(f"the list is {table}")


def deformation(arguments: argparse.Namespace) -> None:
    from hummock.analysis.deformation import deformation_statistics

    options = {name: getattr(arguments, name) for name in ("drifters", "start", "end", "coast", "measure")}
    print(found := deformation_statistics(_source(arguments), **options))
    folder = arguments.folder if arguments.folder.is_dir() else arguments.folder.parent
    _write(found.plot(), arguments.output or folder / "deformation.png")
