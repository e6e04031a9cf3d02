# %% [markdown]
"""
# A hot spot

Find the hottest point of a large pouch cell in a fast charge, cooled by its tabs or by its faces.
"""

# %%
import numpy as np

import dfn_fenicsx as dfn
from comparison.fields import field
from comparison.report import Report, legend, read_options

report = Report(read_options(__doc__).folder)

# %% [markdown]
# The cell is made up: the LG M50's electrodes, as 40 pairs of 300 mm by 100 mm. All pairs are taken
# to be alike, so there is no gradient through the stack. That flatters cooling by the faces.

# %%
WIDTH, HEIGHT, PAIRS, CELSIUS = 0.3, 0.1, 40, 273.15
m50 = dfn.load_cell("chen2020")
scale = WIDTH * HEIGHT * PAIRS / m50["cell.electrode_area"]
cell = m50.with_values(
    {
        "cell.electrode_area": WIDTH * HEIGHT,
        "cell.electrode_pairs": PAIRS,
        "cell.nominal_capacity": scale * m50["cell.nominal_capacity"],
        "cell.volume": scale * m50["cell.volume"],
        "cell.surface_area": 2 * WIDTH * HEIGHT,
    }
)
# A tab at each end. A foil is coated on both sides, so a pair has half of each.
tabs = [dfn.Tab("negative", "left", 0.05, 0.06), dfn.Tab("positive", "right", 0.05, 0.06)]
pouch = dfn.Pouch(WIDTH, HEIGHT, tabs, dfn.Collectors(6e-6, 8e-6), columns=(16, 6))

# %% [markdown]
# The cooling is in W/(m² K), to 25 °C. Still air gives 5. A tab's value acts on the cross-section
# of its foils: 20,000 is about 15 mm of metal between the cell and a cold bar.

# %%
COOLING = {
    "Tab-cooled": {"faces": 5, "tabs": 20_000},
    "Face-cooled": {"faces": 100, "tabs": 5},
}
results, rows = {}, []
for name, cooling in COOLING.items():
    coefficients = {
        "cell.heat_transfer_coefficient": cooling["faces"],
        "cell.tab_heat_transfer_coefficient": cooling["tabs"],
        "cell.edge_heat_transfer_coefficient": 5,
    }
    model = dfn.Model(cell.with_values(coefficients), pouch, thermal="resolved")
    results[name] = result = model.solve("Charge at 2C until 4.2 V", initial=0.1)
    hottest, margin = result.hottest, result.least_plating_margin
    rows.append(
        [
            name,
            result.time[-1],
            hottest.value - CELSIUS,
            "{:.0f}, {:.0f}".format(*1e3 * np.array(hottest.point)),
            float(np.ptp(field(result, "temperature", hottest.time).values)),
            1e3 * margin.value,
            "{:.0f}, {:.0f}".format(*1e3 * np.array(margin.point)),
        ]
    )
report.table(
    f"A {cell['cell.nominal_capacity']:.0f} A.h pouch at 2C, from 10% to 4.2 V. "
    "Lithium can plate where the margin is below zero",
    ["Cooling", "End, s", "Hottest, °C", "At x, y, mm", "Spread, K", "Margin, mV", "At x, y, mm"],
    rows,
)

# %% [markdown]
# Draw each cell at its hottest moment, and its temperature and plating margin against time.

# %%
with report.picture("hot_spot", 2, 3, height=2.5) as axes:
    axes[0, 0].get_gridspec().set_width_ratios([2, 1, 1])
    for (name, result), (plane, warmth, margin) in zip(results.items(), axes, strict=True):
        hottest = result.hottest
        temperature = field(result, "temperature", hottest.time)
        x, y, _ = (1e3 * lines for lines in temperature.grid)
        contours = plane.contourf(x, y, temperature.values.max(2).T - CELSIUS, 14, cmap="inferno")
        plane.figure.colorbar(contours, shrink=0.8)
        plane.plot(*1e3 * np.array(hottest.point[:2]), "cx", clip_on=False)
        plane.set(title=f"{name}, at {hottest.time:.0f} s [°C]", aspect="equal")
        plane.set_xlabel("mm, from the negative tab")
        warmth.plot(result.time, result.max_temperature - CELSIUS, "C3", label="Hottest point")
        warmth.plot(result.time, result.temperature - CELSIUS, "C0", label="Mean")
        warmth.set(xlabel="Time [s]", title="Temperature [°C]")
        margin.plot(result.time, 1e3 * result.plating_margin)
        margin.axhline(0, color="0.6", lw=1)
        margin.set(xlabel="Time [s]", title="Plating margin [mV]")
    for panel, above in zip(axes[1, 1:], axes[0, 1:], strict=True):
        panel.sharey(above)
        panel.autoscale()
    legend(axes[1, 1])

report.finish()
