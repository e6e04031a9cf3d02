"""Make the figures of docs/performance.md. Exits with 1 unless all targets are met."""

import sys

from comparison.runner import run_parts

PARTS = {name: f"benchmark/{name}.py" for name in ("speed", "scaling", "fits", "batches")}

if __name__ == "__main__":
    sys.exit(run_parts(__doc__, PARTS, {}, "out/benchmark"))
