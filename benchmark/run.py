"""Make the figures of docs/performance.md. Exits with 1 on a broken run or a clear regression."""

import sys

from comparison.runner import run_parts

NAMES = ("speed", "compiling", "scaling", "iterations", "fits", "batches")
PARTS = {name: f"benchmark/{name}.py" for name in NAMES}

if __name__ == "__main__":
    sys.exit(run_parts(__doc__, PARTS, {}, "out/benchmark"))
