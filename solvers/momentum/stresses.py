"""The stress law and the tractions on edges, translated from the forms for both back ends."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import ufl

from hummock.errors import ConvergenceWarning
from hummock.forms import interior_penalty, penalty
from hummock.forms.parameters import TINY
from hummock.forms.pointwise import Value
from hummock.forms.rheology import OwnRheology, Rheology
from hummock.solvers.compiler.algebra import vanishes_with
from hummock.solvers.compiler.routines import SAMPLES, Routine, flatten, routine, samples
from hummock.solvers.compiler.tree import Field
from hummock.solvers.problem import Problem
from hummock.support.parallel import warn

type Results = Mapping[str, Value]
# A stress under this, in N/m, is only that of the floors which keep 0/0 out of a law.
NO_STRESS = 1e-50


class Stresses:
    """Each routine has the name of its member.

    Attributes:
        open_water_is_slack: whether the law has no stress where P = 0. It is then made exactly 0 there.
        remarks: for the user.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._law, self._gamma = problem, problem.ice.rheology, problem.ice.penalty
        self._masked = self._generic = False
        self.remarks: list[str] = []
        self.sizes: dict[str, int] = {}
        self.stress_law = self._stress_law()
        strain = samples(1, 1e-13, 1e-3, seed=0) * samples(3, 0.01, 1, seed=1, signed=True)
        *stress, _, zeta, _ = abs(self.stress_law(SAMPLES, strain, 0.0, read=_sample))
        if zeta.max() > NO_STRESS:
            message = (
                "the stress law has a viscosity where P = 0, so subcycles cannot converge beside open water"
            )
            warn(problem.comm, message, ConvergenceWarning)
        self.open_water_is_slack = bool(np.max(stress) < NO_STRESS) and self._pressure_needs_strength()
        self._masked = self.open_water_is_slack and bool(np.any([*stress, zeta]))
        self.update_stress = self._update()
        if type(self._law).update is not Rheology.update and not self._keeps_the_law(strain):
            self._generic = True
            self.update_stress = self._update()
            self.remarks.append(
                f"{type(self._law).__name__}.update does not lead to the stress of its viscosities, "
                "so the subcycles take the slower update that follows from those"
            )
        if self._masked or self._generic:
            self.stress_law = self._stress_law()

    def routines(self) -> dict[str, list[Routine]]:
        """Those that the kernel calls."""
        in_cells = [self.stress_law, self.update_stress, self.deformation]
        return {"cell": in_cells, "none": [self.stress_size, *self.edges.values()]}

    @property
    def returns(self) -> bool:
        """Whether an adaptive subcycle takes the stress back to the yield curve, rather than relaxing it."""
        return type(self._law).update is not Rheology.update and not self._generic

    def _plastic_rate(self, strain: Value, P: Value) -> Value:
        return (Rheology if self._generic else type(self._law)).plastic_rate(self._law, strain, P)

    def _routine(self, name: str, purpose: str, function: Callable[..., Results], **sizes: int) -> Routine:
        translator, points = self._problem.translator, self._problem.spaces.stress_rule[0]
        return routine(
            translator, name, purpose, function, sizes, points, own=isinstance(self._law, OwnRheology)
        )

    def _on_ice(self, P: Value, value: Value) -> Value:
        return ufl.conditional(ufl.gt(P, 0), value, 0.0) if self._masked else value

    def _stress_law(self) -> Routine:
        def law(strain: Value, P: Value) -> Results:
            found = self._law.viscosities(strain, P)
            return {
                "stress": [self._on_ice(P, part) for part in found.stress(strain)],
                "delta": self._plastic_rate(strain, P),
                "zeta": self._on_ice(P, found.bulk),
                "half_width": self._law.span * P,
            }

        return self._routine("stress_law", "Rheology.viscosities, and their stress.", law, strain=3, P=0)

    def _update(self) -> Routine:
        def results(old: Value, strain: Value, P: Value, modulus: Value, last_delta: Value) -> Results:
            kind = Rheology if self._generic else type(self._law)
            stress, delta, zeta = kind.update(self._law, old, strain, P, modulus, last_delta)
            delta = self._plastic_rate(strain, P) if self._generic else delta
            return {
                "stress": [self._on_ice(P, part) for part in stress],
                "delta": delta,
                "zeta": self._on_ice(P, zeta),
            }

        sizes = {"old": 3, "strain": 3, "P": 0, "modulus": 0, "last_delta": 0}
        return self._routine("update_stress", "Rheology.update: an adaptive subcycle.", results, **sizes)

    def _pressure_needs_strength(self) -> bool:
        """No sample could show that, since a law's own data may change. The viscosities are capped by P."""

        def pressure(strain: Value, P: Value) -> Results:
            return {"p": self._law.viscosities(strain, P).pressure}

        found = self._routine("pressure", "", pressure, strain=3, P=0)
        return vanishes_with(flatten(found.results)[0], flatten(found.arguments)[-1], NO_STRESS)

    def _keeps_the_law(self, strain: np.ndarray) -> bool:
        """Whether the law's stress is a fixed point of the update, which is written apart from it."""
        (P,) = samples(1, 1e-3, 1e7, seed=2)
        *stress, delta, zeta, _ = self.stress_law(SAMPLES, strain, P, read=_sample)
        after = self.update_stress(SAMPLES, stress, strain, P, zeta, delta, read=_sample)
        return bool((abs(after[:3] - stress) < 1e-8 * P).all())

    @cached_property
    def deformation(self) -> Routine:
        law = self._law
        return self._routine(
            "deformation", "Rheology.deformation.", lambda e: {"delta": law.deformation(e)}, strain=3
        )

    @cached_property
    def stress_size(self) -> Routine:
        def size(stress: Value) -> Results:
            return {"size": ufl.sqrt(self._law.size_squared(stress)), "rest": self._law.rest}

        return self._routine("stress_size", "From Rheology.size_squared and Rheology.rest.", size, stress=3)

    @cached_property
    def edges(self) -> dict[str, Routine]:
        """Those of the space's terms on edges, by name."""
        element = self._problem.spaces.element
        found = self._jumps() if element.jump_penalty else self._sides() if element.interior_penalty else []
        return {each.name: replace(each, purpose=f"From forms/{each.purpose}.py.") for each in found}

    def _jumps(self) -> list[Routine]:
        def traction(zetas: Value, slope: Value) -> Results:
            return {"q": penalty.jump_traction(zetas, self._gamma, slope)}

        def update(old: Value, zetas: Value, slope: Value, modulus: Value) -> Results:
            return {"q": penalty.update_traction(old, zetas, self._gamma, slope, modulus)}

        return [
            self._routine("jump_traction", "penalty", traction, zetas=2, slope=2),
            self._routine("update_traction", "penalty", update, old=2, zetas=2, slope=2, modulus=0),
        ]

    def _sides(self) -> list[Routine]:
        law = self._law

        def traction(jump: Value, rate_squared: Value, P: Value, zeta: Value) -> Results:
            viscosity = interior_penalty.side_viscosity(law, zeta, P, rate_squared * ufl.dot(jump, jump))
            return {"q": [viscosity * part for part in jump]}

        def update(old: Value, jump: Value, rate_squared: Value, P: Value, *rest: Value) -> Results:
            q, delta = interior_penalty.update_traction(old, jump, rate_squared, law.span * P, *rest)
            return {"q": q, "side_delta": delta}

        def stiffness(across: Value) -> Results:
            return {"stiffness": interior_penalty.side_stiffness(self._gamma, across)}

        def unit_stress(strain: Value) -> Results:
            return {"stress": law.elastic_stress(strain, 1.0)}

        sizes = {"jump": 2, "rate_squared": 0, "P": 0}
        return [
            self._routine("jump_traction", "interior_penalty", traction, **sizes, zeta=0),
            self._routine(
                "update_traction", "interior_penalty", update, old=2, **sizes, modulus=0, delta=0, guess=0
            ),
            self._routine("side_penalty", "interior_penalty", stiffness, across=0),
            self._routine("unit_stress", "rheology", unit_stress, strain=3),
        ]


def _sample(field: Field, component: int) -> np.ndarray:
    return samples(1, 0.5, 1.5, seed=component + 3)[0]


def limited_modulus(problem: Problem, modulus: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """On DG1 a weak cell's stress acts on a strong neighbour in full, however light that is."""
    P = problem.strength
    borne = modulus[neighbours] * (1 + (P[:, None] + TINY**0.5) / (P[neighbours] + TINY))
    return np.minimum(modulus, np.where(neighbours < 0, np.inf, borne).min(axis=1))
