"""Hummock: viscous-plastic sea-ice dynamics on triangular meshes.

The names in `__all__` are the public interface. They load on first use, so that the command can
print its help or refuse a case without waiting for DOLFINx.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    ".cases.case": ["Case", "load_case"],
    ".coupling": ["Coupler"],
    ".errors": ["HummockError", "Interrupted"],
    ".estimates": ["EnergyEstimates"],
    ".forms.parameters": ["Physics"],
    ".inputs.forcing": ["Forcing", "Geographic", "Steady"],
    ".inputs.netcdf": ["NetCDF"],
    ".meshes.distribute": ["from_arrays"],
    ".meshes.coastline": ["mesh_coastline", "read_land"],
    ".meshes.reading": ["read_mesh"],
    ".meshes.errors": ["MeshError"],
    ".meshes.rectangles": ["rectangle"],
    ".model": ["Model"],
    ".output.pictures": ["plot"],
    ".solvers.errors": ["ConvergenceWarning", "SolverError", "StabilityWarning"],
    ".solvers.settings": ["EVP", "MEVP", "ExplicitVP", "Newton", "Picard", "Transport"],
    ".strain_case": ["StrainCase"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hummock' has no attribute {name!r}")
    # This also loads MPI, which must come before DOLFINx.
    importlib.import_module(".parallel", __name__).end_all_ranks_on_error()
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
