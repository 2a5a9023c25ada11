"""CF's cell_methods: how a variable's values stand for their cells in space and time."""

import re
from collections.abc import Collection

from hummock.conventions.datasets import Variable


def cell_methods(variable: Variable) -> list[tuple[list[str], str, str]]:
    """Each entry as its axes, its method, and the words that follow."""
    text = re.sub(r"\([^)]*\)?", " ", variable.attribute("cell_methods").lower())
    entries = re.findall(r"((?:\w+\s*:\s*)+)(\w+)((?:\s+\w+\b(?!\s*:))*)", text)
    return [
        (names.replace(":", " ").split(), method, " ".join(rest.split())) for names, method, rest in entries
    ]


def statistic(variable: Variable) -> str:
    """The method that makes it other than the quantity itself, such as "maximum", if there is one."""
    others = r"max|min|var|standard_dev|range|root_mean|sum_of|probability|percentile"
    return next((method for _, method, _ in cell_methods(variable) if re.match(others, method)), "")


def in_time(variable: Variable, axes: Collection[str]) -> str:
    """The last method along these axes or "time". A climatology's mean over the years does not count."""
    methods = [
        method
        for names, method, rest in cell_methods(variable)
        if "over years" not in rest and any("time" in n or n in ("t", *map(str.lower, axes)) for n in names)
    ]
    return {"average": "mean", "instantaneous": "point"}.get(methods[-1], methods[-1]) if methods else ""
