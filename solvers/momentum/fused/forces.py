"""The routines for the forces in the kernel, with all that is fixed in a substep taken out of the subcycles.

A term whose cell values are factors, as in ρh f e_r × v, is worked out at the nodes. Each of those factors
times the cell's area is a "moment", which is summed over a node's cells once in a substep. Any other term is
worked out at the points of each cell, as all are on P2.
"""

import contextlib
from collections.abc import Callable, Iterable, Sequence

from hummock.forms import momentum
from hummock.solvers.compiler.algebra import InseparableError, collect, factorise, replace_fixed, separate
from hummock.solvers.compiler.routines import Routine, Trees
from hummock.solvers.compiler.tree import (
    ONE,
    ZERO,
    Field,
    Tree,
    Varies,
    apply,
    argument,
    field,
    literal,
    total,
)
from hummock.solvers.momentum.forces import Forces, Role, Term, V, slopes
from hummock.solvers.momentum.fused.stencils import Stencil
from hummock.solvers.problem import Problem

type Vector = Sequence[Tree]


class Stored:
    """Values that one routine works out and others read, as an array of this name."""

    def __init__(self, name: str) -> None:
        self._name, self.stand_ins = name, dict[Tree, Tree]()

    def __call__(self, tree: Tree) -> Tree:
        if tree not in self.stand_ins:
            self.stand_ins[tree] = argument(f"{self._name}[{len(self.stand_ins)}]", Varies.NODE)
        return self.stand_ins[tree]

    def take_from(self, results: dict[str, Trees]) -> dict[str, Trees]:
        """The results, with what is fixed in them stored."""

        def replace(tree: Tree) -> Tree:
            return replace_fixed(collect(tree), self)

        return {k: replace(v) if isinstance(v, Tree) else list(map(replace, v)) for k, v in results.items()}

    @property
    def values(self) -> list[Tree]:
        return list(self.stand_ins)

    @property
    def array(self) -> list[Tree]:
        return list(self.stand_ins.values())


def _sum(vectors: Iterable[Vector]) -> list[Tree]:
    return [total(parts) for parts in zip([ZERO, ZERO], *vectors, strict=True)]


def _stiffness(force: Vector) -> Tree:
    """The larger sum of a row of the force's derivative."""
    sizes = [ZERO if slope is ZERO else apply("abs", collect(slope)) for slope in slopes(force)]
    x, y = sizes[0] + sizes[1], sizes[2] + sizes[3]
    return x if x is y else apply("max", x, y)


