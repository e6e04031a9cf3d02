#!/usr/bin/env bash
# Turn a bare Debian that holds the project into the image. Run as root.
set -euo pipefail
cd "$(dirname "$0")/.."

PIP_NO_CACHE_DIR=1 bash scripts/setup.sh
apt-get clean
rm -rf /var/lib/apt/lists/*

useradd --create-home --uid 1000 dfn
install -d -o dfn -g dfn out
# COPY keeps the checkout's permissions, which may shut out everyone but the owner.
chmod -R a+rX .
