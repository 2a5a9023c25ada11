"""The kernel's C for one model: the physics that is generated from the forms, and the passes around it."""

import math
from collections.abc import Callable
from typing import Protocol

from hummock.solvers.compiler.c_code import Printer, describe
from hummock.solvers.compiler.routines import Evaluation, Routine
from hummock.solvers.compiler.tree import Tree
from hummock.solvers.momentum.forces import Forces
from hummock.solvers.momentum.fused.forces import KernelForces
from hummock.solvers.momentum.fused.stencils import Stencil
from hummock.solvers.problem import Problem

# The parameters that come first, by what a routine can read besides its arguments.
CELL, NODE = "long i, int point", "const vec field[]"
READERS = {"none": [], "cell": [CELL], "node": [NODE], "point": [CELL, NODE]}
HEAD = """/* The physics of one Hummock model, generated from its forms. It reads its data through `p`.
 * docs/architecture.md follows a force from its form to here. */
"""


class StressLaw(Protocol):
    """`sizes` are its macros. `open_water_is_slack` says that the kernel may pass over open water."""

    remarks: list[str]
    sizes: dict[str, int]
    open_water_is_slack: bool

    def routines(self) -> dict[str, list[Routine]]:
        """By what each can read besides its arguments, as in `READERS`."""


class GeneratedPhysics[Law: StressLaw]:
    """Attributes:
    code: the generated C.
    sizes: its macros.
    cell_fields, node_fields: what it reads, in the order of the kernel's arrays of that name.
    numbers: works out the kernel's array of that name.
    """

    def __init__(self, problem: Problem, stencil: Stencil, translate: Callable[[Problem], Law]) -> None:
        self.forces, self.stresses = Forces(problem), translate(problem)
        self.terms = terms = KernelForces(problem, stencil, self.forces)
        routines, law = terms.routines(), self.stresses
        for reads, group in law.routines().items():
            routines[reads] += group
        fields = dict.fromkeys(f for group in routines.values() for each in group for f in each.fields)
        self.cell_fields, self.node_fields = (
            [f for f in fields if f.nodal == nodal] for nodal in (False, True)
        )
        self._node_values = [(f, part) for f in self.node_fields for part in range(f.values.shape[2])]

        slack = law.open_water_is_slack and not (stencil.sides or terms.pointwise or terms.assembled)
        # A slot for each node that a cell reads, and those that jumps.c, sides.c and prepare.c add.
        slots = max(stencil.size + (3 if stencil.sides else 1), 2 + math.ceil(len(terms.moments.values) / 2))
        self.sizes = {
            "NODES": stencil.own,
            "STENCIL": stencil.size,
            "VALENCE": stencil.valence,
            "SLOTS": 1 << (slots - 1).bit_length(),
            "POINTS": stencil.points,
            "CURVED": problem.spaces.scale is not None,
            "JUMPS": stencil.jumps,
            "SIDES": stencil.sides,
            "FORCE_POINTS": terms.pointwise * len(problem.spaces.mass_rule[1]),
            "MOMENTS": len(terms.moments.values),
            "NODE_VALUES": len(self._node_values),
            "NODE_FIXED": len(terms.node_fixed.values),
            "POINT_FIXED": len(terms.point_fixed.values),
            "SLIPS": problem.walls.slips,
            "GROUNDS": problem.physics.grounding,
            "BRAKES": terms.brakes,
            "STIFF": terms.stiff,
            "ASSEMBLES": bool(terms.assembled),
            "SKIPS_OPEN_WATER": slack,
            "SUMS_IMPULSES": terms.sums_impulses,
        } | law.sizes
        printer = Printer("p->numbers[{}]".format, self._read)
        functions = [
            printer(each, ", ".join(["const Patch *p", *READERS[reads]]))
            for reads in READERS
            for each in routines.get(reads, [])
        ]
        macros = "".join(f"#define {name} {value:d}\n" for name, value in self.sizes.items())
        self.code = "\n".join(
            [HEAD, macros, stencil.tables_in_c(), self._legend(), self._read_nodes(), *functions]
        )
        self.numbers = Evaluation(printer.numbers)

    def _read(self, leaf: Tree) -> str:
        source, component = leaf.value
        if source.nodal:
            return f"field[{self._node_values.index(leaf.value)}]"
        _, points, size = source.values.shape
        row = f" + {size} * point" * (points > 1) + f" + {component}" * (component > 0)
        block = f"{points * size} * i" if points * size > 1 else "i"
        return f"AT(p->cell_fields[{self.cell_fields.index(source)}], {block}{row})"

    def _read_nodes(self) -> str:
        lines = []
        for n, (source, part) in enumerate(self._node_values):
            array, size = f"p->node_fields[{self.node_fields.index(source)}]", source.values.shape[2]
            value = (
                f"unpack(fetch({array}, rows, 0)).{'xy'[part]}"
                if size == 2
                else f"pick({array} + {part}, rows, {size})"
            )
            lines.append(f"    field[{n}] = {value}; /* {source.name} */\n")
        return (
            f"INLINE void read_nodes(const Patch *p, const int *rows, vec field[])\n{{\n{''.join(lines)}}}\n"
        )

    def _legend(self) -> str:
        moments = {
            stand_in: f"sum({describe(tree)})" for tree, stand_in in self.terms.moments.stand_ins.items()
        }
        lines = [
            "/* What is fixed in a substep. A sum is over a node's cells, and # is a number of the user's."
        ]
        for place, stored in (("node", self.terms.node_fixed), ("point", self.terms.point_fixed)):
            for tree, stand_in in stored.stand_ins.items():
                text = describe(tree, lambda leaf: moments.get(leaf, leaf.name))
                lines.append(
                    f" *   at a {place}, {stand_in.name} = {text if len(text) < 90 else text[:87] + '...'}"
                )
        return "\n".join([*lines, " */\n"])

    def refresh(self) -> None:
        """Bring up to date the fields that are derived from others."""
        for each in self.cell_fields:
            if each.refresh:
                each.refresh()
