# %% [markdown]
"""
# Discharges in 2D

Example 1 of Xu et al. (2025): five discharges, against PyBaMM and COMSOL.

COMSOL's results come with PyBaMM v24.1. Without them, that part is left out.
`docs/reference-data.md` says where to get them.
"""

# %%
import numpy as np

import dfn_fenicsx as dfn
from comparison import pybamm_dfn
from comparison.data import data_file
from comparison.fields import field
from comparison.report import Report, legend, read_options, rms

report = Report(read_options(__doc__).folder)

# %% [markdown]
# The paper's rectangle is 225 µm through the layers and 10 µm high, and has no collectors.

# %%
cell, strip = dfn.load_cell("marquis2019"), dfn.Section(height=10e-6, collectors="ideal", rows=1)
model = dfn.Model(cell, strip)
steps = {rate: f"Discharge at {rate}C until 3.105 V" for rate in (0.2, 0.5, 1, 1.5, 2)}
results = {rate: model.solve(step) for rate, step in steps.items()}

# %% [markdown]
# Compare the voltages with those of a converged PyBaMM.

# %%
references, rows = {}, []
with report.optional("the comparison with PyBaMM"):
    discharge = pybamm_dfn.converged_discharger(pybamm_dfn.published("marquis2019"))
    # The paper's own method: 60 quadrilaterals and backward Euler. It does not state its step.
    as_in_paper = dfn.Model(cell, strip, resolution=dfn.Resolution(20, 20, 20))
    for rate, result in results.items():
        times = np.linspace(0, result.time[-1], 1000)
        voltage, uncertainty = discharge(rate, times)
        references[rate] = times, voltage
        euler = as_in_paper.solve(steps[rate], time_step=5, scheme="backward-euler")
        errors = [rms(np.interp(times, r.time, r.voltage) - voltage) for r in (result, euler)]
        rows.append([f"{rate}C", times[-1], *1e3 * np.array([*errors, uncertainty]), "under 1"])
    report.table(
        "Voltage RMSE from converged PyBaMM, in mV",
        ["Rate", "Cut-off, s", "Defaults", "Paper's scheme", "Uncertainty", "Paper, from COMSOL"],
        rows,
    )
    report.check("2D discharges against PyBaMM", [row[2] for row in rows], 1, "mV")
    report.check("PyBaMM is converged", [row[4] for row in rows], 0.1, "mV")

# %% [markdown]
# Compare the voltages and the fields with COMSOL's.

# %%
# Each of COMSOL's fields, with its grid and our name for it.
FIELDS = {
    "c_e": ("x", "c_e"),
    "phi_e": ("x", "phi_e"),
    "phi_n": ("x_n", "phi_s"),
    "phi_p": ("x_p", "phi_s"),
    "c_n_surf": ("x_n", "c_surf"),
    "c_p_surf": ("x_p", "c_surf"),
}


def profile(result: dfn.Result, name: str, time: float, depths: np.ndarray) -> np.ndarray:
    return field(result, name, time)((depths, 0.0))


# COMSOL's runs have these effective solid conductivities, and go on for 1/C hours.
as_in_comsol = model.with_values(
    {
        "negative.conductivity": 58.6 / 0.6**1.5,
        "positive.conductivity": 5.86 / 0.5**1.5,
        "cell.lower_voltage_limit": 2.0,
    }
)
comsol, rows = {}, []
with report.optional("the comparison with COMSOL"):
    for rate, label in {0.1: "01", 0.5: "05", 1: "1", 2: "2", 3: "3"}.items():
        comsol[rate] = theirs = dict(np.load(data_file(f"comsol/comsol_{label}C.npz")))
        times = theirs["time"]
        run = as_in_comsol.solve(f"Discharge at {rate}C for {times[-1]} s", times=times)
        rows.append([f"{rate}C", 1e3 * rms(run.voltage - theirs["voltage"])])
        for key, (grid, name) in FIELDS.items():
            ours = np.transpose([profile(run, name, time, theirs[grid]) for time in times])
            rows[-1].append(100 * rms(ours - theirs[key]) / np.ptp(theirs[key]))
    report.table(
        "RMS difference from COMSOL. For a field, in % of its range over space and time",
        ["Rate", "Voltage, mV", *FIELDS],
        rows,
    )
    report.check("voltages against COMSOL", [row[1] for row in rows], 1, "mV")
    report.check("fields against COMSOL", [row[2:] for row in rows], 1, "%")

# %% [markdown]
# Draw both comparisons.

# %%
with report.picture("discharge_2d", 2, 3) as axes:
    voltages, differences, *profiles = axes.flat
    for rate, result in results.items():
        (line,) = voltages.plot(result.discharge_capacity, result.voltage, label=f"{rate}C")
        if rate in references:
            times, voltage = references[rate]
            charge = times * result.current[-1] / 3600
            voltages.plot(charge[::37], voltage[::37], "o", ms=3, color=line.get_color())
            ours = np.interp(times, result.time, result.voltage)
            differences.plot(charge, 1e3 * (ours - voltage), lw=1)
    voltages.set(xlabel="Charge [A.h]", title="Voltage [V]" + "; dots: PyBaMM" * bool(references))
    differences.set(
        xlabel="Charge [A.h]", title="Ours less PyBaMM's [mV]", visible=bool(references)
    )
    legend(voltages)

    run = as_in_comsol.solve("Discharge at 1C for 1 hour")
    spans = {"x": (0, 225e-6), "x_n": (0, 100e-6), "x_p": (125e-6, 225e-6)}
    titles = ["c_e [mol/m³]", "φ_e [V]", "Negative φ_s [mV]", "Positive φ_s less voltage [mV]"]
    for one, title, (key, (grid, name)) in zip(profiles, titles, FIELDS.items(), strict=False):
        depths, scale = np.linspace(*spans[grid], 200), 1e3 if name == "phi_s" else 1
        for index in (3, 66, 133, 190):
            time = 3600 * index / 199  # COMSOL wrote 200 times.
            ours = profile(run, name, time, depths)
            ours -= ours[-1] * (key == "phi_p")
            (line,) = one.plot(1e6 * depths, scale * ours, label=f"{time:.0f} s")
            if 1 in comsol:
                dots = comsol[1][key][:, index] - comsol[1][key][-1, index] * (key == "phi_p")
                one.plot(1e6 * comsol[1][grid][::7], scale * dots[::7], "o", ms=3, c=line.get_c())
        one.set(xlabel="Depth [µm]", title=f"{title} at 1C")
    legend(profiles[0], "Dots: COMSOL" if comsol else None)

report.finish()
