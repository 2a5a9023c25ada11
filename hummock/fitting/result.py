"""What a fit has found."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hummock.fitting.unknowns import Unknowns

# Correlations from this size on are worth a remark.
CORRELATED = 0.7
# So is an uncertainty that is still this share of the prior's.
LOOSE = 0.7


def described(unknowns: Unknowns, best: np.ndarray, covariance: np.ndarray) -> dict[str, dict[str, Any]]:
    """The `constants` of a `FitResult`."""
    sizes, found = np.sqrt(np.diag(covariance)), {}
    correlations = covariance / np.outer(sizes, sizes)
    for n, (name, constant) in enumerate(unknowns.constants.items()):
        found[name] = {
            "first": constant.first,
            "value": float(constant.value(best[n])),
            "uncertainty": float(constant.slope(best[n]) * sizes[n]),
            "share_of_prior": float(sizes[n]),
            "at_bound": any(math.isclose(best[n], bound, abs_tol=1e-6) for bound in constant.bounds),
            "field": name in unknowns.fields,
            "correlations": {
                other: float(value)
                for other, value in zip(unknowns.constants, correlations[n], strict=True)
                if other != name
            },
        }
    return found


def _remarks(entry: dict[str, Any]) -> str:
    remarks = ["the mean of a field"] * entry["field"] + ["at its bound"] * entry["at_bound"]
    remarks += ["hardly fixed by the observations"] * (entry["share_of_prior"] > LOOSE)
    tied = [
        f"{other} ({value:+.2f})" for other, value in entry["correlations"].items() if abs(value) > CORRELATED
    ]
    return "; ".join(remarks + [f"correlated with {', '.join(tied)}"] * bool(tied))


@dataclass(frozen=True)
class FitResult:
    """It prints as two tables, and fit.json holds the same.

    Attributes:
        case: The fitted case's file.
        constants: For each, its `first` guess, its fitted `value`, the `uncertainty` of that as a standard
            deviation and as a `share_of_prior`, its `correlations` with the others, and whether it is
            `at_bound` or the mean of a `field`.
        misfits: Under "fitted" and "held_out", for each kind of observation: its `period`, and its rms error
            at the `first` guess and as `fitted`. For buoys there is also that of the `wind_rule`.
        gradients: How many were taken.
        converged: Whether the fit ended before fit.gradients stopped it.
        remarks: Lines about the wind rule, and about observations that were not held out.
    """

    case: Path
    constants: dict[str, dict[str, Any]]
    misfits: dict[str, dict[str, dict[str, Any]]]
    gradients: int
    converged: bool
    remarks: list[str]

    def __repr__(self) -> str:
        ending = "converged" if self.converged else "stopped by fit.gradients before it had converged,"
        lines = [
            f"the fit {ending} after {self.gradients} gradients",
            f"{'':24}{'first':>11}{'fitted':>11}{'±':>10}",
        ]
        for name, entry in self.constants.items():
            numbers = f"{entry['first']:11.4g}{entry['value']:11.4g}{entry['uncertainty']:10.2g}"
            lines.append(f"{name:24}{numbers}  {_remarks(entry)}".rstrip())
        lines.append(f"{'rms error':24}{'first':>11}{'fitted':>11}{'wind rule':>10}")
        for part, kinds in self.misfits.items():
            for name, entry in kinds.items():
                rule = f"{entry['wind_rule']:.4g}" if "wind_rule" in entry else ""
                label = f"{name}, {part.replace('_', ' ')}"
                lines.append(
                    f"{label:24}{entry['first']:11.4g}{entry['fitted']:11.4g}{rule:>10}  {entry['period']}"
                )
        return "\n".join([*lines, *self.remarks])
