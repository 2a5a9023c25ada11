"""The model: a mesh, its forcing and its state, advanced a step at a time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from hummock.errors import FixedSettingError, SettingError
from hummock.forms.memory import LawWithMemory
from hummock.forms.momentum import Term
from hummock.forms.rheology import Law
from hummock.inputs.forcing import Forcing
from hummock.meshes.lineage import adopt
from hummock.meshes.sphere import Stereographic
from hummock.output import schema
from hummock.output.runs import from_schema
from hummock.output.schedule import Schedule
from hummock.settings.brittle import Brittle
from hummock.settings.inputs import Boundary, Tracer
from hummock.settings.keys import Field, Quantity
from hummock.settings.model import INITIAL_TIME, SUBCYCLE, SUBSTEPS, TIME_STEP
from hummock.settings.output import Drifters, Output
from hummock.settings.physics import Physics
from hummock.settings.sections import Points, Region, Section
from hummock.settings.solvers import MEVP, Implicit, Subcycled, Transport
from hummock.settings.spaces import PENALTY, SPACE
from hummock.settings.thermodynamics import Thermodynamics
from hummock.settings.units import format_time
from hummock.setup import elastic
from hummock.setup.choices import Choices, require, thermodynamics_from, transport_from
from hummock.setup.identity import settings_attribute
from hummock.setup.initial import AT_REST, ONE, Start
from hummock.setup.parts import build
from hummock.simulation import Simulation, require_inputs
from hummock.solvers.problem import Convergence, StrengthLaw
from hummock.step import Core

if TYPE_CHECKING:
    import ufl
    import xarray
    from matplotlib.figure import Figure

    from hummock.gradients.result import Gradient
    from hummock.settings.observations import Observations
    from hummock.solvers.state import State

# A model is built around these, or they are only read when it is.
FIXED = frozenset(
    [
        "mesh",
        "forcing",
        "thickness",
        "concentration",
        "velocity",
        "physics",
        "space",
        "penalty",
        "solver",
        "substeps",
        "subcycle",
        "transport",
        "boundaries",
        "open_boundaries",
        "tracers",
        "sections",
        "regions",
        "initial",
        "initial_time",
        "per_ice_area",
        "start",
        "calendar",
        "terms",
        "strength",
        "rheology",
        "thermodynamics",
        "snow",
        "water_temperature",
        "comm",
        "projection",
        "spaces",
        "state",
        "backend",
        "core",
        "time",
        "steps",
    ]
)


class Model:
    """Sea ice on a mesh, with its forcing and its present state.

    Quantities are numbers in SI units, or text such as "10 min". Under MPI, every rank must make the model
    and call each of its methods.

    Args:
        mesh: A triangular mesh in metres, with ghost cells if it is distributed.
        forcing: The wind, the current, the weather, the depth of the sea and any sources of ice.
        thickness: The initial volume of ice per area of sea: a constant, a function of x, `NetCDF` files,
            a DataArray, or an array by face in the order of fields.nc. Where it is 0 there is no ice.
        concentration: The initial concentration, in any of the forms of `thickness`. Where it is 0 there is
            no ice.
        velocity: The initial velocity: a constant pair (u, v), a function of x, `NetCDF` files, or a pair of
            DataArrays or of arrays by edge.
        initial: The output folder of an earlier run. Its ice, velocity, snow, mixed layer and tracers take
            the place of the initial values given here, and a warning names whatever cannot be taken.
        initial_time: Which record or checkpoint of `initial` to take: a model time of that run, such as
            "4 d", or a date. By default its end is taken, and a run that did not finish is refused.
        time_step: The length of `step()`. It is the only setting that may be assigned later.
        substeps: "auto" divides each step as its accuracy needs, and a number divides it into equal parts.
            By default it is "auto" with the default solver and 1 with the others. A resumed run keeps
            its own.
        subcycle: The longest subcycle of brittle ice, or of another law with memory. By default it is the
            longest that every cell can take. A few cells that cannot take a longer one get more inertia.
        physics: The physical parameters.
        space: The finite element space of the velocity: "CR", "P1", "P2" or "DG1".
        penalty: γ, the weight of the penalty on jumps of the velocity. 0 gives the unstabilised CR element.
        solver: The solver of the momentum equation: `MEVP`, `EVP`, `ExplicitVP`, `Picard` or `Newton`.
        transport: Whether the ice and its tracers move, or a `Transport` that says how.
        boundaries: A `Boundary`, or just its kind, for each boundary tag that is not coast.
        open_boundaries: The tags of open boundaries, as a short form of `boundaries`.
        tracers: A `Tracer` for each name.
        per_ice_area: Whether `thickness` is that of the floes, and so is to be multiplied by the
            concentration. By default it is if its file says so, or if it is a constant beside a
            concentration from a file.
        start: The date at model time 0, such as "2022-12-01 06:00". By default it is the date of the state
            from `initial`, or else that of the first record in the forcing's files, or else 2000-01-01.
        calendar: The CF calendar of the dates. By default it comes from the same place as `start`.
        terms: Functions of (v, φ, ice) that give UFL forms to add to the momentum residual.
        strength: A function of (h, A) in UFL, to replace Hibler's ice strength.
        rheology: A function of (divergence, shear, P) in UFL that returns (ζ, η, p), to replace the ellipse;
            `Brittle()`, for brittle ice; or a `LawWithMemory` of your own.
        thermodynamics: Whether the ice grows and melts, or a `Thermodynamics` with its constants.
        snow: The initial volume of snow per area of sea, in any of the forms of `thickness`. A constant is
            the depth on the floes if the concentration is from a file or from `initial`. By default there is
            no snow.
        water_temperature: The initial temperature of the mixed layer, in any of the forms of `thickness`.
            By default the water is at its freezing point.
        sections: A `Section`, or just its points, for each name: lines across which the transport is summed.
        regions: A `Region`, or just its points, for each name: polygons with a budget of their own.
    """

    time_step: Quantity

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        forcing: Forcing | None = None,
        *,
        thickness: Field | ArrayLike | None = ONE,
        concentration: Field | ArrayLike | None = ONE,
        velocity: Field | ArrayLike | None = AT_REST,
        initial: str | Path | None = None,
        initial_time: object = None,
        time_step: float | str = TIME_STEP.default,
        substeps: int | str | None = None,
        subcycle: float | str | None = None,
        physics: Physics | None = None,
        space: str = SPACE.default,
        penalty: float | str = PENALTY.default,
        solver: Subcycled | Implicit | None = None,
        transport: bool | Transport = True,
        boundaries: Mapping[Any, Boundary | str] | None = None,
        open_boundaries: Sequence[str | int] | int = (),
        tracers: Mapping[str, Tracer] | None = None,
        per_ice_area: bool | None = None,
        start: object = None,
        calendar: str | None = None,
        terms: Sequence[Term] = (),
        strength: StrengthLaw | None = None,
        rheology: Law | Brittle | LawWithMemory | None = None,
        thermodynamics: bool | Thermodynamics | None = False,
        snow: Field | ArrayLike | None = None,
        water_temperature: Field | ArrayLike | None = None,
        sections: Mapping[str, Section | Points] | None = None,
        regions: Mapping[str, Region | Points] | None = None,
    ) -> None:
        self.time_step = time_step
        count = None if substeps is None else SUBSTEPS.check("substeps", substeps)
        ice = {"concentration": concentration, "thickness": thickness, "velocity": velocity}
        heat = {"snow": snow, "water_temperature": water_temperature}
        when = None if initial_time is None else INITIAL_TIME.check("initial_time", initial_time)
        first = Start(ice, heat, per_ice_area, run=initial, run_time=when, date=start, calendar=calendar)
        self.mesh: Final = mesh
        self.projection: Final[Stereographic | None] = adopt(mesh).projection
        self.comm: Final = mesh.comm
        self.forcing: Final = require("forcing", forcing or Forcing(), Forcing, "Forcing()")
        self.physics: Final = require("physics", physics or Physics(), Physics, "Physics()")
        self.solver: Final = require("solver", solver or MEVP(), Subcycled | Implicit, "MEVP()")
        self.transport: Final = transport_from(transport)
        self.thermodynamics: Final = thermodynamics_from(thermodynamics)
        law, tracers = elastic.law_from(rheology), tracers or {}
        choices = Choices(
            self.forcing,
            self.physics,
            self.solver,
            self.transport,
            self.thermodynamics,
            SPACE.check("space", space),
            PENALTY.check("penalty", penalty),
            elastic.with_variables(law, tracers) if isinstance(law, LawWithMemory) else tracers,
            terms,
            strength,
            law,
            sections or {},
            regions or {},
            None if subcycle is None else SUBCYCLE.check("subcycle", subcycle),
        )
        parts = build(
            mesh, self.projection, choices, first, open_boundaries, boundaries or {}, self.time_step
        )
        self.spaces: Final = parts.problem.spaces
        self.state: Final = parts.problem.state
        self.start: Final = parts.inputs.start
        self.backend: Final = parts.momentum.backend
        self.core: Final = Core(parts, count)

    def __repr__(self) -> str:
        count = self.mesh.topology.index_map(1).size_global
        method = self.core.method if self.core.memory else repr(self.solver)
        return f"Model({count} edges, {self.spaces.name}, {method}, t = {self.time:g} s)"

    if not TYPE_CHECKING:  # to a type checker, this would allow any name

        def __setattr__(self, name: str, value: object) -> None:
            if name in FIXED and ("core" in vars(self) or name in vars(self)):
                raise FixedSettingError(
                    f"a model's {name} cannot be assigned. The fields are in model.state; for other "
                    "settings make a new Model, which can start from this one's output with `initial`"
                )
            super().__setattr__(name, TIME_STEP.check(name, value) if name == "time_step" else value)

    @property
    def time(self) -> float:
        """Model time, in seconds from the start."""
        return float(self.state.clock.time)

    @property
    def steps(self) -> int:
        """The number of steps taken so far."""
        return self.state.clock.steps

    @property
    def substeps(self) -> int | str:
        """How each step is divided: "auto", or a number of equal parts."""
        return self.core.substeps

    @property
    def convergence(self) -> Convergence | None:
        """How the last step's solve went, or None if this model has not just taken one."""
        return self.core.convergence

    def step(self, length: float | str | None = None) -> Convergence:
        """Advance by one step. A step that fails changes nothing.

        Args:
            length: The length of this step. By default it is `time_step`.

        Returns:
            How the solve of the momentum equation went.
        """
        k = self.time_step if length is None else TIME_STEP.check("the length of a step", length)
        return self.core.step(Fraction(str(k)))

    def run(
        self,
        until: object,
        output: str | Path | None = None,
        *,
        output_every: float | str | None = None,
        diagnostics_every: float | str | None = None,
        checkpoint_every: float | str | None = None,
        resume: bool = False,
        overwrite: bool = False,
        progress: bool = True,
        after_step: Callable[["Model"], object] | None = None,
        contents: Output | None = None,
        drifters: Drifters | str | Path | None = None,
    ) -> dict[str, Any]:
        """Advance to a model time or a date, and write the output on the way.

        The first and the last time always get a record and a checkpoint. A folder that already holds a run is
        refused, unless `resume` or `overwrite` is set.

        Args:
            until: When to stop: a model time, counted from the start, such as "10 d" or "2 years", or a date.
            output: The folder to write to. By default nothing is written.
            output_every: The model time between records. With months or years, such as "1 month", the
                records are at the starts of calendar months.
            diagnostics_every: The model time between the rows of diagnostics.csv, or "never". By default
                each record has a row.
            checkpoint_every: The model time between checkpoints.
            resume: Whether to continue from the newest checkpoint in `output`, if there is one.
            overwrite: Whether to replace the run in `output`.
            progress: Whether to print the table of inputs and the progress.
            after_step: A function that is called with the model after each step.
            contents: An `Output`, which chooses the variables, the time means and the compression.
            drifters: Buoys that drift with the ice: a CSV file of where they start, or a `Drifters`.

        Returns:
            The contents of summary.json: the last diagnostics, and how the run was made.
        """
        schedule = Schedule.of(
            self.start, until, self.time_step, output_every, diagnostics_every, checkpoint_every
        )
        contents = require("contents", contents or Output(), Output, "Output(mean=True)")
        buoys = Drifters(drifters) if isinstance(drifters, str | Path) else drifters
        hook = partial(after_step, self) if after_step else None
        return Simulation(self.core, schedule, contents, buoys, progress, hook).run(output, resume, overwrite)

    def gradient(
        self,
        cost: "Callable[[State], ufl.Form] | str | Observations | Sequence[Any]",
        until: object,
        controls: "str | Iterable[str] | Mapping[str, dolfinx.fem.Constant | None]",
        *,
        damping: bool | None = None,
        direct: bool = False,
        progress: bool = False,
    ) -> "Gradient":
        """Differentiate one number of the run from now until a later time. The model is left as it is now.

        docs/gradients.md says how accurate that is, and what it costs.

        Args:
            cost: A function of the state that gives an integral in UFL, which is taken at the end; the name
                of a transport in the diagnostics, such as "transport_fram"; observations, for the misfit to
                them; or a list of these, for their sum.
            until: When the run ends: a model time or a date, as for `run`.
            controls: The names of what to differentiate by: constants and fields of `Physics`, the present
                "thickness", "concentration" or "velocity", and "wind" or "ocean". A dict may also give a name
                to each `dolfinx.fem.Constant` in your own terms and laws, and has None for the others.
            damping: Whether the way back lets converging ice harden within each substep. That keeps the
                gradient of long substeps bounded, for a small bias. By default half of the hardening is
                taken with the default solver and substeps, and none otherwise.
            direct: Whether the way back solves with a direct solver even where subcycles would do.
            progress: Whether to print the progress.

        Returns:
            The cost, and its derivative by each control.
        """
        from hummock.gradients.costs import costs_of
        from hummock.gradients.sweep import Sweep, require_viscous_plastic

        require_viscous_plastic(self.core.problem.elastic)
        schedule = Schedule.of(self.start, until, self.time_step, None, None, None)
        if schedule.is_over(self.state.clock.time):
            raise SettingError(f"until must be after the model's present time, {format_time(self.time)}")
        require_inputs(self.core, schedule)
        costs = costs_of(cost, self.core, float(schedule.until))
        return Sweep(self.core, costs, controls, damping, direct)(schedule, progress)

    def diagnostics(self) -> dict[str, float]:
        """The present totals, means, budgets and error estimates, by the names of diagnostics.csv.

        They are the same on every rank.
        """
        return self.core.diagnostics()

    def snapshot(self) -> dict[str, np.ndarray]:
        """The mesh and fields as in fields.nc, whole on rank 0. Other ranks get an empty dict."""
        return self.core.snapshots.mesh() | self.core.snapshots.fields()

    def to_xarray(self) -> "xarray.Dataset":
        """The present state as `open_run` would give it, with one time.

        Other ranks than 0 get an empty one.
        """
        import xarray

        core, snapshots, series = self.core, self.core.snapshots, self.diagnostics()
        mesh, record = snapshots.mesh(), series | snapshots.fields()
        if self.comm.rank:
            return xarray.Dataset()
        notes = settings_attribute(
            core.identity, self.solver, self.time_step, core.substeps, core.inputs.dated
        )
        return from_schema(
            schema.on_mesh(mesh, snapshots.variables, snapshots.series, self.start, self.projection, notes),
            record,
        )

    def plot(self, variables: str | Sequence[str] | None = None) -> "Figure | None":
        """Draw maps of the present state.

        Args:
            variables: The name of a field, or several names. By default the usual overview is drawn.

        Returns:
            A Matplotlib figure on rank 0, and None on the other ranks.
        """
        from hummock.analysis.pictures import draw

        data = self.to_xarray()
        return None if self.comm.rank else draw(data, variables)
