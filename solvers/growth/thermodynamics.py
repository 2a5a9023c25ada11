"""Growth and melt, as a part of the step. thermodynamics.c does the arithmetic."""

from dataclasses import asdict

from mpi4py import MPI

import numpy as np

from hummock.errors import SolverError
from hummock.settings.thermodynamics import Thermodynamics
from hummock.solvers.compiler.library import Library
from hummock.solvers.grid.assembly import total
from hummock.solvers.growth.sources import diluting
from hummock.solvers.problem import Problem

ATMOSPHERE = ("air_temperature", "humidity", "shortwave", "longwave", "snowfall", "wind_speed")
RESTORING = ("sea_temperature", "restoring_mask")


class ColumnPhysics:
    """Each cell on its own, ghosts included.

    Attributes:
        atmosphere: the forcing by cell, for the inputs to fill.
        own_wind_speed: whether that has the wind's speed, which otherwise follows from the wind.
        restoring: the sea's temperature and the weight of the restoring by cell, likewise.
        heat_gain: what entered each column in the last substep from the air and the deep sea, in W/m².
        restoring_flux: what the restoring added to that.
        relative_speed, water_drag: |v − v_w| and C_w by cell, from the means over each cell's `nodes`.
    """

    def __init__(self, problem: Problem, settings: Thermodynamics, library: Library) -> None:
        self._problem, self.settings, self._library = problem, settings, library
        state, physics, count = problem.state, problem.physics, problem.cells.count
        if physics.ice_density >= physics.water_density:
            raise SolverError(
                "thermodynamics needs ice that floats: physics.ice_density must be under water_density"
            )
        self.atmosphere = {name: np.zeros(count) for name in ATMOSPHERE}
        self.restoring = {name: np.ones(count) for name in RESTORING}
        self.own_wind_speed = False
        self.heat_gain, self.restoring_flux, self.relative_speed = np.zeros((3, count))
        self._flux_sums = np.zeros((len(state.fluxes), count))
        self.capacity = physics.water_density * settings.water_heat_capacity * settings.mixed_layer_depth
        # P2's last three nodes are its midpoints.
        self.nodes = np.ascontiguousarray(problem.spaces.nodal.dofmap.list[:, -3:])
        arrays = {
            f.name: f.x.array for f in (state.concentration, *state.volumes(), *state.water(), *state.fluxes)
        }
        arrays |= self.atmosphere | self.restoring | {"relative_speed": self.relative_speed}
        arrays |= {"heat_gain": self.heat_gain, "restoring_flux": self.restoring_flux}
        self._drag_field = problem.ice.physics.water_drag if "water_drag" in physics.fields() else None
        self.water_drag = arrays["water_drag"] = np.full(count, physics.numbers().get("water_drag", 0.0))
        numbers = {name: getattr(physics, name) for name in ("ice_density", "water_density", "air_density")}
        numbers["restoring_time"] = settings.restoring_time or 0.0
        self._struct = library.ffi.new(
            "Columns *", asdict(settings) | numbers | {name: library.pointer(a) for name, a in arrays.items()}
        )

    def take_precipitation_as_snow(self) -> None:
        """Let `snowfall` be all precipitation, of which only that in freezing air counts."""
        self._struct.total_precipitation = True

    def leave_the_deep_to_an_ocean(self) -> None:
        self._struct.deep_heat_flux = self._struct.restoring_time = 0.0

    def heat(self, ice: float, snow: float) -> float:
        """The heat in these volumes, relative to water at its freezing point."""
        settings = self.settings
        return -settings.fusion_heat * (
            self._problem.physics.ice_density * ice + settings.snow_density * snow
        )

    def _require_stable_slab(self) -> None:
        """The slab's step is explicit, so it must not lose more heat in one than cooling it would save."""
        wind, settings, problem = self.atmosphere["wind_speed"], self.settings, self._problem
        exposed = np.multiply(wind, 1 - problem.state.concentration.x.array).max(initial=0.0)
        # About what radiation and evaporation add for each kelvin, over cold water.
        mixing = (
            problem.physics.air_density
            * settings.transfer_coefficient
            * total(problem.comm, exposed, MPI.MAX)
        )
        longest = (
            2
            * self.capacity
            / (5 * settings.emissivity + mixing * (settings.air_heat_capacity + 1200) + 1e-30)
        )
        if problem.time_step > longest:
            raise SolverError(
                f"in this wind the mixed layer is unstable with steps over {longest:.3g} s; "
                "shorten time.step or use a larger thermodynamics.mixed_layer_depth"
            )

    def take_from_nodes(self) -> None:
        problem, lib, pointer = self._problem, self._library.lib, self._library.pointer
        count, nodes, ice = problem.cells.count, pointer(self.nodes), problem.ice
        vectors = pointer(problem.state.mean_velocity.x.array), pointer(ice.ocean.x.array)
        lib.cell_speeds(count, nodes, *vectors, pointer(self.relative_speed))
        if not self.own_wind_speed:
            speed = pointer(self.atmosphere["wind_speed"])
            lib.cell_speeds(count, nodes, pointer(ice.wind.x.array), self._library.ffi.NULL, speed)
        if self._drag_field is not None:
            self.water_drag[:] = self._drag_field.x.array[self.nodes].mean(axis=1)

    def grow(self) -> None:
        self._library.lib.grow(self._struct, self._problem.cells.count, self._problem.time_step)

    def advance(self) -> None:
        self.take_from_nodes()
        self._require_stable_slab()
        with diluting(self._problem.state, self._problem.carriers):
            self.grow()

    def average_fluxes(self, step: float) -> None:
        """Count this substep's fluxes into the sea. After the last of a `step`, the state has their means."""
        substep = self._problem.substep
        for sums, f in zip(
            self._flux_sums, self._problem.state.fluxes if substep.count > 1 else (), strict=False
        ):
            if not substep.number:
                sums[:] = 0
            sums += substep.length / step * f.x.array
            if substep.last:
                f.x.array[:] = sums
