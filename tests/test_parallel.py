"""Real runs under mpirun, against the same runs on one rank."""

import json

from support import (
    L,
    advance,
    assert_one_message,
    assert_same_bits,
    busy_model,
    distance,
    read_fields,
    script,
)

import pytest

import hummock

RUNS = """
import sys
from support import *

def west(x):
    return x[0] < L / 8

for name, arguments in {
    "fused": {},
    "local": {"solver": hummock.MEVP(relaxation="local")},
    "deep": {"mesh": hummock.rectangle(8 * L, L / 8, L / 40), "solver": hummock.MEVP(accuracy=0.02)},
    "one-rank-with-ice": {"thickness": west, "concentration": west},
    "subdivided": {"time_step": 2e5},
    "fewer-cells-than-ranks": {"mesh": hummock.rectangle(L, L, L, "right")},
    "petsc": {"solver": hummock.MEVP(subcycles=20, backend="petsc")},
    "implicit-transport": {"transport": hummock.Transport(scheme="implicit"), "mesh": irregular(12)},
    "evp": {"solver": hummock.EVP(), "time_step": 5},
    "explicit": {"solver": hummock.ExplicitVP(), "time_step": 1e-3},
    "tolerance": {"solver": hummock.MEVP(subcycles=9000, tolerance=0.1)},
    "newton": {"solver": hummock.Newton(tolerance=1e-11)},
    "gamg": {"solver": hummock.Newton(tolerance=1e-11, linear_solver="gamg"), "mesh": irregular(8)},
    "picard": {"solver": hummock.Picard(tolerance=0.05)},
    **{space: {"space": space, "solver": hummock.MEVP(subcycles=10)} for space in ("P1", "P2", "DG1")},
    **{f"{space}-newton": {"space": space, "solver": hummock.Newton(tolerance=1e-11), "mesh": irregular(6)}
       for space in ("P1", "P2", "DG1")},
}.items():
    if sys.argv[2:] in ([], [name]):
        model = busy_model(**{"mesh": irregular(24)} | arguments)
        model.run(2 * model.time_step, f"{sys.argv[1]}/{name}")
"""
BIT_FOR_BIT = [
    "fused",
    "local",
    "deep",
    "one-rank-with-ice",
    "subdivided",
    "fewer-cells-than-ranks",
    "evp",
    "explicit",
    "tolerance",
]
TO_ROUND_OFF = ["petsc", "implicit-transport", "picard", "P1", "P2", "DG1"]
TO_TOLERANCE = ["newton", "gamg", "P1-newton", "P2-newton", "DG1-newton"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    for ranks in (1, 2, 3):
        script(RUNS, folder / str(ranks), ranks=ranks)
    script(RUNS, folder / "4", "fused", ranks=4)

    def read(ranks, name):
        summary = json.loads((folder / str(ranks) / name / "summary.json").read_text())
        return read_fields(folder / str(ranks) / name) | {"mean_subcycles": summary["mean_subcycles"]}

    return read


@pytest.mark.parametrize("name", BIT_FOR_BIT)
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_fused_path_gives_the_same_bits(runs, name, ranks):
    assert_same_bits(runs(ranks, name), runs(1, name))


def test_four_ranks_give_the_same_bits(runs):
    assert_same_bits(runs(4, "fused"), runs(1, "fused"))


@pytest.mark.parametrize("name", TO_ROUND_OFF + TO_TOLERANCE)
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_general_path_agrees(runs, name, ranks):
    serial, parallel = runs(1, name), runs(ranks, name)
    for field in ("face_nodes", "edge_x", "u", "v", "thickness", "concentration", "stress_xy"):
        assert distance(parallel[field], serial[field]) < (1e-11 if name in TO_ROUND_OFF else 1e-7), field


def test_a_plain_dolfinx_mesh_needs_ghosts():
    code = """
from support import *
import dolfinx
for mode in ("shared_facet", "none"):
    ghosts = getattr(dolfinx.mesh.GhostMode, mode)
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [L, L]], [6, 6], ghost_mode=ghosts)
    speed = advance(busy_model(mesh), 2).diagnostics()["max_speed"]
    if mesh.comm.rank == 0:
        print(speed, flush=True)
"""
    result = script(code, ranks=2, check=False)
    assert_one_message(result, "no ghost cells")
    serial = advance(busy_model(hummock.rectangle(L, L, L / 6, "right")), 2).diagnostics()["max_speed"]
    assert float(result.stdout.split()[0]) == pytest.approx(serial, rel=1e-12)
