# %% [markdown]
"""
# A graded loading

Grade the loading of the positive electrode over a large pouch, so that it is used evenly. The
foils' resistance works the material near the tabs hardest.
"""

# %%
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from scipy.interpolate import RegularGridInterpolator

import dfn_fenicsx as dfn
from comparison.fields import field

given = [] if "ipykernel" in sys.modules else sys.argv[1:]  # A script takes its folder.
OUT = Path(given[0] if given else "out/design_loading")
LOADING, TIMES = "positive.active_fraction", (100.0, 400.0, 700.0)
STEPS = "Discharge at 3C for 700 s"


# %% [markdown]
# The pouch is 0.3 m by 0.6 m, with thin foils. The objective is the variance of the reaction's
# current over its plane.


# %%
def pouch(columns, resolution):
    tabs = [dfn.Tab("negative", "top", 0.075, 0.05), dfn.Tab("positive", "top", 0.225, 0.05)]
    shape = dfn.Pouch(0.3, 0.6, tabs, dfn.Collectors(6e-6, 8e-6), columns)
    model = dfn.Model(dfn.load_cell("marquis2019"), shape, resolution=resolution, tolerance=1e-3)
    return model.with_values({LOADING: lambda x: 0.5})


def unevenness(run):
    """Of the current through each unit of particle surface, early, midway and late."""
    return sum(run.unevenness("j", time) for time in TIMES) / len(TIMES)


def use(model):
    """The mean of j through the electrode, over its mean in the plane."""
    j = field(model.solve(STEPS), "j", TIMES[1])
    x, y, z = j.grid
    is_positive = z >= model.points("positive")[:, 2].min() - 1e-9
    values = np.trapezoid(j.values[:, :, is_positive], z[is_positive])
    return x, y, values * np.ptp(x) * np.ptp(y) / np.trapezoid(np.trapezoid(values, y), x)


# %% [markdown]
# Each node's active fraction is a control, from 0.4 to 0.6. Their mean stays 0.5, so the mass stays
# as it was.

# %%
model = pouch((12, 15), 0.4)
design = dfn.Design(model, STEPS, unevenness, {LOADING: (0.4, 0.6)}, [(LOADING, 0.5, 0.5)])
best = design.solve(tolerance=1e-3)

# %% [markdown]
# To check the gain, interpolate the design onto a finer mesh, and run it there.

# %%
points = model.points("positive")
axes = [np.unique(one) for one in points.T]
loading = best.values[LOADING][np.lexsort(points.T[::-1])].reshape([len(one) for one in axes])
between = RegularGridInterpolator(axes, loading, bounds_error=False, fill_value=None)
finer = pouch((24, 30), 0.8)
models = {"uniform": finer, "graded": finer.with_values({LOADING: lambda x: between(x.T)})}
taped = [one.reduced_functional(STEPS, unevenness, LOADING) for one in models.values()]
spreads = [float(one.functional) ** 0.5 for one in taped]
uses = {label: use(one) for label, one in models.items()}

if model.comm.rank == 0:
    print(f"{len(points):,} controls: {best.stop_reason} after {len(best.history) - 1} iterations")
    print(f"spread of use, designed: {best.history[0] ** 0.5:.2%} -> {best.objective**0.5:.2%}")
    print(f"on a finer mesh:         {spreads[0]:.2%} -> {spreads[1]:.2%}")
    figure = pyplot.figure(figsize=(9, 4.2), layout="constrained")
    before, middle, after = figure.subplots(1, 3, sharey=True)
    span = np.abs(uses["uniform"][2] - 1).max()
    for panel, (label, (x, y, values)) in zip((before, after), uses.items(), strict=True):
        colours = {"cmap": "RdBu_r", "vmin": 1 - span, "vmax": 1 + span}
        shown = panel.pcolormesh(x, y, values.T, shading="gouraud", **colours)
        figure.colorbar(shown, label="Use, over its mean")
        panel.set(title=f"Use with {label} loading", xlabel="x [m]", aspect=1)
    through = np.trapezoid(loading, axes[2]) / np.ptp(axes[2])
    figure.colorbar(middle.pcolormesh(*axes[:2], through.T, shading="gouraud"))
    middle.set(title="Graded active fraction", xlabel="x [m]", aspect=1)
    before.set_ylabel("y [m]")
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / "loading.png", dpi=100)
    print(f"The picture is in {OUT}")
