#!/usr/bin/env bash
# Installs the Python package in a new virtual environment, and runs its tests and examples outside the checkout.
# It needs a package index, so it runs only where numpy shows that Python is in use. Where CI is set, it always runs.
set -euo pipefail
if [ -z "${CI:-}" ] && ! python3 -c 'import numpy, ensurepip' 2>/dev/null; then
    echo "skipped: the Python package, as there is no python3 with numpy and venv"
    exit
fi
root=$(pwd) work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
data=$(realpath -m "${VORAY_DATA:-../shared/data}")

python3 -m venv "$work/venv"
source "$work/venv/bin/activate"
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1
if ! pip install numpy matplotlib meshio; then
    echo "skipped: the Python package, as pip can fetch nothing"
    [ -z "${CI:-}" ]
    exit
fi
pip install .
(cd "$work" && python "$root/examples/hosts/relax.py")
pip wheel --no-deps --wheel-dir "$work" .
pip install --no-deps --force-reinstall "$work"/voray-*-py3-none-*.whl

cd "$work"
python -m unittest discover --quiet --start-directory "$root/bindings/python/tests"
if [ -f "$data/snapshots/phantom_disc.csv" ]; then
    cp "$root/examples/hosts/starlit.py" . && cp "$data/snapshots/phantom_disc.csv" particles.csv
    python starlit.py particles.csv heating.png
    [ -s heating.png ]
else
    echo "skipped: $data/snapshots/phantom_disc.csv is absent"
    [ -z "${CI:-}" ]
fi
