"""The published cells against a converged PyBaMM run, and against their measurements."""

import numpy as np

import dfn_fenicsx as dfn
from comparison import pybamm_dfn
from comparison.data import data_file, enertech
from comparison.report import Report, legend, read_options, rms

CELLS = {"chen2020": "LG M50", "ecker2015": "Kokam", "ai2020": "Enertech"}
RATES = (0.1, 0.2, 0.5, 1, 1.5, 2)


def against_pybamm(report: Report) -> None:
    rows, errors, uncertainties = [], [], []
    with report.picture("cells_pybamm", 1, 3, height=2.7) as axes:
        for name, panel in zip(CELLS, axes, strict=True):
            model, parameters = dfn.Model(dfn.load_cell(name)), pybamm_dfn.published(name)
            discharge = pybamm_dfn.converged_discharger(parameters)
            particles = [
                pybamm_dfn.discharger(parameters, 20, particle=factor * pybamm_dfn.PARTICLE_POINTS)
                for factor in (1, 2)
            ]
            for rate in RATES:
                result = model.solve(f"Discharge at {rate}C")
                times = np.linspace(0, result.time[-1], 1000)
                voltage, uncertainty = discharge(rate, times)
                # The particles' error is taken out too, by doubling their points on a coarse mesh.
                coarse, fine = (pybamm_dfn.voltage(one(rate, times)) for one in particles)
                ours = np.interp(times, result.time, result.voltage)
                difference = 1e3 * (ours - (voltage + fine - coarse))
                errors.append(rms(difference))
                uncertainties.append(1e3 * (uncertainty + rms(fine - coarse)))
                panel.plot(rate * times / 36, difference, lw=1, label=f"{rate}C")
            rows.append([name, *errors[-len(RATES) :], max(uncertainties[-len(RATES) :])])
            panel.set(xlabel="% of nominal capacity", title=f"{name}: ours less PyBaMM's [mV]")
        axes[0].figure.legend(handles=list(panel.lines), loc="outside right", frameon=False)
    report.table(
        "Voltage RMSE from converged PyBaMM, down to the cut-off, in mV",
        ["Cell", *(f"{rate}C" for rate in RATES), "Uncertainty"],
        rows,
    )
    report.check("published cells against PyBaMM", errors, 1, "mV")


def measured_discharges(name: str) -> dict[float, tuple[np.ndarray, np.ndarray]]:
    """The times and voltages under load, by C-rate."""
    if name == "ecker2015":
        files = {r: data_file(f"measured/kokam_ecker2015/kokam_{r}C_voltage.csv") for r in (1, 5)}
        return {r: tuple(np.loadtxt(f, delimiter=",", skiprows=1).T) for r, f in files.items()}
    if name == "ai2020":
        tests = {rate: enertech(rate) for rate in (0.1, 0.5, 1, 2)}
    else:
        tests = {
            rate: dfn.read_measurement(
                data_file(f"measured/lgm50_chen2020/lgm50_cell02_{rate}C.csv")
            )
            for rate in (0.1, 0.5, 1, 1.5)
        }
    return {
        rate: (test.time[test.current > 0], test.voltage[test.current > 0])
        for rate, test in tests.items()
    }


def against_measurements(report: Report) -> None:
    rows = []
    with report.picture("cells_measured", 1, 3) as axes:
        for (name, title), panel in zip(CELLS.items(), axes, strict=True):
            model = dfn.Model(dfn.load_cell(name))
            for rate, (time, voltage) in measured_discharges(name).items():
                result = model.solve(f"Discharge at {rate}C")
                # At even times, since a cycler logs more often where the voltage moves fast.
                times = np.linspace(time[0], min(time[-1], result.time[-1]), 1000)
                ours = np.interp(times, result.time, result.voltage)
                error = 1e3 * rms(ours - np.interp(times, time, voltage))
                rows.append([name, f"{rate}C", error, time[-1], result.time[-1]])
                hours = result.current[-1] / 3600
                (line,) = panel.plot(result.discharge_capacity, result.voltage, label=f"{rate}C")
                panel.plot(hours * time, voltage, ":", color=line.get_color())
            panel.set(xlabel="Charge [A.h]", title=f"{title}, {name}: voltage [V]")
            legend(panel, "Dotted: measured")
    report.table(
        "The published parameters, not fitted and without heat, against the measured discharges",
        ["Cell", "Rate", "RMSE, mV", "Measured end, s", "Model's end, s"],
        rows,
    )


def main() -> None:
    report = Report(read_options(__doc__).folder)
    with report.optional("the cells against PyBaMM"):
        against_pybamm(report)
    with report.optional("the cells against their measurements"):
        against_measurements(report)
    report.finish()


if __name__ == "__main__":
    main()
