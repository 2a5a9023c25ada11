"""A fit from top to bottom: the first guess, the search, the fitted case, and how good that is."""

import json
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from hummock.cases.case import Case, load_case
from hummock.cases.fields import observations_of
from hummock.errors import HummockError, SettingError
from hummock.fitting import history, smooth
from hummock.fitting.history import History
from hummock.fitting.objective import Objective
from hummock.fitting.periods import Periods
from hummock.fitting.result import FitResult, described
from hummock.fitting.search import Search
from hummock.fitting.uncertainty import covariance
from hummock.fitting.unknowns import Unknowns
from hummock.gradients.sweep import require_converging, require_viscous_plastic
from hummock.output import locks
from hummock.output.files import write_text
from hummock.settings.fitting import CURRENT, Fit
from hummock.support import progress as printing
from hummock.support.parallel import on_root, ranks, warn

CASE, SUMMARY = "fitted.toml", "fit.json"
# A fitted constant is written with so many digits.
DIGITS = 5


def fit(
    case: Case | str | Path,
    output: str | Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    comm: MPI.Comm | None = None,
    **arguments: Any,
) -> FitResult:
    """Fit a case's constants or fields to its observations, as `hummock fit` does. See docs/fitting.md.

    Args:
        case: From `load_case`, or the path of its file. Its [fit] says what to change.
        output: The folder for the fitted case, the results, and the gradients taken so far.
        resume: Continue the fit in that folder, if there is one.
        overwrite: Replace the fit in that folder, if there is one.
        progress: Whether to print a line for each gradient.
        comm: The MPI communicator. By default all ranks take part.
        **arguments: Arguments of `Model`, which take the place of the case's own, except for `physics`.

    Returns:
        The fitted constants, how well each is fixed, and the misfits of the fitted and the held-out period.
    """
    comm = ranks(getattr(arguments.get("mesh"), "comm", comm))
    case, folder = case if isinstance(case, Case) else load_case(case), Path(output)
    with case.blaming("rheology" if "rheology" in arguments else "brittle.enabled"):
        require_viscous_plastic(arguments.get("rheology", case.rheology()))
    settings = Fit(**case.section("fit"))
    unknowns = Unknowns(case, settings)
    if "physics" in arguments:
        raise SettingError(
            "a fit starts from the case's own [physics]; change that with load_case's overrides"
        )
    if "forcing" in arguments and CURRENT in unknowns.fields:
        raise SettingError("a fit of the current takes its forcing from the case, so that it can write that")
    if not observations_of(case):
        case.refuse(
            "observed_buoys.file",
            "is missing; a fit needs that, or the file of observed_concentration, "
            "observed_thickness or observed_drift",
        )
    with case.blaming("solver"):
        require_converging(case.solver() if "solver" not in arguments else arguments["solver"])
    prefix = printing.prefix_for(comm, folder)

    def say(text: str) -> None:
        if progress and comm.rank == 0:
            printing.say(text, prefix)

    with ExitStack() as stack:
        resume = on_root(
            comm, f"cannot use {folder} for output", lambda: _claim(folder, resume, overwrite, stack)
        )
        return _fit(case, settings, unknowns, folder, resume, comm, arguments, say)


def _claim(folder: Path, resume: bool, overwrite: bool, stack: ExitStack) -> bool:
    """Lock the folder, and return whether it has a fit to go on with."""
    if resume and overwrite:
        raise HummockError("give either resume or overwrite, not both")
    begun = (folder / history.NAME).exists()
    if (begun or (folder / CASE).exists()) and not (overwrite or (resume and begun)):
        raise HummockError(
            f"{folder} already holds a fit; --resume continues it, --overwrite replaces it, "
            "and --output names another folder"
        )
    folder.mkdir(parents=True, exist_ok=True)
    stack.enter_context(closing(locks.lock(folder)))
    return resume and begun


def _fit(
    case: Case,
    settings: Fit,
    unknowns: Unknowns,
    folder: Path,
    resume: bool,
    comm: MPI.Comm,
    arguments: Mapping[str, Any],
    say: Callable[[str], None],
) -> FitResult:
    model = case.model(comm, **arguments)
    periods = Periods(case, settings, model)
    unknowns.cover(periods.sea)
    say(f"fitting {', '.join(unknowns.names)} to {periods}; first a run with the case's values")
    first = periods.score(model)

    objective = Objective(case, model, arguments, unknowns, periods.fitted, periods.end)
    identity = {
        "what is fitted": [
            *unknowns.names,
            *unknowns.fields,
            len(unknowns.bounds),
            settings.field_spread,
            settings.ocean_speed,
        ],
        "the first guess or the prior": [
            [each.first, each.spread, each.low, each.high] for each in unknowns.constants.values()
        ],
        "the observations": [
            [each.quantity, each.first, each.last, each.settings.weight] for each in periods.fitted
        ],
        "the run or its data": [each.mean_square for each in periods.fitted],
    }
    search = Search(objective, History(comm, folder, identity, resume), settings, comm, say)
    (best, converged), count = search(), len(search.taken)
    if not converged:
        warn(comm, f"the fit has not converged after {count} gradients; raise fit.gradients, and resume it")

    path = on_root(
        comm,
        f"cannot write to {folder}",
        lambda: _write_case(case, unknowns, best, folder, sorted(arguments)),
    )
    say("a run of the fitted case")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module="hummock.inputs")
        last = periods.score(load_case(path).model(comm, **{**arguments, "mesh": model.mesh}))
    misfits, remarks = periods.table(first, last, model.forcing.wind)
    if unknowns.fields:
        # Their files hold them only to the grid's accuracy.
        objective.run(best)
    constants = described(unknowns, best, covariance(objective, best, comm, say))
    result = FitResult(path, constants, misfits, count, converged, remarks)
    text = json.dumps({"format": history.FORMAT} | asdict(result), default=str, indent=1)
    on_root(comm, f"cannot write to {folder}", lambda: write_text(folder / SUMMARY, text + "\n"))
    return result


def _write_case(case: Case, unknowns: Unknowns, best: np.ndarray, folder: Path, own: list[str]) -> Path:
    """`own` are the arguments of a script's that the case does not hold."""
    (folder / SUMMARY).unlink(missing_ok=True)
    keys: dict[str, Any] = {}
    for name, value in unknowns.values(best).items():
        constant = unknowns.constants[name]
        keys[f"physics.{name}"] = min(max(float(f"{value:.{DIGITS}g}"), constant.low), constant.high)
    for name in unknowns.fields:
        smooth.write(file := folder / f"{name}.nc", name, unknowns.bumps, partial(unknowns.field, name, best))
        keys.pop(section := name if name == CURRENT else f"physics.{name}", None)
        keys[f"{section}.file"] = file
    note = f"# A script fitted this case with its own {', '.join(own)}.\n" if own else ""
    write_text(folder / CASE, note + case.changed(keys).to_toml())
    return folder / CASE
