#!/usr/bin/env bash
# Turn a bare Debian that holds the project into the image. Run as root, with the Dockerfile's ENV.
set -euo pipefail
cd "$(dirname "$0")/.."

PIP_NO_CACHE_DIR=1 bash scripts/setup.sh --formats
apt-get clean
rm -rf /var/lib/apt/lists/*

# For AVX2, not for this machine's best, so that the forms suit nearly every machine.
flags=
if grep -qw avx2 /proc/cpuinfo && grep -qw fma /proc/cpuinfo; then
    flags="-mavx2 -mfma"
fi
DFN_CFLAGS=$flags DFN_CACHE_DIR=$DFN_PRECOMPILED_DIR python docker/compile_forms.py

useradd --create-home --uid 1000 dfn
install -d -o dfn -g dfn out
# COPY keeps the checkout's permissions, which may shut out everyone but the owner.
chmod -R a+rX .
