"""The model: a mesh, its forcing and its state, advanced a step at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from hummock import boundaries as edges
from hummock import wiring
from hummock.core import Core
from hummock.errors import FixedSettingError, SettingError
from hummock.forms.elements import ELEMENTS, PENALTY, SPACE
from hummock.forms.ellipse import Ellipse
from hummock.forms.momentum import Term
from hummock.forms.parameters import Physics
from hummock.forms.rheology import Law, OwnRheology
from hummock.forms.spaces import MapScale, Spaces
from hummock.initial import EarlierRun, set_initial_state
from hummock.inputs.drivers import Input, Inputs
from hummock.inputs.forcing import Forcing, describe
from hummock.inputs.settings import Boundary, Field, Tracer, check_tracer_name
from hummock.meshes.lineage import adopt, doubt_plane, require_ghosts
from hummock.meshes.sphere import PolarStereographic
from hummock.model_settings import SUBSTEPS, TIME_STEP
from hummock.output import schema
from hummock.output.checkpoint import Identity
from hummock.output.runs import from_schema
from hummock.output.settings import Drifters, Output
from hummock.output.snapshot import Snapshots
from hummock.output.variables import HEAT_FIELDS, Variable, is_taken
from hummock.parallel import check_launcher
from hummock.settings import Quantity
from hummock.simulation import Schedule, Simulation
from hummock.solvers import garbage
from hummock.solvers.heat_settings import Thermodynamics
from hummock.solvers.problem import Convergence, Problem, StrengthLaw
from hummock.solvers.settings import MEVP, Implicit, Subcycled, Transport
from hummock.solvers.stepper import Stepper

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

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
        "transport",
        "boundaries",
        "open_boundaries",
        "tracers",
        "initial",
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
    """Sea ice on a mesh. Every method is collective. Quantities are SI numbers, or text such as "10 min".

    Args:
        mesh: A triangular mesh in metres, with ghost cells if it is distributed.
        forcing: Wind, current, depth and sources.
        thickness, concentration: The initial ice: constants, functions of x, `NetCDF` files, or
            arrays in the order of fields.nc. Where either is 0, there is no ice.
        velocity: Its initial velocity, likewise; arrays are a pair (u, v) by edge.
        initial: The output folder of an earlier run, whose last record then takes the place of those three.
        time_step: The length of `step()`. It is the only setting that may be assigned later.
        substeps: "auto" divides each step as its accuracy needs, and a number into equal parts. By default
            it is "auto" with the default solver, 1 with the others, and that of a run that is resumed.
        physics: The physical parameters.
        space: The velocity space: "CR", "P1", "P2" or "DG1".
        penalty: γ, the weight of the penalty on jumps. 0 gives the unstabilised CR element.
        solver: `MEVP`, `EVP`, `ExplicitVP`, `Picard` or `Newton`.
        transport: Whether the ice and its tracers move, or a `Transport` that says how.
        boundaries: A `Boundary`, or just its kind, for each tag that is not coast.
        open_boundaries: A short form for the tags that are open.
        tracers: A `Tracer` for each name.
        per_ice_area: Whether `thickness` is that of the floes, and so to be multiplied by the
            concentration. By default it is if its file says so, or if it is a constant beside a
            concentration from a file.
        start, calendar: The date at time 0, such as "2022-12-01 06:00", and its CF calendar. By default
            they are those of the end of `initial`, or of the first record in the forcing's files.
        terms: Functions of (v, φ, ice) that give UFL forms to add to the momentum residual.
        strength: A function of (h, A) in UFL, to replace Hibler's ice strength.
        rheology: A function of (divergence, shear, P) in UFL that returns (ζ, η, p), to replace the ellipse.
        thermodynamics: Whether the ice grows and melts, or a `Thermodynamics` with its constants.
        snow, water_temperature: At the start, like `thickness`. By default no snow, and freezing water.
    """

    time_step: Quantity

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        forcing: Forcing | None = None,
        *,
        thickness: Field | ArrayLike | None = 1.0,
        concentration: Field | ArrayLike | None = 1.0,
        velocity: Field | ArrayLike | None = (0.0, 0.0),
        initial: str | Path | None = None,
        time_step: float | str = TIME_STEP.default,
        substeps: int | str | None = None,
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
        rheology: Law | None = None,
        thermodynamics: bool | Thermodynamics | None = False,
        snow: Field | ArrayLike | None = None,
        water_temperature: Field | ArrayLike | None = None,
    ) -> None:
        self.time_step = time_step
        parts = None if substeps is None else SUBSTEPS.check("substeps", substeps)
        self.mesh: Final = mesh
        self.projection: Final[PolarStereographic | None] = adopt(mesh).projection
        self.comm: Final = mesh.comm
        self.forcing: Final = _require("forcing", forcing or Forcing(), Forcing, "Forcing()")
        self.physics: Final = _require("physics", physics or Physics(), Physics, "Physics()")
        self.solver: Final = _require("solver", solver or MEVP(), Subcycled | Implicit, "MEVP()")
        self.transport: Final = (
            transport if isinstance(transport, Transport) else Transport() if transport else None
        )
        self.thermodynamics: Final = (
            _require("thermodynamics", thermodynamics, Thermodynamics, "Thermodynamics()")
            if not isinstance(thermodynamics, bool | None)
            else Thermodynamics()
            if thermodynamics
            else None
        )
        space, gamma, tracers = SPACE.check("space", space), PENALTY.check("penalty", penalty), tracers or {}
        self._check(space, gamma, tracers)
        check_launcher()
        garbage.collect_and_watch(mesh)
        conditions = edges.gather(mesh, open_boundaries, boundaries or {})

        scale = MapScale(self.projection.at_pole, self.projection.growth) if self.projection else None
        self.spaces: Final = Spaces(mesh, space, scale, edges.facets_by_kind(mesh, conditions))
        problem = Problem(
            self.spaces,
            self.physics,
            gamma,
            self.solver,
            terms=terms,
            strength=strength,
            rheology=partial(OwnRheology, rheology) if rheology else Ellipse,
            carriers={name: tracer.carrier for name, tracer in tracers.items()},
            northern=self.projection.north if self.projection else (self.physics.coriolis or 0) >= 0,
            thermal=bool(self.thermodynamics),
            tilted=self.forcing.sea_level is not None,
        )
        self.state: Final = problem.state
        variables = {
            name: Variable("face", t.units, f"{name}, per ice {t.per}") for name, t in tracers.items()
        }
        snapshots = Snapshots(problem, self.projection, variables)

        earlier = None if initial is None else EarlierRun(Path(initial), self.comm, self.projection)
        ended = (earlier.ending.date, earlier.ending.dated) if earlier else None
        ice = (
            {} if earlier else {"concentration": concentration, "thickness": thickness, "velocity": velocity}
        )
        heat = {"snow": snow, "water_temperature": water_temperature}
        given = wiring.fields(self.forcing, ice, per_ice_area, heat, tracers, self.thermodynamics, self.comm)
        given |= edges.fields_of(conditions)
        densities = {
            "thickness": self.physics.ice_density,
            "snow": (self.thermodynamics or Thermodynamics()).snow_density,
        }
        inputs = Inputs(self.spaces, self.projection, given, start, calendar, ended, densities)
        edges.enter(mesh, conditions, inputs)
        self.start: Final = inputs.start
        set_initial_state(inputs, snapshots, per_ice_area, earlier)
        tilt = wiring.drive_momentum(problem, inputs)
        walls = edges.Boundaries(problem, inputs, conditions, tracers, self.transport)
        problem.begin_step(self.time_step)
        stepper = Stepper(problem, self.solver, self.transport, self.thermodynamics)
        if stepper.columns:
            wiring.drive_columns(stepper.columns, inputs)
        self.backend: Final = stepper.backend

        identity = self._identity(problem, inputs.fields, tracers)
        identity.update(
            edges.identity(conditions),
            {
                "thickness.per_ice_area": per_ice_area,
                "initial.run": earlier and f"a run that ended at {earlier.ending.date}",
                "strength": "a function" if strength else "Hibler's",
                "rheology": rheology and "a function",
            },
        )
        self.core: Final = Core(inputs, walls, self.solver, stepper, snapshots, identity, tilt, parts)

    def __repr__(self) -> str:
        count = self.mesh.topology.index_map(1).size_global
        return f"Model({count} edges, {self.spaces.name}, {self.solver!r}, t = {self.time:g} s)"

    if not TYPE_CHECKING:  # to a type checker, this would allow any name

        def __setattr__(self, name: str, value: object) -> None:
            if name in FIXED and ("core" in vars(self) or name in vars(self)):
                raise FixedSettingError(
                    f"a model's {name} cannot be assigned. The fields are in model.state; for other "
                    "settings make a new Model, which can start from this one's output with `initial`"
                )
            super().__setattr__(name, TIME_STEP.check(name, value) if name == "time_step" else value)

    def _check(self, space: str, penalty: float, tracers: Mapping[str, Tracer]) -> None:
        require_ghosts(self.mesh)
        if self.physics.coriolis is None:
            doubt_plane(self.mesh)
        ELEMENTS[space].check_penalty(penalty)
        if self.physics.grounding and self.forcing.depth is None:
            raise SettingError("grounding needs the depth of the sea; give it in the forcing")
        for name, tracer in tracers.items():
            check_tracer_name(name, is_taken(name) or bool(self.thermodynamics and name in HEAT_FIELDS))
            _require(f"the tracer {name}", tracer, Tracer, "Tracer()")

    def _identity(
        self, problem: Problem, given: Mapping[str, Input], tracers: Mapping[str, Tracer]
    ) -> Identity:
        """What a checkpoint must share with this model."""
        identity = Identity(
            {f"physics.{k}": v for k, v in asdict(Physics()).items()} | {"velocity": describe((0, 0))}
        )
        identity.update(
            {
                "discretisation.space": self.spaces.name,
                "discretisation.penalty": problem.penalty,
                "solver.name": self.solver.name,
                "solver.lagged": problem.lagged,
                "solver.damping_time": getattr(self.solver, "damping_time", None),
                "transport.enabled": bool(self.transport),
                "time.start": f"{self.start} ({self.start.calendar})",
                "terms": len(problem.terms),
            },
            {f"transport.{k}": v for k, v in asdict(self.transport or Transport()).items()},
            {f"physics.{k}": v for k, v in asdict(self.physics).items()},
            self.comm.bcast({key: describe(each.field) for key, each in given.items()}),
            {"thermodynamics.enabled": bool(self.thermodynamics) or None},
            {
                f"thermodynamics.{k}": v
                for k, v in (asdict(self.thermodynamics) if self.thermodynamics else {}).items()
            },
            {f"tracer.{name}.per": tracer.per for name, tracer in tracers.items()},
        )
        return identity

    @property
    def time(self) -> float:
        """Model time, in seconds from the start."""
        return float(self.state.clock.time)

    @property
    def steps(self) -> int:
        return self.state.clock.steps

    @property
    def substeps(self) -> int | str:
        """ "auto", or the number of equal parts of each step."""
        return self.core.substeps

    @property
    def convergence(self) -> Convergence | None:
        """How the last step's solve went."""
        return self.core.convergence

    def step(self, length: float | str | None = None) -> Convergence:
        """Advance by `time_step`, or by `length`. A step that fails changes nothing."""
        k = self.time_step if length is None else TIME_STEP.check("the length of a step", length)
        return self.core.step(Fraction(str(k)))

    def run(
        self,
        until: float | str,
        output: str | Path | None = None,
        *,
        output_every: float | str | None = None,
        checkpoint_every: float | str | None = None,
        resume: bool = False,
        overwrite: bool = False,
        progress: bool = True,
        after_step: Callable[["Model"], object] | None = None,
        contents: Output | None = None,
        drifters: Drifters | str | Path | None = None,
    ) -> dict[str, Any]:
        """Advance to the model time `until`, writing to the folder `output`, and return the summary.

        The first and last times are always written and checkpointed. A folder that holds a run is
        refused unless `resume` continues that run or `overwrite` replaces it. `contents` chooses the
        variables, means and compression, and `drifters` is a CSV file of buoys or a `Drifters`.
        """
        schedule = Schedule.of(until, self.time_step, output_every, checkpoint_every)
        contents = _require("contents", contents or Output(), Output, "Output(mean=True)")
        buoys = Drifters(drifters) if isinstance(drifters, str | Path) else drifters
        hook = partial(after_step, self) if after_step else None
        return Simulation(self.core, schedule, contents, buoys, progress, hook).run(output, resume, overwrite)

    def diagnostics(self) -> dict[str, float]:
        """Means, norms, E(v) and the solver's error, the same on every rank. docs/output.md lists them."""
        return self.core.diagnostics()

    def snapshot(self) -> dict[str, np.ndarray]:
        """The mesh and fields as in fields.nc, whole on rank 0. Other ranks get an empty dict."""
        return self.core.snapshots.mesh() | self.core.snapshots.fields()

    def to_xarray(self) -> "xarray.Dataset":
        """The present state as `open_run` would give it, with one time.

        Other ranks than 0 get an empty one.
        """
        import xarray

        snapshots, series = self.core.snapshots, self.diagnostics()
        mesh, record = snapshots.mesh(), series | snapshots.fields()
        if self.comm.rank:
            return xarray.Dataset()
        notes = self.core.settings(self.time_step)
        return from_schema(
            schema.on_mesh(mesh, snapshots.variables, self.start, self.projection, notes), record
        )

    def plot(self, variables: str | Sequence[str] | None = None) -> "Figure | None":
        """Maps of the present state, as a Matplotlib figure on rank 0."""
        from hummock.analysis.pictures import draw

        data = self.to_xarray()
        return None if self.comm.rank else draw(data, variables)


def _require[T](name: str, value: T, kind: Any, example: str) -> T:
    if not isinstance(value, kind):
        raise SettingError(f"{name} must be an object such as {example}, not {value!r}")
    return value
