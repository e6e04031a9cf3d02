"""Coupled heat: a resolved pouch against COMSOL, and a lumped cell against PyBaMM."""

import numpy as np

from comparison import pybamm_dfn, thermal
from comparison.data import data_file
from comparison.report import Report, legend, read_options

# Each field's title, and the unit in which it is shown.
FIELDS = {
    "negative collector": ("Negative collector", "mV", 1e3),
    "positive collector": ("Positive collector less voltage", "mV", 1e3),
    "current": ("Through-cell current", "A/m²", 1),
    "temperature less its mean": ("Temperature less its mean", "mK", 1e3),
}


def against_comsol(report: Report) -> None:
    pairs = thermal.comsol_pouch(data_file(thermal.COMSOL_POUCH))
    shown = {
        "voltage": ("Voltage", "mV", 1e3),
        "mean temperature": ("Mean temperature", "K", 1),
        "temperature": ("Temperature", "K", 1),
    } | FIELDS
    rows = []
    for name, (title, unit, scale) in shown.items():
        pair = pairs[name]
        rows.append([f"{title}, {unit}", scale * pair.rmse, scale * pair.worst, 100 * pair.share])
    report.table(
        "Differences from COMSOL's thermal pouch at 3C",
        ["Quantity", "RMS", "Largest", "RMS, % of range"],
        rows,
    )
    report.check("thermal pouch against COMSOL, voltage RMSE", 1e3 * pairs["voltage"].rmse, 1, "mV")
    worst = [pairs[name].worst for name in ("temperature", "mean temperature")]
    report.check("thermal pouch against COMSOL, largest error in temperature", worst, 0.05, "K")
    shares = [100 * pairs[name].share for name in list(FIELDS)[:3]]
    report.check("thermal pouch against COMSOL, collector potentials and current", shares, 1, "%")

    with report.picture("thermal_comsol", 2, 3, height=2.8) as axes:
        voltage, temperature, *panels = axes.flat
        for panel, name, title in [
            (voltage, "voltage", "Voltage [V]; dots: COMSOL"),
            (temperature, "mean temperature", "Mean temperature [K]"),
        ]:
            time, ours, theirs, _ = pairs[name]
            panel.plot(time, ours, "C0", time[::15], theirs[::15], "C0o", ms=3)
            panel.set(xlabel="Time [s]", title=title)
        for panel, (name, (title, unit, scale)) in zip(panels, FIELDS.items(), strict=True):
            time, ours, theirs, height = pairs[name]
            for index in np.searchsorted(time, [60, 400, 800, 1150]):
                (line,) = panel.plot(
                    1e3 * height, scale * ours[:, index], label=f"{time[index]:.0f} s"
                )
                panel.plot(1e3 * height[::7], scale * theirs[::7, index], "o", ms=3, c=line.get_c())
            panel.set(xlabel="Height [mm]", title=f"{title} [{unit}]")
        legend(panels[0])


def against_pybamm(report: Report) -> None:
    rows = []
    for rate, pairs in thermal.lumped("chen2020", [1, 2], pybamm_dfn.FINEST).items():
        volts, kelvins = pairs["voltage"], pairs["temperature"]
        rise = float(np.ptp(kelvins.theirs))
        rows.append([f"{rate}C", rise, 1e3 * volts.rmse, kelvins.rmse, kelvins.worst])
    report.table(
        "Lumped chen2020 against converged PyBaMM, without heat of mixing",
        ["Rate", "Rise, K", "Voltage RMSE, mV", "Temperature RMSE, K", "Largest, K"],
        rows,
    )
    report.check("lumped against PyBaMM, voltage RMSE", [row[2] for row in rows], 1, "mV")
    report.check(
        "lumped against PyBaMM, largest error in temperature", [row[4] for row in rows], 0.1, "K"
    )


def main() -> None:
    report = Report(read_options(__doc__).folder)
    with report.optional("the thermal pouch against COMSOL"):
        against_comsol(report)
    with report.optional("the lumped model against PyBaMM"):
        against_pybamm(report)
    report.finish()


if __name__ == "__main__":
    main()
