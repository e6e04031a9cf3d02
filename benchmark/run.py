"""Make the figures of speed and scaling in docs/. Exits with 1 on a broken run or a regression."""

import sys

from comparison.runner import run_parts

NAMES = (
    "speed",
    "compiling",
    "scaling",
    "ranks",
    "iterations",
    "lifetime",
    "fits",
    "batches",
    "groups",
)

PARTS = {name: f"benchmark/{name}.py" for name in NAMES}

if __name__ == "__main__":
    sys.exit(run_parts(__doc__, PARTS, {}, "out/benchmark"))
