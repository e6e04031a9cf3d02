#!/usr/bin/env bash
# bare_root.sh ROOT [COMMAND...]: run a command in a minimal Debian 13, made in ROOT if need be.
# Needs root and debootstrap. As in a container, /dev/shm has 64 MB, and no variable is passed on
# but those that tell pip and apt where packages come from.
set -euo pipefail
root=$(realpath -m "${1:?usage: bare_root.sh ROOT [COMMAND...]}")
shift

if [ ! -e "$root/.bare-root" ]; then
    if [ -n "$(ls -A "$root" 2>/dev/null)" ]; then
        echo "$root is not empty, and is not a finished bare root: choose a new folder" >&2
        exit 1
    fi
    debootstrap --variant=minbase trixie "$root" >&2
    touch "$root/.bare-root"
fi
[ $# -gt 0 ] || exit 0

cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
variables=(HOME=/root PATH=/usr/sbin:/usr/bin)
for name in http_proxy https_proxy no_proxy PIP_INDEX_URL PIP_DEFAULT_TIMEOUT; do
    [ -z "${!name:-}" ] || variables+=("$name=${!name}")
done
if [ -n "${PIP_CERT:-}" ]; then
    install -m 644 "$PIP_CERT" "$root/etc/pip-certificates.pem"
    variables+=(PIP_CERT=/etc/pip-certificates.pem)
fi

# The mounts and the processes are private, and end with the command.
# shellcheck disable=SC2016
exec unshare --mount --ipc --pid --fork --kill-child bash -ec '
    mount -t proc proc "$0/proc"
    mount -t sysfs -o ro sysfs "$0/sys"
    mount -t tmpfs -o size=64m shm "$0/dev/shm"
    mount -t devpts -o newinstance,ptmxmode=0666 devpts "$0/dev/pts"
    exec chroot "$0" env -i "$@"' "$root" "${variables[@]}" "$@"