class KernelForces:
    """Sorts the terms by where they are worked out.

    Attributes:
        assembled: the terms that cannot be generated.
        pointwise: whether any is worked out at the points of the cells.
        stiff: whether any needs a bound on its stiffness.
        brakes: whether adaptive subcycles solve for the grounding.
    """

    def __init__(self, problem: Problem, stencil: Stencil, forces: Forces) -> None:
        self._problem, self._forces = problem, forces
        spaces, ice, v = problem.spaces, problem.ice, problem.state.velocity
        self.moments, self.node_fixed, self.point_fixed = Stored("moment"), Stored("fixed"), Stored("fixed")
        self._area = field(Field("area", problem.cells.area[:, None, None], nodal=False))
        self._share = (
            literal(1 / 3)
            if spaces.linear
            else field(Field("share", stencil.node_shares()[:, None, None], True))
        )
        self._metric, self._implicit = forces.translate([spaces.cell_area, forces.implicit])
        self.assembled = [term for term in forces.terms if term.obstacle]
        nodal, pointwise = self._place([term for term in forces.terms if not term.obstacle])
        self.brakes = bool(forces.brake) and any(role is Role.GROUNDING for role, _ in nodal)
        self.pointwise = bool(pointwise)

        grounding = ice.basal_strength if ice.physics.grounding else 0.0
        densities = [ice.mass, momentum.drift_damping(ice), momentum.drag_friction(v, ice), grounding]
        mass, drift, friction, grounded, basal_friction, *ocean = forces.translate(
            [*densities, momentum.basal_friction(grounding, v), *ice.ocean]
        )
        braked = Role.GROUNDING if self.brakes else None
        at_node = self.node_fixed.take_from(
            {
                "force": _sum(force for role, force in nodal if role is not braked),
                "basal_force": _sum(force for role, force in nodal if role is braked),
                "mass": self._lumped(mass),
                "friction": self._lumped(friction),
                "basal_friction": self._lumped(basal_friction),
                "grounded": self._lumped(grounded),
                "stiffness": _stiffness(_sum(force for role, force in nodal if role is Role.OTHER)),
                "area": ZERO if spaces.linear else self._lumped(ONE),
            }
        )
        drifting = self.node_fixed.take_from({"ocean": ocean})
        at_point = self.point_fixed.take_from(
            {
                "force": _sum(force for _, force in pointwise),
                "stiffness": _stiffness(_sum(force for role, force in pointwise if role is Role.OTHER)),
                "friction": ZERO if spaces.linear else friction + basal_friction,
            }
        )
        self.stiff = bool(self.assembled) or not at_node["stiffness"] is at_point["stiffness"] is ZERO
        self._surface = self._surface_forces() if stencil.jumps and not problem.elastic else {}
        self._stepping = self._for_real_time(nodal, stencil.jumps) if problem.elastic else {}
        if problem.inertia_factor is not None:
            (mass,) = forces.translate([ice.mass * problem.inertia_factor])
        self._results = (
            at_node,
            drifting,
            at_point,
            {"mass": self._lumped(mass), "drift": self._lumped(drift)},
        )

    def _lumped(self, density: Tree, stored: Callable[[Tree], Tree] = lambda moment: moment) -> Tree:
        """Its integral with a node's basis function, by the nodal rule."""
        terms = []
        for of_cell, rest in separate(density).items():
            scale, moment = factorise(self._area * of_cell)
            terms.append(scale * stored(self.moments(moment)) * self._share * rest)
        return total(terms)

    def _place(self, terms: list[Term]) -> tuple[list[tuple[Role, Vector]], ...]:
        """The forces at the nodes, and those at the points, each with its role."""
        nodal: list[tuple[Role, Vector]] = []
        pointwise: list[tuple[Role, Vector]] = []
        for term in terms:
            # Subcycles that are always of real time have the inertia in their own step.
            inertia = ZERO if self._problem.elastic else self._implicit
            switch = inertia if term.role is Role.INERTIA else ONE
            density = [switch * part / self._metric for part in term.force]
            with contextlib.suppress(InseparableError):
                if self._problem.spaces.linear and list(map(separate, density)):
                    nodal.append((term.role, list(map(self._lumped, density))))
                    continue
            pointwise.append((term.role, [self._area * part for part in density]))
        return nodal, pointwise

    def _surface_forces(self) -> dict[str, Trees]:
        """They are needed once in a substep, so only their moments are stored."""
        ice, v = self._problem.ice, self._problem.state.velocity
        stresses = self._forces.translate([*momentum.air_stress(ice), *momentum.water_stress(v, ice, v)])
        try:
            forces = [self._lumped(part, self.node_fixed) for part in stresses]
        except InseparableError:
            return {}
        return {"air": forces[:2], "water": forces[2:]}

    def _for_real_time(self, nodal: list[tuple[Role, Vector]], on_edges: bool) -> dict[str, Trees]:
        """What the subcycles of a law with memory need besides the force."""
        ice, v = self._problem.ice, self._problem.state.velocity
        skews = ((xy - yx) / 2 for _, xy, yx, _ in (slopes(force) for _, force in nodal))
        turning = total(skew for skew in skews if not skew.varies & Varies.ITERATE)
        water = [ZERO, ZERO]
        with contextlib.suppress(InseparableError):
            if on_edges:
                water = list(map(self._lumped, self._forces.translate(momentum.water_stress(v, ice, v))))
        return self.node_fixed.take_from({"turning": turning, "water": water})

    @property
    def sums_impulses(self) -> bool:
        return bool(self._surface) or self._stepping.get("water", [ZERO, ZERO]) != [ZERO, ZERO]

    def routines(self) -> dict[str, list[Routine]]:
        """By what each can read besides its arguments: the fields of a "cell", of a "node", or "none"."""
        at_node, drifting, at_point, paces = self._results
        given = {"fixed": self.node_fixed.array, "v": V}
        force = at_node["force"]
        assert not isinstance(force, Tree)
        found = {
            "cell": [
                Routine(
                    "cell_moments", "A cell's factors in the forces.", {}, {"moment": self.moments.values}
                )
            ],
            "node": [
                Routine(
                    "fix_node",
                    "What is fixed at a node in a substep, from the sums of its cells' moments.",
                    {"moment": self.moments.array},
                    {"fixed": self.node_fixed.values} | paces,
                )
            ],
            "none": [
                Routine(
                    "node_forces", "momentum.body_terms and the user's terms, at a node.", given, at_node
                ),
                Routine(
                    "node_slopes",
                    "The derivative of that force.",
                    given,
                    {"slope": slopes(force)} | drifting,
                ),
            ],
        }
        if self.brakes and self._forces.brake:
            found["none"].append(self._forces.brake)
        if self._surface:
            found["node"].append(
                Routine("surface_forces", "The air's and the water's drag.", given, self._surface)
            )
        if self._stepping:
            purpose = "The slope of the forces that turn the ice, such as Coriolis, and the water's drag."
            found["none"].append(Routine("node_turning", purpose, given, self._stepping))
        if self.pointwise:
            results, given = {"fixed": self.point_fixed.values}, {"fixed": self.point_fixed.array, "v": V}
            found["point"] = [
                Routine("fix_point", "What is fixed at a point of a cell in a substep.", {}, results)
            ]
            found["none"].append(
                Routine("point_forces", "The terms at such a point, times the cell's area.", given, at_point)
            )
        return found
