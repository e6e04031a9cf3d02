# %% [markdown]
"""
# Two pouch cells in 3D

Example 3 of Xu et al. (2025), with the first cell against PyBaMM's 2+1D DFN. The paper gives no
tabs: those assumed here are the ones in `meshes/`.
"""

# %%
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

import dfn_fenicsx as dfn
from comparison import pybamm_dfn
from comparison.fields import cell_a_fields, field
from comparison.report import Report, read_options, rms

report = Report(read_options(__doc__).folder)


def on_plane(result: dfn.Result, name: str, time: float, depth: float) -> tuple[Any, Any, Any]:
    """The mesh lines in x and y, and a field on them at one depth."""
    values = field(result, name, time)
    x, y = np.meshgrid(*values.grid[:2])
    return x, y, values((x, y, depth))


def draw(axes: Any, title: str, x: Any, y: Any, values: Any, **options: Any) -> None:
    contours = axes.tricontourf(1e3 * x.ravel(), 1e3 * y.ravel(), values.ravel(), **options)
    bar = axes.figure.colorbar(contours, shrink=0.75, ticks=MaxNLocator(5))
    bar.formatter.set_useOffset(False)
    axes.set(title=title, xlabel="mm", aspect="equal")


def exact_positive_drop() -> float:
    """Poisson's equation on cell A's aluminium foil, by a cosine series along the tab's edge."""
    width, height, centre, tab, n = 0.207, 0.137, 0.147, 0.04, np.arange(1, 2000)
    weights = (np.cos(n * np.pi * centre / width) * np.sinc(n * tab / (2 * width))) ** 2
    squares = np.sum(2 * weights / (n * np.pi * np.tanh(n * np.pi * height / width)))
    return 0.680616 / (3.55e7 * 25e-6) * (height / (3 * width) + squares)


# %% [markdown]
# Cell A is what `Pouch` gives by default. Discharge it at five rates.

# %%
cell_a = dfn.load_cell("marquis2019")
model = dfn.Model(cell_a, dfn.Pouch())
results = {
    rate: model.solve(f"Discharge at {rate}C until 3.105 V") for rate in (0.2, 0.5, 1, 1.5, 2)
}

# %% [markdown]
# Compare its voltages, its collectors' potentials and its current with PyBaMM's.

# %%
with report.optional("cell A against PyBaMM"):
    parameters, rows = pybamm_dfn.published("marquis2019"), []
    discharge = pybamm_dfn.converged_pouch_discharger(parameters, columns=(10, 10))
    for rate, result in results.items():
        times = np.linspace(0, result.time[-1], 500)
        error = rms(np.interp(times, result.time, result.voltage) - discharge(rate, times))
        rows.append([f"{rate}C", times[-1], 1e3 * error, "under 2"])
    report.table(
        f"Cell A, {model.unknowns:,} unknowns: voltage RMSE in mV",
        ["Rate", "Cut-off, s", "From PyBaMM's 2+1D DFN", "Paper, from COMSOL"],
        rows,
    )
    report.check("cell A's voltage against PyBaMM", [row[2] for row in rows], 1, "mV")

    # The fields at 1C and 1200 s, at the centres of PyBaMM's cells. The ends of the tabs are
    # singular, which shifts each collector's level in both solvers: so level and shape go apart.
    shapes, levels, now = [], [], 1200.0
    for columns in [(10, 10), (20, 20)]:
        (x, y), theirs = pybamm_dfn.pouch_fields(parameters, columns, rate=1, time=now)
        run = dfn.Model(cell_a, dfn.Pouch(columns=columns)).solve(f"Discharge at 1C for {now} s")
        pairs = list(zip(cell_a_fields(run, x, y), theirs, strict=True))
        mesh = "{} x {}".format(*columns)
        shapes.append([mesh, *(100 * np.std(a - b) / np.ptp(b) for a, b in pairs)])
        levels.append([mesh, *(1e3 * abs(one.mean()) for pair in pairs[:2] for one in pair)])
    report.table(
        "Cell A at 1C and 1200 s: RMS difference from PyBaMM about the mean, in % of the range",
        ["Columns", "Negative collector", "Positive collector", "Through-cell current"],
        shapes,
    )
    report.table(
        "The mean drop between each collector and its tab, in mV",
        ["Columns", "Negative: ours", "PyBaMM", "Positive: ours", "PyBaMM"],
        [*levels, ["Exact, at an even current", "", "", 1e3 * exact_positive_drop(), ""]],
    )
    report.check("cell A's fields against PyBaMM, on the finer mesh", shapes[-1][1:], 2, "%")
    names = ["negative φ_s less mean [mV]", "positive φ_s less mean [mV]", "current [A/m²]"]
    with report.picture("cell_a_fields", 2, 3, height=2.3) as axes:
        for (top, bottom), name, pair in zip(axes.T, names, pairs, strict=True):
            ours, theirs = [1e3 * (one - one.mean()) for one in pair] if "φ" in name else pair
            bands = np.histogram_bin_edges([ours, theirs], 12)
            draw(top, f"Ours: {name}", x, y, ours, levels=bands)
            draw(bottom, f"PyBaMM: {name}", x, y, theirs, levels=bands)

