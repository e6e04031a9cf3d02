# %% [markdown]
"""
# Tabs and foils for a cooler cell

Move and size the tabs and the foils of a large pouch, to cool its hottest point at a fixed mass.
"""

# %%
import sys
from pathlib import Path

from matplotlib import pyplot

import dfn_fenicsx as dfn
from comparison.fields import field

given = [] if "ipykernel" in sys.modules else sys.argv[1:]  # A script takes its folder.
OUT = Path(given[0] if given else "out/design_tabs")
WIDTH, HEIGHT, AMBIENT = 0.3, 0.4, 298.15
STEPS = "Discharge at 4C for 5 minutes"
CONTROLS = {
    "geometry.tab0.centre": (0.045, 0.105),
    "geometry.tab0.width": (0.02, 0.08),
    "geometry.tab1.centre": (0.195, 0.255),
    "geometry.tab1.width": (0.02, 0.08),
    "negative_collector.thickness": (6e-6, 20e-6),
    "positive_collector.thickness": (8e-6, 40e-6),
}

# %% [markdown]
# Both tabs stay on the top edge, each in its own half. The search runs on a coarse mesh.

# %%
cell = dfn.load_cell("marquis2019").with_values({"cell.heat_transfer_coefficient": 10.0})
tabs = [dfn.Tab("negative", "top", 0.05, 0.04), dfn.Tab("positive", "top", 0.25, 0.04)]
pouch = dfn.Pouch(WIDTH, HEIGHT, tabs, dfn.Collectors(12e-6, 15e-6))
coarse = {"resolution": dfn.Resolution(4, 1, 4, 6), "accuracy": 2e-3}
model = dfn.Model(cell, pouch, thermal="resolved", **coarse)
mass = model.solve("Rest for 1 second").mass


# %% [markdown]
# Copper is three times as dense as aluminium, so the search may trade one for the other.


# %%
def show(kelvin, values):
    if model.comm.rank == 0:
        sizes = " ".join(f"{1e3 * one:.4g}" for one in values.values())
        print(f"{kelvin - AMBIENT:.2f} K above the ambient, with {sizes} mm", flush=True)


design = dfn.Design(model, STEPS, "peak_temperature", CONTROLS, [("mass", mass, mass)])
best = design.solve(tolerance=1e-3, progress=show)

# %% [markdown]
# To check the gain, run both shapes as new models, which choose their own finer meshes.

# %%
shapes = {"Before": pouch, "After": best.model.geometry}
fine = {"thermal": "resolved", "accuracy": 1e-4, "tolerance": 2e-4, "resolution": dfn.Resolution()}
runs = {label: dfn.Model(cell, one, **fine).solve(STEPS) for label, one in shapes.items()}
maps = {label: field(run, "temperature", run.time[-1]) for label, run in runs.items()}

if model.comm.rank == 0:
    print(f"{best.stop_reason} after {len(best.history) - 1} iterations")
    print(f"designed: {best.history[0] - AMBIENT:.2f} K -> {best.objective - AMBIENT:.2f} K")
    rises = {label: run.max_temperature.max() - AMBIENT for label, run in runs.items()}
    for label, run in runs.items():
        print(f"{label}, {run.unknowns:,} unknowns: {rises[label]:.2f} K, {1e3 * run.mass:.2f} g")
    figure = pyplot.figure(figsize=(8, 5), layout="constrained")
    least = min(one.values.min() for one in maps.values())
    colours = {"cmap": "inferno", "vmin": least - AMBIENT, "vmax": rises["Before"]}
    for panel, (label, shape) in zip(
        figure.subplots(1, 2, sharey=True), shapes.items(), strict=True
    ):
        (x, y, _), rise = maps[label].grid, maps[label].values.max(axis=2) - AMBIENT
        shown = panel.pcolormesh(x, y, rise.T, shading="gouraud", **colours)
        foils = shape.collectors.negative_thickness, shape.collectors.positive_thickness
        for tab, metal, foil in zip(shape.tabs, ("Cu", "Al"), foils, strict=True):
            panel.bar(tab.centre, 0.012, tab.width, HEIGHT, color="lightgrey")
            text = f"{metal} {1e6 * foil:.0f} µm"
            panel.text(tab.centre, HEIGHT + 0.022, text, ha="center", va="center", size="small")
        panel.set(
            title=f"{label}: at most {rises[label]:.1f} K", xlabel="x [m]", aspect=1, ylim=(0, 0.44)
        )
    figure.axes[0].set_ylabel("y [m]")
    figure.colorbar(shown, ax=figure.axes, label="Temperature above the ambient [K]")
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / "tabs.png", dpi=100)
    print(f"The picture is in {OUT}")
