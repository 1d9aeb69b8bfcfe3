#!/bin/sh
# Installs a wheel outside the checkout and runs the sample with it. Run from the root, after `make setup`.
# The compiled objects and the dependencies of .venv are reused, so this takes seconds.
set -eu

root=$PWD
PATH="$root/.venv/bin:$PATH"
export PIP_DISABLE_PIP_VERSION_CHECK=1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
site_packages='import sysconfig; print(sysconfig.get_path("purelib"))'
build=build/$(python -c 'import sys; print("cp%d%d" % sys.version_info[:2])')

python -m pip wheel --quiet --no-deps --no-build-isolation -Cbuild-dir="$build" --wheel-dir "$work" .
cd "$work"
python -m venv --without-pip env
python -m pip --python env/bin/python install --quiet --no-deps --no-index ./*.whl
# A plain path: the editable install's import hook does not come along with it.
python -c "$site_packages" >"$(env/bin/python -c "$site_packages")/dependencies.pth"

env/bin/python -c 'import pipeline, sys; assert pipeline.__file__.startswith(sys.prefix), pipeline.__file__'
env/bin/speedy-da examples --out configs
env/bin/speedy-da run configs/default.toml --set truth.source=sample --set ensemble.size=10 --set cycle.count=2
