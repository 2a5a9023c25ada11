"""A run forwards, and the sweep back through its substeps."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from hummock.errors import HummockError, SettingError, SolverError
from hummock.forms.memory import LawWithMemory
from hummock.gradients.controls import Controls, Wanted, by_name
from hummock.gradients.costs import Cost
from hummock.gradients.result import Gradient, whole
from hummock.gradients.tape import States, Tape
from hummock.gradients.trust import Growth, approximations
from hummock.output.schedule import Schedule
from hummock.settings.brittle import Brittle
from hummock.settings.solvers import MEVP, Implicit, Solver
from hummock.solvers.adjoint.equation import Equation
from hummock.solvers.adjoint.substep import SubstepAdjoint
from hummock.solvers.grid.assembly import total
from hummock.solvers.momentum.fused.backend import FusedBackend
from hummock.solvers.substep import Substep
from hummock.step import Core
from hummock.support.progress import Progress, prefix_for

# The bytes of substeps that all ranks keep on the disk together. A longer run is taken twice, in stretches.
MOST_STORED = 4e9
# Automatic substeps grow until the run is on the edge of stability. Half the hardening is the least that
# keeps the way back stable whatever their length.
USUAL_DAMPING = 0.5


def require_viscous_plastic(law: object) -> None:
    if isinstance(law, Brittle | LawWithMemory):
        raise SettingError(
            "there is no gradient, and so no fit, for brittle ice or another law with memory, whose "
            "fractures are chaotic; take viscous-plastic ice"
        )


def require_converging(solver: Solver) -> None:
    if not (isinstance(solver, Implicit) or solver.stops_at_accuracy or getattr(solver, "tolerance", None)):
        what = "a fixed number of subcycles" if isinstance(solver, MEVP) else f"the solver {solver.name}"
        raise SettingError(
            f"a gradient needs solves that converge, which {what} does not give; "
            "take the default solver, or Newton"
        )


def _subcycled(core: Core, direct: bool) -> FusedBackend | None:
    """The forward kernel, where transposed subcycles can stand in for a direct solver."""
    solver, fused, element = core.solver, core.momentum.fused, core.problem.spaces.element
    if direct or not (fused and solver.stops_at_accuracy):
        return None
    if fused.assembles or not element.linear or element.interior_penalty:
        return None
    return fused


class Sweep:
    """The gradient of the sum of some costs. It leaves the model as it finds it."""

    def __init__(
        self, core: Core, costs: Sequence[Cost], controls: Wanted, damping: bool | None, direct: bool
    ) -> None:
        require_converging(core.solver)
        self._core, self._costs, wanted, subcycled = core, costs, by_name(controls), _subcycled(core, direct)
        usual = USUAL_DAMPING * (core.substeps == "auto" and core.solver.stops_at_accuracy)
        self._damping = (usual if damping is None else float(damping)) * bool(core.transport)
        equation = Equation(core.problem, "turning_angle" in wanted, self._damping)
        self._controls = Controls(core, equation, wanted)
        data = [each for group in self._controls.data.values() for each in group]
        self._adjoint = SubstepAdjoint(
            equation, data, core.transport, core.columns, subcycled, core.boundaries.pull_back
        )
        self._controls.check(self._adjoint.used)
        self._growth = Growth(core, self._adjoint.derivatives, self._damping)
        self._substeps = 0

    def __call__(self, schedule: Schedule, progress: bool = False) -> Gradient:
        core = self._core
        steps = schedule.steps_left(core.state.clock.time)
        with (
            closing(States(core)) as states,
            closing(Tape(core.comm, self._adjoint.data)) as tape,
            closing(
                Progress(2 * steps, progress and core.comm.rank == 0, prefix_for(core.comm, None))
            ) as bar,
        ):
            self._tape, self._bar, unconverged = tape, bar, core.state.clock.unconverged_steps
            states.save()
            try:
                stretches = self._forwards(schedule, states)
                value = sum(cost.value() for cost in self._costs)
                unconverged = core.state.clock.unconverged_steps - unconverged
                self._backwards(schedule, states, stretches)
            except BaseException as error:
                # Restoring is collective, and any other error may have struck this rank alone.
                if isinstance(error, HummockError) or core.comm.size == 1:
                    states.restore(0)
                raise
            states.restore(0)
        return self._result(value, unconverged)

    def _step(self, schedule: Schedule, first_time: bool) -> None:
        def record(substep: Substep) -> None:
            self._adjoint.momentum.note_solution()
            self._tape.record(substep)
            if first_time:
                self._substeps += 1
                for cost in self._costs:
                    cost.follow(substep.end)

        self._core.step(schedule.next_step(self._core.state.clock.time), record)
        record(self._core.problem.substep)

    def _forwards(self, schedule: Schedule, states: States) -> list[tuple[int, float]]:
        """Returns the steps and the last fingerprint of each stretch but the last, which is on the tape."""
        core, stretches, steps = self._core, [], 0
        for cost in self._costs:
            cost.follow(float(core.state.clock.time))
        while not schedule.is_over(core.state.clock.time):
            if total(core.comm, self._tape.size) > MOST_STORED:
                stretches.append((steps, self._fingerprint()))
                states.save()
                self._tape.clear()
                steps = 0
            self._step(schedule, first_time=True)
            self._bar.step(float(core.state.clock.time))
            steps += 1
        return stretches

    def _fingerprint(self) -> float:
        return total(self._core.comm, abs(self._core.state.arrays["velocity"]).sum())

    def _backwards(self, schedule: Schedule, states: States, stretches: list[tuple[int, float]]) -> None:
        for cost in self._costs:
            cost.at_end(self._adjoint)
        self._through_tape()
        for number, (steps, fingerprint) in reversed(list(enumerate(stretches))):
            states.restore(number)
            self._tape.clear()
            for _ in range(steps):
                self._step(schedule, first_time=False)
            if abs(self._fingerprint() - fingerprint) > 1e-4 * fingerprint:
                raise HummockError(
                    "a gradient takes a long run twice, and this one did not repeat itself; "
                    "the forcing must be a function of x and t alone"
                )
            self._through_tape()
        for cost in self._costs:
            cost.at(0, self._adjoint)

    def _through_tape(self) -> None:
        for number in reversed(range(len(self._tape))):
            self._core.problem.substep = substep = self._tape.load(number)
            for cost in self._costs:
                cost.at(self._substeps, self._adjoint)
            with np.errstate(all="ignore"):
                self._adjoint.pull_back(last=self._substeps == 1)
            self._growth.follow()
            self._substeps -= 1
            if not substep.number:
                self._bar.step(substep.start)

    def _result(self, value: float, unconverged: int) -> Gradient:
        core, slopes, points = self._core, {}, {}
        for name, (data, *_) in self._controls.data.items():
            slopes[name] = slope = self._controls.derivative(name, self._adjoint.derivatives)
            if isinstance(slope, np.ndarray):
                x = (
                    core.inputs.centroids
                    if data.function_space is core.problem.spaces.cell
                    else core.inputs.nodes
                )
                points[name], slopes[name] = whole(core.snapshots, data, x, slope)
        if broken := [name for name, slope in slopes.items() if not np.isfinite(slope).all()]:
            raise SolverError(
                f"the derivative by {', '.join(broken)} is not finite; check that the cost and any terms or "
                f"laws of your own have finite slopes, as sqrt has not at 0, or else {self._growth.remedy()}"
            )
        lines = approximations(core, self._adjoint, slopes, self._damping, unconverged) + self._growth.warn()
        return Gradient(value, slopes, points, lines)
