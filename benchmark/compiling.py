"""What compiling costs a first fit, and what tables cost in place of formulas."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import least_seconds

import dfn_fenicsx as dfn
from comparison.data import nmc_problem
from comparison.report import Report, read_options

FIT = """
import dfn_fenicsx as dfn
from comparison.data import nmc_problem
cell, files, bounds = nmc_problem()
dfn.Calibration(dfn.Model(cell), files, bounds).solve()
"""


def first_fit(report: Report) -> None:
    """The eight-parameter fit at its defaults, as a whole process."""
    nmc_problem()  # It raises if the data are missing.
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"DFN_CACHE_DIR": cache, "DFN_PRECOMPILED_DIR": ""}
        for _ in range(2):
            began = time.perf_counter()
            command = [sys.executable, "-c", FIT]
            subprocess.run(command, cwd=Path(__file__).parent, env=environment, check=True)
            seconds.append(time.perf_counter() - began)
    cold, warm = seconds
    report.say(f"By the clock, a fit takes {cold:.1f} s on an empty cache and {warm:.1f} s after")
    report.aim("A first fit over a later one", cold / warm, 2.5, 4.5)


def tables(report: Report) -> None:
    cell = dfn.load_cell("marquis2019")
    points = dict.fromkeys(("negative.ocp", "positive.ocp"), np.linspace(1e-3, 1 - 1e-3, 1025))
    for name in ("electrolyte.conductivity", "electrolyte.diffusivity"):
        points[name] = np.linspace(1, 4000, 1025)
    tabled = cell.with_values({name: dfn.Table(x, cell[name](x)) for name, x in points.items()})
    models = [dfn.Model(one, dfn.Pouch()) for one in (cell, tabled)]
    step = "Discharge at 1C for 3600 s"
    formulas, read = least_seconds([lambda _, one=one: one.solve(step) for one in models])
    report.aim("A pouch of tables over one of formulas", read / formulas, 1.3, 1.7)


def main() -> None:
    report = Report(read_options(__doc__).folder)
    with report.optional("A first fit"):
        first_fit(report)
    tables(report)
    report.finish()


if __name__ == "__main__":
    main()
