#!/bin/sh
# Make a virtual environment at $1 with the first suitable Python. PYTHON names another.
set -eu
venv=$1
suitable='import sys, ensurepip; sys.exit(sys.version_info < (3, 12))'

if "$venv/bin/python" -c "$suitable" 2>/dev/null; then
    exit 0
fi
if [ "$(uname -sm)" != "Linux x86_64" ]; then
    echo "DOLFINx has wheels only for Linux on x86-64, and this is $(uname -sm)." >&2
    echo "Use conda instead: conda env create -f environment.yml (see docs/installation.md)." >&2
    exit 1
fi
if ! command -v "${CC:-cc}" >/dev/null; then
    echo "Hummock compiles its forms and needs a C compiler: apt install gcc, or dnf install gcc." >&2
    exit 1
fi

headers='import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))'
if [ -n "${PYTHON:-}" ]; then
    set -- "$PYTHON"
else
    set -- python3.12 python3.13 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[23]*/bin/python \
        "$HOME"/.local/share/uv/python/cpython-3.1[23]*/bin/python3 python3 python3.14
fi
for python in "$@"; do
    if "$python" -c "$suitable" 2>/dev/null && "$python" -c "$headers"; then
        echo "Making $venv with $("$python" --version)"
        exec "$python" -m venv --clear "$venv"
    fi
done

cat >&2 <<TEXT
Found no Python 3.12 or later with venv and its headers. Install one in any of these ways:
    apt install python3.12-venv python3.12-dev      (Ubuntu 24.04)
    dnf install python3.12-devel                    (Fedora, RHEL 9)
    pyenv install 3.12    or    uv python install 3.12
or name one: make install PYTHON=/path/to/python
TEXT
exit 1
