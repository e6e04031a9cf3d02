# %% [markdown]
"""
# Where a large cell ages

Follow a large pouch cell's life under fast charge, cooled by its tabs or by its faces.
"""

# %%
import dfn_fenicsx as dfn
from comparison.fields import field
from comparison.report import Report, read_options

report = Report(read_options(__doc__).folder)

# %% [markdown]
# The cell is made up: the electrodes and the ageing of `okane2022`, as 40 pairs of 300 mm by 100
# mm. Its film grows and its metal dies at 100 times that set's rates. So compare the two lives, and
# fit the rates to your own cell before you trust either.

# %%
WIDTH, HEIGHT, PAIRS, CELSIUS = 0.3, 0.1, 40, 273.15
m50 = dfn.load_cell("okane2022")
scale = WIDTH * HEIGHT * PAIRS / m50["cell.electrode_area"]
cell = m50.with_values(
    {
        "cell.electrode_area": WIDTH * HEIGHT,
        "cell.electrode_pairs": PAIRS,
        "cell.nominal_capacity": scale * m50["cell.nominal_capacity"],
        "cell.volume": scale * m50["cell.volume"],
        "cell.surface_area": 2 * WIDTH * HEIGHT,
        "cell.edge_heat_transfer_coefficient": 5,
        **{x: 100 * m50[x] for x in ("sei.solvent_diffusivity", "plating.dead_lithium_rate")},
    }
)
tabs = [dfn.Tab("negative", "left", 0.05, HEIGHT), dfn.Tab("positive", "right", 0.05, HEIGHT)]
pouch = dfn.Pouch(WIDTH, HEIGHT, tabs, dfn.Collectors(6e-6, 8e-6), columns=(10, 1))
PHYSICS = ["sei:solvent-diffusion", "plating:partially-reversible", "porosity-change"]
CYCLE = ["Discharge at 1C until 2.5 V", "Charge at 1.5C until 4.2 V", "Hold at 4.2 V until C/5"]

# %% [markdown]
# Cycle it until it has lost a fifth of its capacity. The cooling is in W/(m² K), to 25 °C, on the
# faces and on the cross-section of the tabs' foils.

# %%
COOLING = {"Tab-cooled": (15, 20_000), "Face-cooled": (100, 5)}
lives = {}
for name, (faces, ends) in COOLING.items():
    cooling = {"cell.heat_transfer_coefficient": faces, "cell.tab_heat_transfer_coefficient": ends}
    options = {"thermal": "resolved", "physics": PHYSICS, "accuracy": 5e-3}
    model = dfn.Model(cell.with_values(cooling), pouch, **options)
    lives[name] = model.solve(CYCLE, repeat=5000, skip_cycles=True, until_capacity=0.8)

report.table(
    f"A {cell['cell.nominal_capacity']:.0f} A.h pouch, charged at 1.5C until it has lost a fifth",
    ["Cooling", "Cycles", "Run", "Hottest, °C", "In SEI, A.h", "Plated, A.h", "End"],
    [
        [
            name,
            len(life.cycles["end_time"]),
            int(life.cycles["simulated"].sum()),
            life.hottest.value - CELSIUS,
            *(life[output][-1] for output in ("lithium_in_sei", "plated_lithium")),
            life.stop_reason,
        ]
        for name, life in lives.items()
    ],
)

# %% [markdown]
# Draw the capacity, and where the metal and the film lie at the end.

# %%
MAPS = {"plated_lithium": ("plated lithium [mol/m³]", 1), "sei_thickness": ("SEI [nm]", 1e9)}
with report.picture("ageing_pouch", 2, 3, height=2.5) as axes:
    for (name, life), (capacity, *planes) in zip(lives.items(), axes, strict=True):
        cycles = life.cycles
        kept = 100 * cycles["discharge_capacity"][1:] / cycles["discharge_capacity"][1]
        capacity.plot(kept, "o-", markevery=list(cycles["simulated"][1:]), markersize=3)
        capacity.set(title=f"{name}: capacity [%]", xlabel="Cycle")
        for plane, (output, (title, factor)) in zip(planes, MAPS.items(), strict=True):
            found = field(life, output, life.time[-1])
            x, y, _ = (1e3 * lines for lines in found.grid)
            # Both are greatest beside the separator.
            shown = plane.contourf(x, y, factor * found.values[..., -1].T, 14, cmap="magma_r")
            plane.figure.colorbar(shown, shrink=0.6)
            plane.set(title=f"At the end: {title}", aspect="equal")
            plane.set_xlabel("mm, from the negative tab")
    axes[1, 0].sharex(axes[0, 0])
    axes[1, 0].autoscale()

report.finish()
