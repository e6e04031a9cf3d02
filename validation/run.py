"""Make every table and picture of docs/validation.md. Exits with 1 unless all claims are met."""

import sys

from comparison.runner import run_parts

PARTS = {
    "paper1": "demos/paper1_discharge_2d.py",
    "paper2": "demos/paper2_identification_2d.py",
    "paper3": "demos/paper3_cells_3d.py",
    "paper4": "demos/paper4_identification_3d.py",
    "cells": "validation/cells.py",
    "pybamm-sets": "validation/pybamm_sets.py",
    "materials": "validation/materials.py",
    "half-cells": "validation/half_cells.py",
    "slow-loop": "validation/slow_loop.py",
    "skipping": "validation/skipping.py",
    "thermal": "validation/thermal.py",
    "impedance": "validation/impedance.py",
    "ageing": "validation/ageing.py",
    "ageing-fits": "validation/ageing_fits.py",
    "thermal-fit": "demos/thermal_fit.py",
    "ageing-pouch": "demos/ageing_pouch.py",
    "hot-spot": "demos/thermal_hot_spot.py",
    "measured-pouch": "validation/measured_pouch.py",
    "measured-cylinders": "validation/measured_cylinders.py",
    "coverage": "validation/coverage.py",
    "bands": "validation/bands.py",
    "auto-fit": "validation/auto_fit.py",
    "curves": "validation/curves.py",
    "impedance-fit": "validation/impedance_fit.py",
    "three-electrodes": "validation/three_electrodes.py",
    "random": "validation/random_runs.py",
    "meshes": "validation/mesh_errors.py",
    "geometries": "validation/geometries.py",
    "shape": "validation/shape.py",
    "long-tests": "validation/long_tests.py",
}
RANKS = {
    "ageing-fits": 2,
    "measured-pouch": 2,
    "auto-fit": 2,
    "skipping": 2,
    "paper4": 2,
    "random": 2,
    "meshes": 2,
}

if __name__ == "__main__":
    sys.exit(run_parts(__doc__, PARTS, RANKS, "out/validation"))
