# %% [markdown]
"""
# The fastest safe charge

Find the fastest charge from 10% to 80% that plates no lithium anywhere in a 3D pouch.
"""

# %%
import sys
from pathlib import Path

from matplotlib import pyplot

import dfn_fenicsx as dfn

given = [] if "ipykernel" in sys.modules else sys.argv[1:]  # A script takes its folder.
OUT = Path(given[0] if given else "out/design_fast_charge")
# What the coarse mesh may miss of the plating margin, in volts.
RESERVE = 5e-3
FARADAY = 96485.33

cell = dfn.load_cell("chen2020")
foils = dfn.Collectors(8e-6, 12e-6)
model = dfn.Model(cell, dfn.Pouch(collectors=foils, columns=(3, 3)), resolution=0.5, tolerance=5e-4)

# %% [markdown]
# The charge to pass, in A.h, follows from the lithium that the negative electrode takes up.

# %%
names = ("thickness", "active_fraction", "max_concentration")
thickness, fraction, concentration = (cell[f"negative.{name}"] for name in names)
low, high = (cell.at_soc(soc)["negative.initial_stoichiometry"] for soc in (0.1, 0.8))
moles = (high - low) * thickness * fraction * concentration * cell["cell.electrode_area"]
charge = moles * FARADAY / 3600


# %% [markdown]
# The controls are the current and the duration of each stage. Each stage must keep its plating
# margin. With a single stage, this finds the best constant current.


# %%
def fastest(stages):
    # A step's own end voltage lets a trial pass the cell's limit, which is a constraint.
    steps = [f"Charge at 4 A for {3600 * charge / 4 / stages} s or until 4.6 V"] * stages
    controls, constraints = {}, [("charge", charge, charge)]
    for k in range(stages):
        controls |= {f"step{k}.current": (-15, -2), f"step{k}.duration": (30, 6000 / stages)}
        constraints.append((lambda run, k=k: run.least("plating_margin", k), RESERVE, None))
    constraints.append((lambda run: run.highest("voltage"), None, 4.2))
    design = dfn.Design(model, steps, "time", controls, constraints, initial=0.1)
    return design.solve(tolerance=1e-4)


designs = {"constant current": fastest(1), "four stages": fastest(4)}

# %% [markdown]
# To check the margin, run both charges again on a finer mesh.

# %%
finer = dfn.Model(cell, dfn.Pouch(collectors=foils, columns=(8, 8)), resolution=1.5)
runs = {label: finer.solve(best.steps, initial=0.1) for label, best in designs.items()}
worst = {label: run.least_plating_margin for label, run in runs.items()}

if model.comm.rank == 0:
    figure = pyplot.figure(figsize=(9, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    for label, run in runs.items():
        print(
            f"{label}: {designs[label].stop_reason}, {run.time[-1] / 60:.1f} minutes. On a finer "
            f"mesh it passes {-run.discharge_capacity[-1]:.3f} of {charge:.3f} A.h, and the least "
            f"margin is {1e3 * worst[label].value:.1f} mV"
        )
        left.plot(run.time / 60, -run.current, label=label)
        right.plot(run.time / 60, 1e3 * run.plating_margin)
    left.set(xlabel="Time [min]", ylabel="Charging current [A]", ylim=0)
    right.set(xlabel="Time [min]", ylabel="Least plating margin in the cell [mV]")
    right.axhline(0, color="black", linewidth=0.6)
    left.legend()
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / "fast_charge.png", dpi=100)
    print(f"The picture is in {OUT}")
