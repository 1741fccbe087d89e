# Sourced by the other scripts: makes .venv in the checkout if need be, and puts it on PATH.
# Set PYTHON to choose the interpreter.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
    local name
    for name in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    echo "error: Python 3.11 or later is needed: install it, or name it in PYTHON" >&2
    return 1
}

make_environment() {
    local python stamp venv=$root/.venv package="$root[mpich,tszip,zarr,dev]"
    stamp="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    if [ -x "$venv/bin/python" ] && [ "$(cat "$venv/stamp" 2>/dev/null)" = "$stamp" ]; then
        return
    fi
    python=$(find_python)
    echo "Installing into $venv" >&2
    "$python" -m venv --clear "$venv"
    if ! "$venv/bin/python" -m pip install --quiet -c "$root/constraints.txt" -e "$package"; then
        echo "The pinned versions do not install here: trying the newest that do" >&2
        "$venv/bin/python" -m pip install --quiet -e "$package"
    fi
    echo "$stamp" >"$venv/stamp"
}

make_environment
export PATH="$root/.venv/bin:$PATH"
