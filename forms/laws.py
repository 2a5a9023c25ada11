"""Choosing the stress law."""

from collections.abc import Callable
from functools import partial

from hummock.errors import SettingError
from hummock.forms.ellipse import Ellipse
from hummock.forms.memory import LawWithMemory, WithoutViscosities
from hummock.forms.rheology import Law, OwnRheology, Rheology
from hummock.forms.truncated_ellipse import TruncatedEllipse
from hummock.settings.physics import Physics


def rheology_for(physics: Physics, law: Law | LawWithMemory | None) -> Callable[[Physics], Rheology]:
    """What makes the rheology from the parameters, whether those are numbers or UFL constants."""
    if isinstance(law, LawWithMemory):
        return WithoutViscosities
    if physics.yield_curve == "ellipse":
        return partial(OwnRheology, law) if law else Ellipse
    chosen = f'physics.yield_curve = "{physics.yield_curve}"'
    if law:
        raise SettingError(f"{chosen} and `rheology` each choose the stress law; give only one of them")
    if physics.tensile_strength:
        raise SettingError(
            f"{chosen} holds no tension, so physics.tensile_strength must be 0, "
            f"not {physics.tensile_strength:g}"
        )
    return TruncatedEllipse
