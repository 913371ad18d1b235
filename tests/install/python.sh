#!/usr/bin/env bash
# Installs the Python package in a new virtual environment, and runs its tests and examples outside the checkout.
set -euo pipefail
source tests/install/common.sh
data=$(realpath -m "${VORAY_DATA:-../shared/data}")

environment numpy matplotlib meshio || exit 0
pip install .
(cd "$work" && python "$root/examples/hosts/relax.py")
library=$(echo bindings/python/voray/libvoray.*)
pip install --no-deps --editable .
(cd "$work" && python "$root/examples/hosts/relax.py")
# An editable install of the developer's own keeps its library.
[ -e "$library" ] || rm bindings/python/voray/libvoray.*
pip wheel --no-deps --wheel-dir "$work" .
pip install --no-deps --force-reinstall "$work"/voray-*-py3-none-*.whl

cd "$work"
python -m unittest discover --quiet --start-directory "$root/bindings/python/tests"
python "$root/examples/hosts/dust.py"
if [ -f "$data/snapshots/phantom_disc.csv" ]; then
    cp "$root/examples/hosts/starlit.py" . && cp "$data/snapshots/phantom_disc.csv" particles.csv
    python starlit.py particles.csv heating.png
    [ -s heating.png ]
else
    skip "$data/snapshots/phantom_disc.csv is absent" || true
fi

# So far the command has lacked its extra.
if voray example disc 2>refusal; then exit 1; fi
[ "$(wc -l <refusal)" = 1 ]
grep -qF '[cli]' refusal
# Compiling every module of the extra would take longer than the tests.
pip install --no-compile "$(echo "$work"/voray-*-py3-none-*.whl)[cli]"
VORAY_DATA=$data python -m unittest discover --quiet --start-directory "$root/bindings/python/tests/cli"
