"""Discharge a pouch cell in 3D, and see how the current spreads from its tabs.

Run it as `mpirun -n 4 python demos/pouch3d.py [FOLDER]`, on any number of ranks.
"""

import sys

import dfn_fenicsx as dfn

folder = sys.argv[1] if len(sys.argv) > 1 else "out/pouch3d"

# A graphite | LiCoO2 cell. Its outline, foils and tabs are left to the defaults.
cell = dfn.load_cell("marquis2019")
model = dfn.Model(cell, dfn.Pouch(columns=(10, 10)))

# Every rank makes the same calls, and one of them prints.
is_first = model.comm.rank == 0
if is_first:
    print(*model.notes, sep="\n")
    print(f"Solving for {model.unknowns:,} unknowns on {model.comm.size} rank(s)", flush=True)

result = model.solve("Discharge at 1C until 3.105 V")
files = dfn.write_result(result, folder, fields=True, overwrite=True)

if is_first:
    print(f"{result.discharge_capacity[-1]:.4f} A.h in {result.time[-1]:.0f} s")
    print(f"Voltage: {folder}/timeseries.csv\nFields for ParaView: {folder}/fields")
    print("Pictures:", *(file for file in files if file.suffix == ".png"), sep="\n  ")
