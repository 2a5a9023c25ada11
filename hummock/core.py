"""The parts of a model, and the step that goes through them."""

import json
import math
import time
from collections.abc import Sequence
from dataclasses import asdict
from fractions import Fraction
from functools import cached_property

import numpy as np
from dolfinx import fem

from hummock.boundaries import Boundaries
from hummock.errors import ConvergenceWarning, HummockError, SolverError
from hummock.inputs.drivers import Inputs, require_finite
from hummock.output.checkpoint import Identity
from hummock.output.diagnostics import Diagnostics
from hummock.output.snapshot import Snapshots
from hummock.parallel import together, warn
from hummock.solvers import sources
from hummock.solvers.budgets import Budgets
from hummock.solvers.problem import Convergence
from hummock.solvers.settings import MEVP, Implicit, Subcycled
from hummock.solvers.stepper import Stepper
from hummock.solvers.tilt import Tilt
from hummock.units import format_time


class Core:
    """What `Model` assembles and a `Simulation` drives. Its members may change between releases.

    `convergence` tells of the last step, while the problem still holds that step's data.
    """

    def __init__(
        self,
        inputs: Inputs,
        boundaries: Boundaries,
        solver: Subcycled | Implicit,
        stepper: Stepper,
        snapshots: Snapshots,
        identity: Identity,
        tilt: Tilt | None,
    ) -> None:
        self.inputs, self.solver, self.stepper = inputs, solver, stepper
        self.snapshots, self.identity, self._boundaries = snapshots, identity, boundaries
        self.problem = problem = snapshots.problem
        self.state, self.comm = problem.state, problem.comm
        self._tilt, self._budgets = tilt, Budgets(problem, stepper.columns, boundaries.exports)
        self.convergence: Convergence | None = None

    def step(self, length: Fraction) -> Convergence:
        """Advance by this many seconds. A step that fails changes nothing."""
        began, clock, k = time.perf_counter(), self.state.clock, float(length)
        self.stepper.gauge.forget_step()
        self.convergence, self.snapshots.local.holds_step = None, False
        try:
            self.inputs.update(float(clock.time), float(clock.time + length))
            self._boundaries.update()
            if self._tilt:
                self._tilt.update()
            self.convergence = outcome = self._advance(k)
        except HummockError as error:
            message = f"step {clock.steps + 1}, from t = {format_time(float(clock.time))}: {error}"
            raise type(error)(message) from error.__cause__
        self.snapshots.local.holds_step = True
        self._budgets.add_step()
        gradient_squared, least_viscosity = self.stepper.energy_terms()
        clock.gradient_integral += k * gradient_squared
        clock.least_viscosity = min(clock.least_viscosity, least_viscosity)
        clock.unconverged_steps += not outcome.converged
        clock.time += length
        clock.steps += 1
        self.stepper.gauge.note(outcome)
        clock.stepping_seconds += time.perf_counter() - began
        return outcome

    def _advance(self, k: float) -> Convergence:
        """Momentum, then transport, then sources and bounds, then thermodynamics."""
        problem, state = self.problem, self.state
        with self.stepper.attempt(k):
            self._require_finite(problem.ice.strength)
            with np.errstate(all="ignore"):
                outcome = self.stepper.momentum.solve()
            self._require_finite(state.velocity)
            self._judge(outcome)
            if self.stepper.transport:
                self.stepper.transport.advance()
            self._budgets.mark_transport()
            sources.finish(state, k, problem.sources, problem.carriers)
            if self.stepper.columns:
                self.stepper.columns.advance()
            self._require_finite(*state.by_cell(), *state.water())
        return outcome

    def _require_finite(self, *functions: fem.Function) -> None:
        def check(functions: Sequence[fem.Function]) -> None:
            with together(self.comm, "cannot check the state"):
                for f in functions:
                    require_finite(f.x.array, self.inputs.sites(f.name))

        try:
            check(functions)
        except HummockError:
            # By now it has spread, so name the input that it came from if there is one.
            old = self.problem.previous
            check([*old.by_cell(), *old.water(), self.problem.ice.strength, old.velocity])
            raise

    def _judge(self, outcome: Convergence) -> None:
        solver, clock = self.solver, self.state.clock
        if outcome.converged or not isinstance(solver, MEVP | Implicit):
            return
        if isinstance(solver, MEVP) and solver.tolerance is None:
            missed = f"the error is about {outcome.error:.2g} and the accuracy {solver.accuracy:g}"
            remedy = "raise solver.accuracy"
        else:
            missed = f"the residual is {outcome.residuals[-1]:.2g} and the tolerance {solver.tolerance:g}"
            remedy = "allow more iterations"
        message = (
            f"{type(solver).__name__} did not converge: after {outcome.iterations} iterations "
            f"{missed} ({outcome.reason})"
        )
        if not solver.allow_unconverged:
            raise SolverError(f"{message}; {remedy}, shorten the step or set solver.allow_unconverged")
        count = clock.unconverged_steps + 1
        if count.bit_count() == 1:
            message = f"step {clock.steps + 1}: {message}; unconverged steps so far: {count}"
            warn(self.comm, message, ConvergenceWarning)

    def settings(self, time_step: float) -> dict[str, str]:
        """The global attribute that holds the settings in the output, as JSON."""
        solver = {f"solver.{name}": value for name, value in asdict(self.solver).items()}
        values = self.identity.values | solver | {"time.step": time_step}
        return {
            "hummock_settings": json.dumps(
                {k: v for k, v in sorted(values.items()) if v is not None}, default=str
            )
        }

    def reload(self) -> None:
        """Take note that the whole state has been replaced."""
        self.convergence, self.snapshots.local.holds_step = None, False
        self.stepper.reload()

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return Diagnostics(self.snapshots)

    def diagnostics(self, thrifty: bool = False) -> dict[str, float]:
        """If `thrifty`, the solver's error is measured only as far as the gauge's budget goes."""
        gauge = self.stepper.gauge
        (gauge.measure_if_affordable if thrifty else gauge.measure)()
        residual = self.stepper.relative_residual() if self.convergence else math.nan
        return self._diagnostics(residual) | self._budgets.totals()
