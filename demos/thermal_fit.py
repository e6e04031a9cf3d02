# %% [markdown]
"""
# A fit to voltage and temperature

Fit the Enertech cell's measured voltage and temperature at 0.5C and 2C, and predict 1C.

The measurements are by Rieger et al. (2016) and Ai et al. (2020), and come with PyBaMM v24.1. This
demo needs them: `docs/reference-data.md` says where to get them.
"""

# %%
import dfn_fenicsx as dfn
from comparison.data import enertech_temperature
from comparison.enertech import fit_enertech
from comparison.report import Report, legend, read_options

report = Report(read_options(__doc__).folder)

# %% [markdown]
# `fit_enertech`, in `comparison/enertech.py`, fits nine parameters of a lumped model. The tables
# give its errors and values. The picture also has the cooling after each discharge, which is not
# fitted.

# %%
with report.optional("the fit to the Enertech cell"):
    fit = fit_enertech(dfn.load_cell("ai2020"))
    curves = {0.5: fit.curves[0], 1: fit.held_out[0], 2: fit.curves[1]}
    uses = {rate: "fitted" if curve.weight else "predicted" for rate, curve in curves.items()}
    rows = []
    for rate, curve in curves.items():
        millivolts = 1e3 * curve.initial_rmse, 1e3 * curve.rmse
        kelvins = curve.initial_temperature_rmse, curve.temperature_rmse
        rows.append([f"{rate}C", uses[rate], *millivolts, *kelvins])
    report.table(
        "RMSE over each discharge, with the published values and with the fitted ones",
        ["Rate", "Use", "Before, mV", "After, mV", "Before, K", "After, K"],
        rows,
    )
    report.table(
        f"The values, after {fit.forward_runs} forward runs",
        ["Parameter", "Published", "Fitted", "Standard error"],
        [
            [
                name,
                f"{fit.initial_values[name]:.4g}",
                f"{value:.4g}",
                f"{fit.standard_errors[name]:.2g}",
            ]
            for name, value in fit.values.items()
        ],
    )
    for warning in fit.warnings:
        report.say(f"Warning: {warning}")

    fitted = dfn.Model(fit.cell, thermal="lumped")
    with report.picture("thermal_fit", 2, 3, height=2.6) as axes:
        for (rate, curve), (voltage, warmth) in zip(curves.items(), axes.T, strict=True):
            time = curve.measurement.time
            voltage.plot(time, curve.measurement.voltage, color="0.75", lw=3, label="Measured")
            voltage.plot(time, curve.initial_voltage, "C1--", lw=1, label="Published values")
            voltage.plot(time, curve.voltage, "C0", lw=1, label="Fitted values")
            voltage.set(xlabel="Time [s]", title=f"{rate}C, {uses[rate]}: voltage [V]")
            # The cooling afterwards has no measured voltage, so it is a prediction at every rate.
            logged, kelvins = enertech_temperature(rate)
            shown = logged < time[-1] + 1200
            run = fitted.with_values({"cell.lower_voltage_limit": 2.0}).solve(
                [f"Discharge at {rate}C for {time[-1]} s", "Rest for 20 minutes"]
            )
            warmth.plot(logged[shown], kelvins[shown] - 298.15, color="0.75", lw=3)
            warmth.plot(time, curve.initial_temperature - 298.15, "C1--", lw=1)
            warmth.plot(run.time, run.temperature - 298.15, "C0", lw=1)
            warmth.set(xlabel="Time [s]", title="Temperature rise [K]")
        legend(axes[0, 0])

report.finish()
