"""A gradient, as its user gets it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from hummock.errors import SettingError
from hummock.output.snapshot import Snapshots


class Gradient(Mapping[str, Any]):
    """The derivatives of a cost, each under its control's name: `gradient["wind"]` or `gradient.wind`.

    That by a constant is a number. That by a field has the derivative by its value at each of its `points`,
    as an array, or as two rows along the map's x and y for a vector. All ranks have the whole of it.

    Attributes:
        value: The cost.
        points: By the name of each field, the (2, n) places of its values. Faces, and the edges of CR, come
            in the order of fields.nc.
        approximations: A line for each way in which it is not the exact derivative of the run.
    """

    def __init__(
        self,
        value: float,
        derivatives: Mapping[str, Any],
        points: Mapping[str, np.ndarray],
        approximations: list[str],
    ) -> None:
        self._derivatives = dict(derivatives)
        self.value, self.points, self.approximations = value, dict(points), approximations

    def __getitem__(self, name: str) -> Any:
        return self._derivatives[name]

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_derivatives", ()):
            return self._derivatives[name]
        raise AttributeError(f"the gradient has no {name}; it has a derivative only by each of its controls")

    def __iter__(self) -> Iterator[str]:
        return iter(self._derivatives)

    def __len__(self) -> int:
        return len(self._derivatives)

    def __repr__(self) -> str:
        lines = [f"cost: {self.value:.6g}"]
        for name, slope in self.items():
            count = f"values at {np.shape(slope)[-1]} points" if name in self.points else f"{slope:.6g}"
            lines.append(f"by {name}: {count}")
        return "\n".join([*lines, *(f"approximate: {line}" for line in self.approximations)])

    def along(self, name: str, change: ArrayLike | Callable[[np.ndarray], Any]) -> float:
        """The change of the cost, to first order, if this is added to a control.

        Args:
            name: The control.
            change: A number, a pair for a vector, a function of x, or an array like the derivative.
        """
        if name not in self:
            raise SettingError(f"the gradient has no {name}; its controls are {', '.join(self)}")
        slope: Any = self[name]
        if callable(change) and name not in self.points:
            raise SettingError(
                f"{name} is a constant, so its change must be a number; give the model a field"
            )
        given: Any = change(self.points[name]) if callable(change) else change
        pairs = zip(slope, given, strict=True) if np.ndim(slope) == 2 else [(slope, given)]
        return float(sum(np.sum(part * np.asarray(step, float)) for part, step in pairs))


def whole(
    snapshots: Snapshots, f: fem.Function, x: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points and the values of a derivative by f, on every rank, from those of the local nodes."""
    spaces, comm = snapshots.problem.spaces, snapshots.comm
    rows = np.column_stack([*x, values.reshape(x.shape[1], f.function_space.dofmap.index_map_bs)])
    if f.function_space is spaces.cell:
        rows = comm.bcast(snapshots.faces.gather(rows))
    elif spaces.element.jump_penalty:
        rows = comm.bcast(snapshots.edges.gather(rows[snapshots.local.edge_nodes]))
    else:
        # DG1 has two nodes at each point, which an input cannot tell apart.
        rows = np.concatenate(comm.allgather(rows[: spaces.nodal.dofmap.index_map.size_local]))
        points, which = np.unique(rows[:, :2], axis=0, return_inverse=True)
        rows = np.column_stack([points, *(np.bincount(which.ravel(), column) for column in rows.T[2:])])
    columns = np.ascontiguousarray(rows.T)
    return columns[:2], columns[2] if len(columns) == 3 else columns[2:]
