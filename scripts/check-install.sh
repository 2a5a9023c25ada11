#!/bin/sh
# Install a wheel, and the last commit by its git URL, each into a new environment outside the
# checkout, and run the cyclone there under mpirun. $1 is the Python to use.
set -eu
python=$1
root=$(pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Built from a copy, so that no stale file in build/ can end up in the wheel.
mkdir "$scratch/source"
git ls-files -z | xargs -0 cp --no-dereference --parents --target-directory "$scratch/source"
"$python" -m pip wheel --quiet --no-deps --wheel-dir "$scratch" "$scratch/source"

cd "$scratch"
for source in "$scratch"/hummock-*.whl "git+file://$root"; do
    echo "Installing $source"
    "$python" -m venv --clear env
    env/bin/pip install --quiet --no-compile --constraint "$root/requirements.lock" "$source"
    XDG_CACHE_HOME=$scratch/env/cache env/bin/mpirun -n 2 env/bin/hummock run cyclone --overwrite
    env/bin/hummock plot output/cyclone
    env/bin/python - <<'PYTHON'
import importlib.util, json
summary = json.load(open("output/cyclone/summary.json"))
assert summary["ranks"] == 2 and summary["backend"] == "fused", summary
assert abs(summary["mean_concentration"] - 0.9886) < 1e-3, summary
assert not any(map(importlib.util.find_spec, ("forms", "meshes", "solvers", "tests")))
PYTHON
    printf 'import hummock\nhummock.Model(hummock.rectangle(1, 1, 1), thicknes=1)\n' > mine.py
    "$python" -m mypy --python-executable env/bin/python mine.py | grep 'Unexpected keyword argument "thicknes"'
done
