"""What several test files need: small meshes and models, and real processes."""

import os
import re
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first, and the scripts use it)

import netCDF4
import numpy as np
import pytest
from scipy.spatial import Delaunay

import hummock

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
BIN = Path(sys.executable).parent
L = 200e3
# The processes of a test are a job of their own, even though this process has started MPI.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("PMI_")}
ENVIRONMENT["PYTHONPATH"] = os.pathsep.join([str(ROOT / "tests"), str(ROOT)])
# Without bytecode, each of some hundreds of processes would spend a fifth of its start compiling Hummock.
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs the real file {relative}, which is not distributed with Hummock")
    return path


def irregular_arrays(n=10, seed=0, size=L):
    """A Delaunay mesh of jittered points, with both orientations of cells."""
    rng = np.random.default_rng(seed)
    grid = np.stack(np.meshgrid(*[np.linspace(0, size, n + 1)] * 2), axis=-1).reshape(-1, 2)
    nodes = grid + rng.uniform(-0.3, 0.3, grid.shape) * size / n * ((grid > 0) & (grid < size))
    cells = Delaunay(nodes).simplices.astype(np.int64)
    return nodes, rng.permuted(cells, axis=1)


def irregular(n=10, seed=0, size=L):
    return hummock.from_arrays(*irregular_arrays(n, seed, size))


def swirl(x, t):
    return 12 * np.sin(3 * x[1] / L + t / 5e3), 9 * np.cos(4 * x[0] / L) - 2


def gyre(x):
    return 0.1 * (2 * x[1] / L - 1), 0.1 * (1 - 2 * x[0] / L)


def busy_model(mesh=None, forcing=None, **arguments):
    """Uneven ice in which every term of the equation matters."""
    defaults = {
        "thickness": lambda x: 1 + 0.5 * np.sin(5 * x[0] / L) * np.cos(3 * x[1] / L),
        "concentration": lambda x: 0.9 + 0.1 * np.cos(4 * x[1] / L),
    }
    forcing = forcing or hummock.Forcing(wind=swirl, ocean=hummock.Steady(gyre))
    return hummock.Model(mesh or irregular(), forcing, **defaults | arguments)


def every_option(n):
    """Arguments for the sphere, with each kind of boundary, grounding, a sea level and a user's term."""
    import ufl

    def keels(v, phi, ice):
        return ice.work(ufl.tanh(ice.thickness * ufl.sqrt(v**2 + 1e-4)) * v, phi)

    nodes, cells = irregular_arrays(n)
    tags = {"north": lambda x: x[1] > 71.99, "south": lambda x: x[1] < 70.01, "west": lambda x: x[0] < 0.01}
    options = {"drag_times_concentration": True, "replacement_pressure": True, "grounding": True}
    return {
        "mesh": hummock.from_arrays(nodes / L * (6, 2) + (0, 70), cells, units="degrees", tags=tags),
        "forcing": hummock.Forcing(
            wind=swirl,
            ocean=(0.05, 0),
            depth=lambda x, t: 9 + 6 * np.sin(7 * x[0] / L),
            sea_level=lambda x, t: 0.02 * np.sin(x[1] / L),
        ),
        "physics": hummock.Physics(turning_angle=20, tensile_strength=0.1, **options),
        "boundaries": {"north": "slip", "south": hummock.Boundary("moving", (0.02, 0.01)), "west": "open"},
        "terms": [keels],
    }


def advance(model, steps):
    for _ in range(steps):
        model.step()
    return model


def distance(a, b):
    """The largest difference, relative to the largest value."""
    largest = abs(a - b).max()
    assert not np.isnan(largest)  # which Python's max would pass over
    return largest / max(abs(b).max(), 1e-300)


def velocity_distance(a, b):
    return distance(a.state.velocity.x.array, b.state.velocity.x.array)


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def launcher(ranks):
    # Waiting ranks give way by themselves. MPICH's heavy yield would make them sleep, which is far slower.
    return [str(BIN / "mpirun"), "-n", str(ranks)] if ranks > 1 else []


def execute(*arguments, ranks=1, check=True, env=None, timeout=600, **options):
    result = subprocess.run(
        [*launcher(ranks), *map(str, arguments)],
        env=ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def script(code, *arguments, **options):
    return execute(sys.executable, "-c", code, *arguments, **options)


def command(*arguments, **options):
    return execute(BIN / "hummock", *arguments, **options)


def sets(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def read_fields(folder, part="fields"):
    with netCDF4.Dataset(folder / f"{part}.nc") as data:
        data.set_auto_mask(False)
        return {name: variable[:] for name, variable in data.variables.items()}


def assert_same_bits(a, b):
    assert a.keys() == b.keys()
    for name in a:
        np.testing.assert_array_equal(a[name], b[name], err_msg=name)


def assert_one_message(result, *parts):
    """The run failed with a single message, no traceback, and these words."""
    assert result.returncode != 0
    assert "Traceback" not in result.stderr
    assert len(re.findall(r"^hummock: (?!warning)", result.stderr, re.MULTILINE)) == 1, result.stderr
    for part in parts:
        assert part in result.stderr, result.stderr
