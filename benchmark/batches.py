"""How much sooner two ranks finish a batch of calibrations than one.

The times are those of the whole command, with its start, pictures and reports. The data are
synthetic. Run it on a quiet machine with two free cores.
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from comparison.report import Report, read_options

TARGET, CELLS = 1.7, 16
RATES = {"slow": "Discharge at 0.5C for 110 minutes", "fast": "Discharge at 2C for 25 minutes"}
MEASURE = 'command = "simulate"\ncell = "marquis2019"\nout = "data"\nno_plots = true\n'
FIT = """\
command = "calibrate"
cell = "marquis2019"
[fit]
negative.bruggeman = [1.2, 2.5]
negative.initial_stoichiometry = [0.6, 0.9]
positive.diffusivity = [1e-14, 1e-12]
positive.rate_constant = [1e-12, 1e-10]
"""


def write_batches(folder: Path, cells: int) -> None:
    """Each cell also differs in a parameter that is not fitted, so that no fit is perfect."""
    tests, fits = [MEASURE], [FIT]
    for cell in range(cells):
        share = cell / cells
        for rate, step in RATES.items():
            tests.append(
                f'[[cases]]\nname = "{cell}-{rate}"\nsteps = ["{step}", "Rest for 10 minutes"]\n'
                f"set.negative.bruggeman = {1.6 + 0.6 * share}\n"
                f"set.negative.initial_stoichiometry = {0.79 - 0.03 * share}\n"
                "set.negative.diffusivity = 3e-14\n"
            )
        files = [f"data/{cell}-{rate}/timeseries.csv" for rate in RATES]
        fits.append(f'[[cases]]\nname = "cell {cell}"\ndata = {files}\n')
    (folder / "measure.toml").write_text("".join(tests))
    (folder / "fit.toml").write_text("".join(fits))


def run(folder: Path, ranks: int, *words: str) -> float:
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    command = [str(launcher), "-n", str(ranks), sys.executable, "-m", "dfn_fenicsx", "run", *words]
    began = time.perf_counter()
    subprocess.run(
        command,
        cwd=folder,
        check=True,
        timeout=3600,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )
    return time.perf_counter() - began


def errors(folder: Path) -> list[float]:
    with (folder / "summary.csv").open(encoding="utf-8") as table:
        return [float(row["rmse_mV"]) for row in csv.DictReader(table)]


def main() -> None:
    report = Report(read_options(__doc__).folder)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_batches(folder, CELLS)
        run(folder, 1, "measure.toml")
        run(folder, 1, "fit.toml", "--out", "compiling", "--part", f"1/{CELLS}")
        one, two = (run(folder, ranks, "fit.toml", "--out", f"on {ranks}") for ranks in (1, 2))
        pairs = zip(errors(folder / "on 1"), errors(folder / "on 2"), strict=True)
        differences = [abs(first - second) for first, second in pairs]
    report.say(f"A batch of {CELLS} fits takes {one:.1f} s on 1 rank and {two:.1f} s on 2")
    report.aim("Time on 1 rank over that on 2", one / two, TARGET, 1.3)
    report.check("Difference of the fits' errors", differences, 1e-3, "mV")
    report.finish()


if __name__ == "__main__":
    main()
