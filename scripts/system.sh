# shellcheck shell=bash
# What the project needs from the machine: a Python, a C compiler and gmsh's libraries.

say() { printf 'setup: %s\n' "$*" >&2; }

fail() {
    say "$*"
    exit 1
}

# install_packages WHY PACKAGE...: install Debian packages if we may, or else name them.
install_packages() {
    local why=$1 as_root=()
    shift
    command -v apt-get >/dev/null ||
        fail "$why. Install your system's equivalent of the Debian packages: $*"
    if [ "$(id -u)" != 0 ]; then
        sudo -n true 2>/dev/null || fail "$why. Run: sudo apt-get update && sudo apt-get install $*"
        as_root=(sudo -n)
    fi
    say "$why; installing $*"
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    # One unreachable source fails the update, though the others may hold all we need.
    "${apt[@]}" update >&2 || true
    "${apt[@]}" install -y --no-install-recommends "$@" >&2 || fail "could not install: $*"
}

require_wheel_platform() {
    local glibc
    glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || glibc="glibc 0"
    if [ "$(uname -sm)" != "Linux x86_64" ] ||
        ! printf '%s\n' "glibc 2.34" "$glibc" | sort -CV; then
        fail "the DOLFINx wheel needs Linux x86_64 with glibc 2.34 or newer." \
            "docs/install.md shows how to use another DOLFINx, or Docker."
    fi
}

# Print the interpreter behind a command, if it is fit. The wheel has no free-threaded build.
fit_python() {
    "$1" -c '
import ctypes, os, ssl, sys, sysconfig
if sys.version_info < (3, 12) or sysconfig.get_config_var("Py_GIL_DISABLED"):
    sys.exit(1)
print(os.path.realpath(sys._base_executable))' 2>/dev/null </dev/null
}

# Oldest first: the newest Python is the last to get wheels.
search_python() {
    local candidate
    for candidate in python3.{12..19} python3 python \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/*/bin/python3; do
        fit_python "$candidate" && return
    done
    candidate=$(uv python find --system '>=3.12' 2>/dev/null) && fit_python "$candidate"
}

obtain_python() {
    say "found no Python 3.12 or newer"
    if command -v uv >/dev/null && uv python install 3.12 >&2; then
        return
    fi
    # Debian 12 and Ubuntu 22.04 have only an older one, so installing it would not help.
    if command -v apt-get >/dev/null && ! command -v python3 >/dev/null; then
        install_packages "Python is missing" python3 python3-venv
    fi
}

# Print a Python 3.12+ that can make virtual environments.
find_python() {
    local python version
    if [ -n "${DFN_PYTHON:-}" ]; then
        python=$(fit_python "$DFN_PYTHON") ||
            fail "DFN_PYTHON=$DFN_PYTHON is not a working Python 3.12 or newer"
    elif ! python=$(search_python); then
        obtain_python
        python=$(search_python) || fail "install one (pyenv install 3.12, or" \
            "uv python install 3.12), or set DFN_PYTHON to its path"
    fi
    if ! "$python" -c 'import ensurepip, venv' 2>/dev/null; then
        version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
        install_packages "$python cannot make a virtual environment" "python$version-venv"
    fi
    printf '%s\n' "$python"
}

# require_python_headers PYTHON: the tests compare with forms that DOLFINx compiles itself.
require_python_headers() {
    local include version
    include=$("$1" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    if [ ! -e "$include/Python.h" ]; then
        version=$("$1" -c 'import sysconfig; print(sysconfig.get_python_version())')
        install_packages "the tests need Python's headers" "libpython$version-dev"
    fi
}

# The libraries that libgmsh.so links (readelf -d), by the Debian package that holds each.
declare -A GMSH_PACKAGES=(
    [libGL.so.1]=libgl1
    [libGLU.so.1]=libglu1-mesa
    [libX11.so.6]=libx11-6
    [libXcursor.so.1]=libxcursor1
    [libXext.so.6]=libxext6
    [libXfixes.so.3]=libxfixes3
    [libXft.so.2]=libxft2
    [libXinerama.so.1]=libxinerama1
    [libXrender.so.1]=libxrender1
    [libfontconfig.so.1]=libfontconfig1
    [libgcc_s.so.1]=libgcc-s1
    [libgomp.so.1]=libgomp1
    [libstdc++.so.6]=libstdc++6
    [libz.so.1]=zlib1g
)

unresolved_libraries() { ldd "$1" | awk '$2 == "=>" && $3 == "not" { print $1 }' | sort -u; }

# require_system_packages LIBGMSH
require_system_packages() {
    local library packages=()
    if ! cc -fsyntax-only -x c - <<<'#include <math.h>' 2>/dev/null; then
        packages+=(gcc libc6-dev)
    fi
    for library in $(unresolved_libraries "$1"); do
        [ -n "${GMSH_PACKAGES[$library]:-}" ] || fail "gmsh needs $library; install its package"
        packages+=("${GMSH_PACKAGES[$library]}")
    done
    if [ ${#packages[@]} -gt 0 ]; then
        install_packages "system packages are missing" "${packages[@]}"
    fi
}
