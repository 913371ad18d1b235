# What the tests of an installed copy share. A part whose tools are absent is skipped, and where CI is set that fails.
root=$(pwd) work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
prefix=$work/prefix

skip() {
    echo "skipped: $1"
    [ -z "${CI:-}" ] || exit 1
    return 1
}

# Whether a part has its tools.
have() {
    for tool in "${@:2}"; do
        command -v "$tool" >/dev/null || skip "$1, as there is no $tool" || return
    done
}

# Enters a new Python environment with some packages.
# That needs a package index, so it is tried only where numpy shows that Python is in use, or where CI is set.
environment() {
    [ -n "${CI:-}" ] || python3 -c 'import numpy, ensurepip' 2>/dev/null ||
        skip "the Python package, as there is no python3 with numpy and venv" || return
    export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1
    python3 -m venv "$work/venv" && source "$work/venv/bin/activate" && pip install "$@" ||
        skip "the Python package, as pip could not fetch $*"
}
