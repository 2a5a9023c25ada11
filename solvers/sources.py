"""The end of a step: sources of ice and tracers, and the bounds that keep the ice possible."""

from collections.abc import Mapping

import numpy as np

from hummock.solvers.state import Unknowns

# Growth on floes thicker than THICKEST_FLOE, or on none, makes new floes of NEW_FLOE instead. In m.
THICKEST_FLOE, NEW_FLOE = 10.0, 0.5


def pair(h: np.ndarray, A: np.ndarray) -> None:
    """Remove area that has no volume, and volume that has no area."""
    empty = (h == 0) | (A == 0)
    np.putmask(h, empty, 0.0)
    np.putmask(A, empty, 0.0)


def finish(state: Unknowns, k: float, sources: Mapping[str, np.ndarray], carriers: Mapping[str, str]) -> None:
    """Add the sources over a step of k seconds, and keep h ≥ 0 and 0 ≤ A ≤ 1.

    `sources` has the rates by the names of the state's functions, and `carriers` has "thickness" or
    "concentration" for each tracer. New ice brings none of any tracer; melting and ridging keep its value.
    """
    h, A = state.thickness.x.array, state.concentration.x.array
    for f in state.tracers.values():
        if f.name in sources:
            f.x.array[:] += k * sources[f.name]
    if "thickness" in sources or "concentration" in sources:
        before = {"thickness": h.clip(0), "concentration": A.clip(0, 1)}
        _grow(h, A, k * sources.get("thickness", 0.0), k * sources.get("concentration", 0.0))
        for name, f in state.tracers.items():
            old, new = before[carriers[name]], getattr(state, carriers[name]).x.array
            f.x.array[:] *= np.divide(old, new, out=np.ones_like(old), where=new > old)
    else:
        np.maximum(h, 0.0, out=h)
        np.clip(A, 0.0, 1.0, out=A)
    for f in state.tracers.values():
        np.putmask(f.x.array, h == 0, 0.0)


def _grow(h: np.ndarray, A: np.ndarray, volume: np.ndarray | float, area: np.ndarray | float) -> None:
    np.maximum(A + area, 0.0, out=A)
    # Floes that have lost all their area take their volume with them.
    np.putmask(h, A == 0, 0.0)
    np.maximum(h + volume, 0.0, out=h)
    A += np.where(h > THICKEST_FLOE * A, np.maximum(volume, 0.0) / NEW_FLOE, 0.0)
    np.minimum(A, 1.0, out=A)
    pair(h, A)
