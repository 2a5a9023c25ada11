"""The misfit for each kind of observation."""

from hummock.observations.buoys import BuoyMisfit
from hummock.observations.fields import FieldMisfit
from hummock.observations.sea import Sea
from hummock.settings.observations import Observations, ObservedBuoys
from hummock.support.parallel import warn


def misfit_to(observations: Observations, sea: Sea, first: float, last: float) -> BuoyMisfit | FieldMisfit:
    """For a run between these model times. It warns of whatever is doubtful in the files. Collective."""
    misfit = (
        BuoyMisfit(observations, sea, first, last)
        if isinstance(observations, ObservedBuoys)
        else FieldMisfit(observations, sea, first, last)
    )
    for doubt in misfit.notes.doubts:
        warn(sea.comm, f"{misfit.key}: {doubt}")
    return misfit
