# %% [markdown]
"""
# A pouch cell in 3D

Discharge a pouch cell, and see how the current spreads from its tabs. As a script it runs on any
number of ranks: `mpirun -n 4 python demos/pouch3d.py`.
"""

# %%
import sys

import dfn_fenicsx as dfn

given = [] if "ipykernel" in sys.modules else sys.argv[1:]  # A script takes its folder.
folder = given[0] if given else "out/pouch3d"

# %% [markdown]
# The cell is of graphite and LiCoO2. Its outline, foils and tabs are left to the defaults, and
# `columns` fixes how finely its plane is meshed.

# %%
cell = dfn.load_cell("marquis2019")
model = dfn.Model(cell, dfn.Pouch(columns=(10, 10)))

# %% [markdown]
# The notes say what was assumed. Every rank makes the same calls, and one of them prints.

# %%
is_first = model.comm.rank == 0
if is_first:
    print(*model.notes, sep="\n")
    print(f"Solving for {model.unknowns:,} unknowns on {model.comm.size} rank(s)", flush=True)

# %% [markdown]
# Run it, and write the numbers, the pictures and the fields for ParaView.

# %%
result = model.solve("Discharge at 1C until 3.105 V")
files = dfn.write_result(result, folder, fields=True, overwrite=True)

if is_first:
    print(f"{result.discharge_capacity[-1]:.4f} A.h in {result.time[-1]:.0f} s")
    print(f"Voltage: {folder}/timeseries.csv\nFields for ParaView: {folder}/fields")
    print("Pictures:", *(file for file in files if file.suffix == ".png"), sep="\n  ")

# %% [markdown]
# The current is densest near the tabs, where the foils take the least voltage.

# %%
figure = result.plot_map("current_density", 1200)
