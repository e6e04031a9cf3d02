# %% [markdown]
"""
# A graded porosity

Grade the porosity through a thick positive electrode, for the most energy at 2C. Active material
fills the room that the pores give up, and its mass stays as it was.
"""

# %%
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import dfn_fenicsx as dfn

given = [] if "ipykernel" in sys.modules else sys.argv[1:]  # A script takes its folder.
OUT = Path(given[0] if given else "out/design_porosity")
PORES, ACTIVE = "positive.porosity", "positive.active_fraction"

# %% [markdown]
# Both electrodes are twice as thick as the published ones, so the electrolyte's transport limits
# the cell.

# %%
cell = dfn.load_cell("marquis2019")
thick = {"negative.thickness": 200e-6, "positive.thickness": 200e-6, PORES: 0.2, ACTIVE: 0.6}
cell = cell.with_values({**thick, "cell.nominal_capacity": 2 * cell["cell.nominal_capacity"]})
steps = "Discharge at 2C until 3.105 V"

# %% [markdown]
# A function in place of a number gives each node its own value, and so its own control. The
# constraint keeps the mean active fraction.

# %%
model = dfn.Model(cell).with_values({PORES: lambda x: 0.2})
design = dfn.Design(
    model,
    steps,
    objective="energy",
    controls={PORES: (0.08, 0.5)},
    constraints=[(ACTIVE, 0.6, 0.6)],
    complements={ACTIVE: PORES},
)
best = design.solve(tolerance=1e-4)

# %% [markdown]
# To check the gain, run the same two electrodes on a mesh three times as fine.

# %%
depth = model.points("positive")[:, 0]
finer = dfn.Model(cell, resolution=3, tolerance=2e-5)
graded = {
    name: lambda x, name=name: np.interp(x[0], depth, best.values[name]) for name in best.values
}
runs = {"uniform": finer.solve(steps), "graded": finer.with_values(graded).solve(steps)}
before, after = (np.trapezoid(run.voltage, run.discharge_capacity) for run in runs.values())

if model.comm.rank == 0:
    print(f"{best.stop_reason} after {len(best.history) - 1} iterations")
    print(f"designed:   {best.history[0] / 3600:.4f} -> {best.objective / 3600:.4f} W.h")
    print(f"finer mesh: {before:.4f} -> {after:.4f} W.h, {after / before - 1:+.1%}")
    figure = pyplot.figure(figsize=(9, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    porosities = {"uniform": np.full(len(depth), 0.2), "graded": best.values[PORES]}
    for label, run in runs.items():
        left.plot(1e6 * (depth - depth[0]), porosities[label], label=label)
        right.plot(run.discharge_capacity, run.voltage)
    left.set(xlabel="Distance from the separator [µm]", ylabel="Porosity")
    right.set(xlabel="Discharge capacity [A.h]", ylabel="Voltage at 2C [V]")
    left.legend()
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / "porosity.png", dpi=100)
    print(f"The picture is in {OUT}")
