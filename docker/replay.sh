#!/usr/bin/env bash
# replay.sh ROOT: do what the Dockerfile does in a bare Debian, where no Docker engine runs.
# Needs root and debootstrap. The demo's results end up in ROOT/opt/dfn-fenicsx/out.
set -euo pipefail
root=$(realpath -m "${1:?usage: docker/replay.sh ROOT}")
cd "$(dirname "$0")/.."
home=/opt/dfn-fenicsx
mapfile -t variables < <(sed -n 's/^ENV //p' docker/Dockerfile)
read -ra demo < <(sed -n 's/^CMD //p' docker/Dockerfile | tr -d '[]",')
inside() { bash scripts/bare_root.sh "$root" env -C "$home" "${variables[@]}" "$@"; }

bash scripts/bare_root.sh "$root"
mkdir "$root$home"
sed -n 's/^!//p' .dockerignore | tar -c --exclude=__pycache__ -T - | tar -x --no-same-owner -C "$root$home"
inside bash docker/install.sh

as_user=(setpriv --reuid=dfn --regid=dfn --init-groups env HOME=/home/dfn)
inside "${as_user[@]}" timeout 1800 "${demo[@]}"
if [ -e "$root/home/dfn/.cache/dfn-fenicsx" ]; then
    echo "The demo compiled forms: add its kind of run to docker/compile_forms.py" >&2
    exit 1
fi
inside "${as_user[@]}" dfn doctor