# %% [markdown]
# Cell B is long and narrow. Charge it with several layouts of tabs, to see how much they matter.

# %%
WIDTH, HEIGHT = 0.14855, 0.75


def tabs(negative: tuple[Any, float], positive: tuple[Any, float], width: float) -> list[dfn.Tab]:
    return [dfn.Tab("negative", *negative, width), dfn.Tab("positive", *positive, width)]


ends, sides = [("top", WIDTH / 2), ("bottom", WIDTH / 2)], [("left", 0.375), ("right", 0.375)]
pouch = dfn.Pouch(WIDTH, HEIGHT, tabs(*ends, 0.04), dfn.Collectors(8.48e-6, 8.48e-6), (6, 20))
layouts = {
    "40 mm, one at each end (assumed)": pouch,
    "The same, on twice the columns each way": replace(pouch, columns=(12, 40)),
    "Full width, one at each end": replace(pouch, tabs=tabs(*ends, WIDTH)),
    "40 mm, both at one end": replace(pouch, tabs=tabs(("top", 0.04), ("top", 0.10855), 0.04)),
    "40 mm, in the middle of the long edges": replace(pouch, tabs=tabs(*sides, 0.04)),
    "Along the whole of the long edges": replace(pouch, tabs=tabs(*sides, HEIGHT)),
}
cell_b, charges, rows = dfn.load_cell("xu2025"), [], []
for name, layout in layouts.items():
    charges.append(dfn.Model(cell_b, layout).solve("Charge at 1C for 1800 s"))
    c_e, phi_s = (on_plane(charges[-1], one, 1800, 70e-6)[2] for one in ("c_e", "phi_s"))
    rows.append([name, np.ptp(c_e), 1e3 * np.ptp(phi_s), f"{charges[-1].voltage[-1]:.4f}"])
report.table(
    "Cell B after 1800 s of charge at 1C: spreads over the cathode plane z = 70 µm",
    ["Tabs", "c_e, mol/m³", "φ_s, mV", "Voltage, V"],
    [*rows, ["Paper, tabs not stated", 32, "", ""]],
)

# %% [markdown]
# Draw the positive electrodes of both cells.

# %%
with report.picture("cathode_planes", 2, 2, height=2.3) as axes:
    axes[0, 0].figure.set_figwidth(11)
    for (left, right), (name, title) in zip(
        axes, [("c_e", "c_e [mol/m³]"), ("phi_s", "φ_s [V]")], strict=True
    ):
        x, y, values = on_plane(results[1], name, 1200, 200e-6)
        draw(left, f"Cell A, 1C discharge, 1200 s: {title}", x, y, values, levels=12)
        x, y, values = on_plane(charges[1], name, 1800, 70e-6)
        draw(right, f"Cell B, 1C charge, 1800 s: {title}", y, x, values, levels=12)
    axes[0, 0].get_gridspec().set_width_ratios([1, 2])

report.finish()
