"""The constants of brittle ice. Importing this loads nothing heavy."""

from dataclasses import dataclass

from hummock.errors import SolverError
from hummock.settings.keys import Key, Quantity, Settings, setting
from hummock.settings.solvers import MEVP, Solver
from hummock.settings.spaces import Element
from hummock.settings.values import bounded, flag, positive

ENABLED = Key(flag, "whether the ice is brittle (Bingham-Maxwell), in place of viscous-plastic", False)
# The keys that no law with memory uses.
VISCOUS_PLASTIC = tuple(
    f"physics.{name}"
    for name in (
        "ice_strength",
        "strength_decay",
        "strength_exponent",
        "yield_curve",
        "tensile_strength",
        "ellipse_ratio",
        "plastic_potential_ratio",
        "min_deformation",
        "replacement_pressure",
    )
)


@dataclass(frozen=True, kw_only=True)
class Brittle(Settings):
    """The brittle Bingham-Maxwell law of Ólason et al. (2022), for `Model(rheology=...)`.

    Its arguments are the case keys of `[brittle]`. docs/brittle.md gives the equations and defines the
    symbols.
    """

    young_modulus: Quantity = setting(
        Key(positive("pressure", 1e11), "E0, Young's modulus of sound, compact ice, in Pa", 5.96e8)
    )
    poisson_ratio: Quantity = setting(Key(bounded("number", 0, 0.5), "nu, Poisson's ratio", 1 / 3))
    relaxation_time: Quantity = setting(
        Key(positive("time"), "lambda0, the time in which the stress of sound ice relaxes, in s", 1e7)
    )
    relaxation_exponent: Quantity = setting(
        Key(bounded("number", 1, 10), "alpha: the viscosity goes with this power of 1 - damage", 5.0)
    )
    concentration_decay: Quantity = setting(
        Key(bounded("number", 0, 50), "C in the factor exp(-C (1 - A)), by which loose ice is softer", 20.0)
    )
    ridging_threshold: Quantity = setting(
        Key(bounded("pressure", 0), "P0, the pressure over which compact ice of 1 m ridges, in Pa", 1e4)
    )
    ridging_exponent: Quantity = setting(
        Key(bounded("number", 0, 3), "that threshold goes with this power of the thickness in m", 1.5)
    )
    friction: Quantity = setting(
        Key(bounded("number", 0, 2), "mu, the coefficient of internal friction", 0.7)
    )
    cohesion: Quantity = setting(
        Key(positive("pressure"), "c_lab, the cohesion of a sample of 0.1 m, in Pa", 2e6)
    )
    compressive_strength: Quantity = setting(
        Key(positive("pressure"), "N_lab, the compressive strength of such a sample, in Pa", 1e10)
    )
    healing_time: Quantity = setting(
        Key(positive("time"), "the time in which wholly damaged ice becomes sound", "15 d")
    )


def check_solver(law: str, solver: Solver, element: Element) -> None:
    """Refuse what the `law`, which is one with memory, cannot run with."""
    if not isinstance(solver, MEVP):
        raise SolverError(
            f'{law} takes explicit subcycles of its own, so solver.name = "{solver.name}" '
            f"({type(solver).__name__}) has no meaning for it; leave the solver unset"
        )
    if solver.backend == "petsc":
        raise SolverError(f'{law} runs only in the kernel, and not with solver.backend = "petsc"')
    if not element.linear or element.interior_penalty:
        raise SolverError(f'{law} runs on CR and P1, and not with discretisation.space = "{element.name}"')
