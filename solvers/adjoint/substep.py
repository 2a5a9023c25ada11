"""One substep, from bottom to top."""

from collections.abc import Callable, Sequence

import numpy as np
from dolfinx import fem

from hummock.forms import pointwise
from hummock.forms.pointwise import Value
from hummock.solvers.adjoint.derivatives import Derivatives, data_in, leaves_of
from hummock.solvers.adjoint.direct import DirectAdjoint
from hummock.solvers.adjoint.equation import Equation
from hummock.solvers.adjoint.growth import GrowthAdjoint
from hummock.solvers.adjoint.pointwise import PointwiseEquation
from hummock.solvers.adjoint.second_order import SecondOrderAdjoint
from hummock.solvers.adjoint.strength import GroundingAdjoint, StrengthAdjoint
from hummock.solvers.adjoint.subcycled import SubcycledAdjoint
from hummock.solvers.adjoint.transport import ImplicitAdjoint, TransportAdjoint, UpwindAdjoint
from hummock.solvers.compiler.library import Library
from hummock.solvers.compiler.routines import flatten
from hummock.solvers.compiler.tree import Tree, walk
from hummock.solvers.growth.thermodynamics import ColumnPhysics
from hummock.solvers.momentum.fused.backend import FusedBackend
from hummock.solvers.transport.choosing import Advection
from hummock.solvers.transport.matrix import MatrixTransport
from hummock.solvers.transport.second_order import SecondOrderTransport


class SubstepAdjoint:
    """Takes the `derivatives` by the state from a substep's end to its start, and adds to the `controls`'.

    Args:
        kernel: The forward one, to solve by transposed subcycles where the forms allow.
        from_inflow: Hands the derivatives by the ice beyond the open sides to the cells that it came from.

    Attributes:
        used: the Functions and Constants that the momentum equation and the strength depend on.
        data: every array that `pull_back` needs to be as it was at the end of the substep.
    """

    def __init__(
        self,
        equation: Equation,
        controls: Sequence[Value],
        transport: Advection | None,
        columns: ColumnPhysics | None,
        kernel: FusedBackend | None,
        from_inflow: Callable[[dict[str, np.ndarray], dict[str, np.ndarray]], None],
    ) -> None:
        self._problem = problem = equation.problem
        self._from_inflow = from_inflow
        state, ice, library = problem.state, problem.ice, Library(problem.comm)
        self.derivatives = derivatives = Derivatives()
        self._fields = [state.concentration, *state.volumes(), *state.water()]
        derivatives.want(state.thickness, ice.thickness)
        derivatives.want(state.concentration, ice.concentration)
        for data in (
            *self._fields,
            state.velocity,
            ice.previous_velocity,
            ice.strength,
            ice.basal_stress,
            *controls,
        ):
            derivatives.want(data)
        # The derivative by the velocity before the last, from which BDF2 starts too.
        self._earlier = np.zeros_like(derivatives[state.velocity])

        (law,) = flatten(problem.strength_law.results)
        if ice.physics.strength_exponent in derivatives and not problem.own_strength:
            (law,) = problem.translator(
                [pointwise.ice_strength(state.thickness, state.concentration, ice.physics)]
            )
        self._strength = StrengthAdjoint(equation, law, derivatives, library)
        self._grounding = None if problem.depth is None else GroundingAdjoint(problem, derivatives, library)
        self._growth = GrowthAdjoint(problem, columns, derivatives)
        self.transport = self._transport_for(transport, library)
        self.momentum: DirectAdjoint | SubcycledAdjoint
        trees = PointwiseEquation(equation) if kernel else None
        if (
            kernel
            and trees
            and not any(data in derivatives for each in trees.derived for data in each.sources)
        ):
            self.momentum = SubcycledAdjoint(equation, trees, derivatives, kernel)
        else:
            self.momentum = DirectAdjoint(equation, derivatives)

        leaves = set(walk([law]))
        self.used = data_in(equation.residual) + [
            each
            for each in controls
            if each is not state.velocity and leaves.intersection(leaves_of(each, problem.translator))
        ]
        self.data = self._data(equation, leaves, columns)

    def _data(self, equation: Equation, law: set[Tree], columns: ColumnPhysics | None) -> list[np.ndarray]:
        """`law` has the parts of the strength's."""
        problem, state = self._problem, self._problem.state
        data = [problem.previous.arrays[f.name] for f in self._fields]
        data += [f.x.array if isinstance(f, fem.Function) else f.value for f in data_in(equation.residual)]
        own = law.difference(
            *(leaves_of(f, problem.translator) for f in (state.thickness, state.concentration))
        )
        data += [leaf.value for leaf in own if leaf.operation == "constant"]
        data += [leaf.value[0].values for leaf in own if leaf.operation == "field"]
        data += [*problem.inflow.values(), *problem.sources.values(), *self.momentum.solution]
        data += [] if problem.depth is None else [problem.depth.x.array]
        return data + ([*columns.atmosphere.values(), *columns.restoring.values()] if columns else [])

    def _transport_for(self, forward: Advection | None, library: Library) -> TransportAdjoint | None:
        parts = self._problem, self.derivatives, library
        if isinstance(forward, SecondOrderTransport):
            return SecondOrderAdjoint(*parts)
        if isinstance(forward, MatrixTransport) and forward.implicit:
            return ImplicitAdjoint(*parts, forward)
        return UpwindAdjoint(*parts) if forward else None

    def _to_start(self) -> None:
        for f in self._fields:
            f.x.array[:] = self._problem.previous.arrays[f.name]

    def pull_back(self, last: bool) -> None:
        """`last` says that it is the first substep of the run."""
        problem, derivatives, state = self._problem, self.derivatives, self._problem.state
        by_ice = {f.name: derivatives.collected(f) for f in self._fields}

        # Growth, sources and bounds, and then transport.
        self._to_start()
        if self.transport:
            self.transport.replay()
        moved = state.arrays["concentration"].copy()
        self._growth.pull_back()
        self._to_start()
        if self.transport:
            self.transport.pull_back()
            self._from_inflow(self.transport.inflow, by_ice)
            self._strength.harden(moved)

        # Momentum, and what it took from the ice at the start.
        self.momentum.pull_back(last)
        self._strength.pull_back()
        if self._grounding:
            self._grounding.pull_back()
        carried, by_start = problem.substep.carried, derivatives[problem.ice.previous_velocity]
        derivatives[state.velocity][:] += self._earlier + (1 + carried) * by_start
        self._earlier[:], by_start[:] = -carried * by_start, 0.0
