# Sourced by run and test: keeps .venv in step with the project, and puts it on the PATH.
# EXTRAS names the optional dependencies to install; PYTHON chooses the interpreter.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"
stamp="$venv/.installed-$EXTRAS-$(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum | cut -d' ' -f1)"

find_python() {
    for candidate in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "tppx needs Python 3.11 or later. Install it, or name it in PYTHON." >&2
    return 1
}

if [ ! -e "$stamp" ]; then
    if [ ! -x "$venv/bin/pip" ]; then
        python=$(find_python)
        "$python" -m venv "$venv"
    fi
    echo "Installing tppx into $venv. The first time takes a few minutes." >&2
    if ! "$venv/bin/python" -m pip install --constraint "$root/constraints.txt" \
        --editable "$root[$EXTRAS]" >"$venv/install.log" 2>&1; then
        tail -n 30 "$venv/install.log" >&2
        exit 1
    fi
    touch "$stamp"
fi
export PATH="$venv/bin:$PATH"
