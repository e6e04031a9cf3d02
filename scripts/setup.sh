#!/usr/bin/env bash
# Install the project into .venv at the locked versions. With --formats, add the readers of binary
# files, and with --dev those and the test and lint tools. Does nothing when all is in place.
set -euo pipefail
cd -P "$(dirname "$0")/.."
# shellcheck source=scripts/system.sh
source scripts/system.sh

case "$*" in
    "") target=. stamp=.venv/.installed ;;
    --formats) target=".[formats]" stamp=.venv/.installed-formats ;;
    --dev) target=".[formats,dev]" stamp=.venv/.installed-dev ;;
    *) fail "usage: scripts/setup.sh [--formats | --dev]" ;;
esac
unfinished=.venv/.unfinished
fingerprint=$(cat pyproject.toml requirements.lock | cksum)

# An interrupted pip leaves half a package, and a moved environment's scripts point elsewhere.
venv_is_sound() {
    [ ! -e "$unfinished" ] && [ -e .venv/bin/pip ] && fit_python .venv/bin/python >/dev/null &&
        grep -qsF " $PWD/.venv" .venv/pyvenv.cfg
}

create_venv() {
    local python
    [ ! -L .venv ] || fail ".venv is a link, and its target is not ours to rebuild: remove it"
    python=$(find_python)
    say "making .venv with $python"
    # The mark comes first and goes last, so that no interruption leaves a sound-looking .venv.
    mkdir -p .venv
    touch "$unfinished"
    find .venv -mindepth 1 ! -path "$unfinished" -delete
    "$python" -m venv .venv
}

install_project() {
    say "installing $target at the versions in requirements.lock; this takes a few minutes"
    touch "$unfinished"
    # Isolated, because a package on PYTHONPATH would count as installed.
    .venv/bin/python -I -m pip install --quiet --disable-pip-version-check --compile \
        --constraint requirements.lock --editable "$target"
    .venv/bin/python -m compileall -q dfn_fenicsx
    rm -f .venv/.installed-*
    echo "$fingerprint" | tee .venv/.installed >"$stamp"
    rm "$unfinished"
}

require_wheel_platform
venv_is_sound || create_venv
grep -qsxF "$fingerprint" "$stamp" || install_project
require_system_packages .venv/lib/libgmsh.so.*
[ "$*" != --dev ] || require_python_headers .venv/bin/python
