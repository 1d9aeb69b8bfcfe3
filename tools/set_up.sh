#!/bin/sh
# Makes .venv with an editable, compiled speedy-da. Run from the repository's root, normally by make.
set -eu

install_gfortran() {
    as_root=""
    [ "$(id -u)" = 0 ] || as_root="sudo "
    if command -v apt-get >/dev/null; then
        line="${as_root}apt-get update -qq && ${as_root}apt-get install -y -qq gfortran"
    elif command -v dnf >/dev/null; then line="${as_root}dnf install -y gcc-gfortran"
    elif command -v zypper >/dev/null; then line="${as_root}zypper install -y gcc-fortran"
    elif command -v pacman >/dev/null; then line="${as_root}pacman -S --noconfirm gcc-fortran"
    elif command -v apk >/dev/null; then line="${as_root}apk add gfortran musl-dev"
    elif command -v brew >/dev/null; then line="brew install gcc"
    else
        echo "gfortran is missing, and no known package manager is here. With conda, run:"
        echo "    conda install -c conda-forge gfortran"
        exit 1
    fi
    echo "gfortran is missing; running: $line"
    if ! DEBIAN_FRONTEND=noninteractive sh -c "$line" || ! command -v gfortran >/dev/null; then
        echo "gfortran could not be installed. Run this, or ask your administrator to, then try again:"
        echo "    $line"
        exit 1
    fi
}

python=${PYTHON:-python3}
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "speedy-da needs Python 3.11 or later. Name one, for example: make setup PYTHON=python3.12"
    exit 1
fi
command -v "${FC:-gfortran}" >/dev/null || install_gfortran

if [ ! -x .venv/bin/pip ] && ! "$python" -m venv .venv; then
    echo "Python could not make an environment. On Debian or Ubuntu, run: sudo apt-get install python3-venv"
    exit 1
fi

echo "Installing into .venv and compiling. This takes a few minutes, once."
# The editable install recompiles on import, so the build tools must stay in the environment.
PATH="$PWD/.venv/bin:$PATH"
export PIP_DISABLE_PIP_VERSION_CHECK=1
python -m pip install --quiet 'meson-python>=0.18' meson ninja
python -m pip install --quiet --no-build-isolation --editable '.[dev]'
