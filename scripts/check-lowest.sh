#!/bin/sh
# Run the tests on the oldest versions of the direct dependencies that pyproject.toml allows, in a new
# environment. $1 is the Python to use, and the other arguments go to pytest.
set -eu
python=$1
shift
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$python" -m venv "$scratch/env"
export VIRTUAL_ENV="$scratch/env" PATH="$scratch/env/bin:$PATH" XDG_CACHE_HOME="$scratch/cache"
pip install --quiet uv
uv pip install --resolution lowest-direct --requirements pyproject.toml --extra grib
# The tests' own tools must not bring newer versions with them.
uv pip freeze --quiet > "$scratch/lowest.txt"
uv pip install --quiet --constraints "$scratch/lowest.txt" hypothesis ipykernel nbclient pytest pyvista xugrid
uv pip install --quiet --no-deps --editable .
python -m pytest "$@"
