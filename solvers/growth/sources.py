"""The end of a step: sources of ice and tracers, and the bounds that keep the ice possible."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from hummock.solvers.state import Unknowns

# Growth on floes thicker than THICKEST_FLOE, or on none, makes new floes of NEW_FLOE instead. In m.
THICKEST_FLOE, NEW_FLOE = 10.0, 0.5
# A cell with less than this concentration, or this many metres of ice, is open water as far as snow goes.
ICE_EDGE, THINNEST_COVER = 0.15, 0.01


def pair(h: np.ndarray, A: np.ndarray) -> None:
    """Remove area that has no volume, and volume that has no area."""
    empty = (h == 0) | (A == 0)
    np.putmask(h, empty, 0.0)
    np.putmask(A, empty, 0.0)


def clear_open_water(snow: np.ndarray, h: np.ndarray, A: np.ndarray, snow_limit: float) -> None:
    """Leave no more snow on open water than its traces of ice can float, since the rest would freeze.

    A metre of ice floats `snow_limit` metres of snow.
    """
    # The margin spares snow that flooding has left at the waterline, to round-off.
    sinks = ((A < ICE_EDGE) | (h < THINNEST_COVER)) & (snow > 1.000001 * snow_limit * h)
    np.putmask(snow, sinks, snow_limit * h)


@contextmanager
def diluting(state: Unknowns, carriers: Mapping[str, str]) -> Iterator[None]:
    """Around growth and melt: new ice brings none of any tracer, and melting keeps its value."""
    before = {carrier: getattr(state, carrier).x.array.copy() for carrier in set(carriers.values())}
    yield
    for name, f in state.carried.items():
        old, new = before[carriers[name]], getattr(state, carriers[name]).x.array
        f.x.array[:] *= np.divide(old, new, out=np.ones_like(old), where=new > old)
        np.putmask(f.x.array, state.thickness.x.array == 0, 0.0)


def bound(state: Unknowns) -> None:
    """Keep h ≥ 0 and 0 ≤ A ≤ 1. Ridging keeps the value of each tracer."""
    for f in state.volumes():
        # Looking is several times faster than writing.
        if (values := state.arrays[f.name]).min(initial=0.0) < 0:
            np.maximum(values, 0.0, out=values)
    A = state.arrays["concentration"]
    A.clip(0.0, 1.0, out=A)


def finish(
    state: Unknowns,
    k: float,
    sources: Mapping[str, np.ndarray],
    carriers: Mapping[str, str],
    snow_limit: float = 0.0,
) -> None:
    """Add the sources over a step of k seconds, and keep the bounds.

    `sources` has the rates by the names of the state's functions, and `carriers` has "thickness" or
    "concentration" for each tracer. A metre of ice floats `snow_limit` metres of snow.
    """
    h, A = state.arrays["thickness"], state.arrays["concentration"]
    for f in state.tracers.values():
        if f.name in sources:
            f.x.array[:] += k * sources[f.name]
    if "thickness" in sources or "concentration" in sources:
        # What is over full cover can make up for a loss of area, before it is ridged.
        area, volume = A.copy(), h.copy()
        bound(state)
        with diluting(state, carriers):
            A[:] = area
            _grow(h, A, k * sources.get("thickness", 0.0), k * sources.get("concentration", 0.0))
        if state.snow is not None:
            # Snow that the remaining ice cannot float goes too, or it would replace the ice that was removed.
            snow = state.arrays["snow"]
            np.minimum(snow, snow_limit * h, out=snow, where=h < volume)
            np.putmask(snow, area + k * sources.get("concentration", 0.0) <= 0, 0.0)
    bound(state)
    for f in state.carried.values():
        np.putmask(f.x.array, h == 0, 0.0)


def _grow(h: np.ndarray, A: np.ndarray, volume: np.ndarray | float, area: np.ndarray | float) -> None:
    np.maximum(A + area, 0.0, out=A)
    # Floes that have lost all their area take their volume with them.
    np.putmask(h, A == 0, 0.0)
    np.maximum(h + volume, 0.0, out=h)
    A += np.where(h > THICKEST_FLOE * A, np.maximum(volume, 0.0) / NEW_FLOE, 0.0)
    np.minimum(A, 1.0, out=A)
    pair(h, A)
