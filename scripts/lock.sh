#!/usr/bin/env bash
# Regenerate requirements.lock from pyproject.toml. Pins that still fit are kept.
# Arguments go to `uv pip compile`: --upgrade moves every pin, --upgrade-package NAME moves one.
set -euo pipefail
cd -P "$(dirname "$0")/.."
# shellcheck source=scripts/system.sh
source scripts/system.sh

# Not .venv, which cannot be set up while the lock is out of date.
tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
python=$(find_python)
"$python" -m venv "$tools"
"$tools/bin/python" -m pip install --quiet --disable-pip-version-check uv
"$tools/bin/uv" pip compile pyproject.toml --quiet --all-extras --universal \
    --python "$python" --python-version 3.12 --no-annotate \
    --custom-compile-command "make lock" --output-file requirements.lock "$@"
