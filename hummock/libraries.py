"""Loading libraries that bring an HDF5 of their own.

petsc4py makes DOLFINx's HDF5 visible to the whole process. A library that loads later would call into both,
and then fail on some files with "HDF error".
"""

import importlib
import os
import sys
from types import ModuleType


def load(name: str) -> ModuleType:
    flags = sys.getdlopenflags()
    if "petsc4py.PETSc" in sys.modules:
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module(name)
    finally:
        sys.setdlopenflags(flags)
