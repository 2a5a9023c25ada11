import gc
import os
import warnings

os.environ.setdefault("OMP_NUM_THREADS", "1")

import h5py  # noqa: F401  (meshio loads it, which fails once PETSc has shown its own HDF5)
import pytest
from hypothesis import settings

import hummock

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    gc.freeze()  # the libraries and the tests stay, so no collection need look at them again
    first = {item.path for item in items if item.get_closest_marker("crowded")}
    items.sort(key=lambda item: item.path not in first)


@pytest.fixture
def past_the_limit():
    """For runs with the paper's settings, which are past the linear stability limit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hummock.StabilityWarning)
        yield
