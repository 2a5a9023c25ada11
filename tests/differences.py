"""Models whose controls can be changed a little, to set gradients against."""

from dataclasses import replace

from support import L, every_option, swirl

import numpy as np
import ufl

import hummock
from hummock.solvers.grid.assembly import integral

NEWTON = hummock.Newton(tolerance=1e-11)
WINTER = {"air_temperature": 250, "humidity": 3e-4, "shortwave": 20, "longwave": 170, "snowfall": 1e-5}
CONSTANTS = {
    "ice_strength": 2e4,
    "strength_decay": 20.0,
    "strength_exponent": 1.0,
    "air_drag": 1.2e-3,
    "water_drag": 5.5e-3,
    "turning_angle": 20.0,
    "ellipse_ratio": 2.0,
    "tensile_strength": 0.1,
    "min_deformation": 2e-8,
}
# The size of each control.
SIZES = CONSTANTS | {"wind": 10.0, "ocean": 0.1, "thickness": 1.0, "concentration": 0.1, "velocity": 0.1}
FIELDS = ("ice_strength", "air_drag", "water_drag")


def shape(x):
    return 1 + 0.5 * np.sin(x[0] / 7e4 + x[1] / 9e4)


def cost(state):
    x = ufl.SpatialCoordinate(state.thickness.function_space.mesh)
    density = (100 * state.velocity**2 + state.thickness**2) * state.concentration * (2 + ufl.sin(x[0] / L))
    if state.snow is not None:
        density += state.snow * state.concentration + state.water_temperature - 272
    return density / L**2 * ufl.dx


def value(model, until, function=cost):
    model.run(until, progress=False)
    return integral(function(model.state), model.comm)()


def nudged(changes=None, fields=False, options=None, **arguments):
    """With every option, sources and thermodynamics. Each change of a field is a factor of `shape`."""
    by = dict.fromkeys(SIZES, 0.0) | (changes or {})
    physics = {name: number + by[name] for name, number in CONSTANTS.items()}
    for name in FIELDS * fields:
        physics[name] = hummock.Steady(lambda x, name=name: CONSTANTS[name] + by[name] * shape(x))
    options = options or every_option(6)
    forcing = {
        "wind": lambda x, t: np.array(swirl(x, t)) + by["wind"] * shape(x),
        "ocean": lambda x, t: (0.05 + by["ocean"] * shape(x), by["ocean"] * shape(x)),
    }
    own = {
        "physics": replace(options["physics"], **physics),
        "forcing": replace(options["forcing"], **forcing, thickness_source=1e-7, **WINTER),
        "thickness": lambda x: (
            1.2 + 0.5 * np.sin(5 * x[0] / L) * np.cos(3 * x[1] / L) + by["thickness"] * shape(x)
        ),
        "concentration": lambda x: (
            0.9 + 0.08 * np.cos((4 * x[1] + x[0]) / L) + by["concentration"] * shape(x)
        ),
        "velocity": lambda x: (by["velocity"] * shape(x),) * 2,
        "snow": lambda x: 0.1 + 0.05 * np.sin(x[0] / 5e4),
        "water_temperature": 272.0,
        "thermodynamics": True,
        "time_step": 900,
    }
    return hummock.Model(**options | own | arguments)


def along_shape(gradient, name):
    if name not in gradient.points:
        return gradient[name]
    return gradient.along(name, (lambda x: (shape(x),) * 2) if np.ndim(gradient[name]) == 2 else shape)


def central(run, step):
    """`run` gives the cost for a change of a control."""
    return (run(step) - run(-step)) / (2 * step)
