"""Comparing a run with another, or with observations, which may be those of its case."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from hummock.analysis.comparison import Comparison
from hummock.analysis.scores import Scores
from hummock.cases.case import Case, load_case
from hummock.cases.fields import field_of, observations_of
from hummock.errors import HummockError, SettingError
from hummock.inputs.patterns import Box
from hummock.output.runs import CASE_FILE, Run, Source
from hummock.settings.keys import Field
from hummock.settings.observations import Observations, ObservedBuoys, ObservedField


def _case_of(run: Run, overrides: Mapping[str, Any]) -> tuple[Case, Field | None]:
    """The run's case, or an empty one, with these keys; and its wind, if that is the run's."""
    path = run.path.with_name(CASE_FILE) if run.path else None
    if path and path.is_file():
        case, head = load_case(path, overrides), path.read_text(encoding="utf-8").partition("\n")[0]
        known = not (head.startswith("# A script") and "forcing" in head)
    else:
        case, known = Case(Path(run.label), {"mesh.width": 1, "mesh.resolution": 1}, overrides), False
    x, y = run.mesh["node_x"], run.mesh["node_y"]
    box = Box((x.min(), y.min()), (x.max() - x.min(), y.max() - y.min()))
    return case, field_of(case, "wind", box) if known or any(
        key.startswith("wind.") for key in overrides
    ) else None


def score_by_keys(source: Source, keys: Mapping[str, Any], period: Mapping[str, Any]) -> Scores:
    """Against the observations whose files these case keys name, or else against those of the run's case."""
    run = Run(source)
    if others := [key for key in keys if not key.startswith(("observed_", "wind."))]:
        raise SettingError(
            f"--set {others[0]}: only the keys of observations and of the wind apply to a stored run"
        )
    case, wind = _case_of(run, keys)
    named = [
        key.removesuffix(".file") for key in keys if key.startswith("observed_") and key.endswith(".file")
    ]
    observations = [each for each in observations_of(case) if each.section in named or not named]
    if not observations:
        raise HummockError(
            f"there is nothing to compare {run.label} with; give another run, "
            "or --buoys, --concentration, --thickness or --drift"
        )
    limits = {name: value for name, value in period.items() if value is not None}
    return Scores(run, [replace(each, **limits) for each in observations], wind)


@overload
def compare(
    first: Source, second: Source, variables: str | Sequence[str] | None = None, *, time: object = None
) -> Comparison: ...


@overload
def compare(
    first: Source,
    second: Observations | Sequence[Observations],
    *,
    wind: Field | Path | None = None,
    wind_rule: tuple[float, float] | None = None,
) -> Scores: ...


def compare(
    first: Source,
    second: "Source | Observations | Sequence[Observations]",
    variables: str | Sequence[str] | None = None,
    *,
    time: object = None,
    wind: Field | Path | None = None,
    wind_rule: tuple[float, float] | None = None,
) -> Comparison | Scores:
    """Compare two runs, which may have different meshes and velocity spaces, or a run with observations.

    The result prints as a table. Its `numbers` hold the differences or the scores, and `plot()` draws them.

    Args:
        first: The reference: a run's output folder or its means.nc, a Dataset from `open_run`, or a `Model`.
        second: The run to compare with it, in any of those forms; or `ObservedBuoys`, an `ObservedField`, or
            a list of them.
        variables: The fields of two runs to compare. By default, the velocity, concentration and thickness.
        time: For two runs, a model time, such as "12 h", or a date. By default, the last date that both have.
            Time means are compared over a period that both runs cover with whole means.
        wind: For buoys, the wind of the wind rule, in any form that `Forcing` takes. By default it is that of
            the run's case.
        wind_rule: For buoys, the rule's factor and its angle in degrees, such as (0.015, 20). By default they
            are the best for the buoys that are scored.
    """
    given: list[Any] = list(second) if isinstance(second, list | tuple) else [second]
    run, observed = Run(first), [isinstance(each, ObservedBuoys | ObservedField) for each in given]
    if not any(observed):
        if wind is not None or wind_rule is not None:
            raise SettingError("wind and wind_rule are for buoys, not for two runs")
        names = variables.split(",") if isinstance(variables, str) else variables
        return Comparison(run, Run(second), names, time)  # type: ignore[arg-type]
    if not all(observed):
        raise SettingError("a run is compared with one other run or with observations, not with both")
    if variables is not None or time is not None:
        raise SettingError(
            "variables and time are for two runs; observations have a start and an end of their own"
        )
    return Scores(run, given, _case_of(run, {})[1] if wind is None else wind, wind_rule)
