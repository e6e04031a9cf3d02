"""Half cells and the reference electrode, against converged PyBaMM at our default settings.

Each half cell is discharged at 1C, rests, and is charged at C/2.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison import pybamm_dfn
from comparison import pybamm_materials as theirs
from comparison.report import Report, legend, read_options, rms

_FOIL = (
    *("Negative electrode thickness [m]", "Negative electrode conductivity [S.m-1]"),
    *("Negative electrode OCP [V]", "Negative electrode OCP entropic change [V.K-1]"),
    "Exchange-current density for lithium metal electrode [A.m-2]",
    "Lithium metal partial molar volume [m3.mol-1]",
)
_GLASS_FIBRE = {"Separator thickness [m]": 260e-6, "Separator porosity": 0.9}
_SILICON = theirs.HALF | {
    "particle phases": ("1", "2"),
    "open-circuit potential": ("single", ("single", "one-state hysteresis")),
}


def edited(source: Callable[[], Any], changes: Mapping[str, float]) -> Callable[[], Any]:
    def parameters() -> Any:
        values = source()
        values.update(dict(changes))
        return values

    return parameters


def negative_half(source: Callable[[], Any], amperes: float, seconds: int, options: Any) -> Any:
    """PyBaMM's set with its names changed by hand, beside our `half` of the whole cell."""

    def parameters() -> Any:
        values, foil = source(), theirs.shipped("Xu2019")
        own = {name: values[name] for name in values if "ositive" not in name}
        for name in [name for name in own if "egative" in name]:
            own[name.replace("Negative", "Positive").replace("negative", "positive")] = own[name]
        own |= {name: foil[name] for name in _FOIL}
        own |= {"Lower voltage cut-off [V]": -0.1, "Upper voltage cut-off [V]": 2.0}
        own["Nominal cell capacity [A.h]"] = amperes
        for name in [name for name in own if "Maximum concentration in positive" in name]:
            own[name.replace("Maximum", "Initial")] = 0.1 * own[name]
        return pybamm_dfn.load_pybamm().ParameterValues(own)

    def cell() -> dfn.Cell:
        half = dfn.load_cell(source()).half("negative")
        starts = [name for name in half.values if name.endswith("initial_stoichiometry")]
        return half.with_values({"cell.nominal_capacity": amperes, **dict.fromkeys(starts, 0.1)})

    return theirs.Case(parameters, options, (seconds, 3 * seconds // 2), cell)


def cases() -> dict[str, theirs.Case]:
    def xu() -> Any:
        return theirs.shipped("Xu2019")

    empty = {"Initial concentration in positive electrode [mol.m-3]": 1000.0}
    slow = empty | {"Nominal cell capacity [A.h]": 0.04}
    graphite = edited(lambda: theirs.shipped("Ecker2015_graphite_halfcell"), slow)
    return {
        "Xu2019": theirs.Case(xu, theirs.HALF, (5400, 9000)),
        "Xu2019, glass fibre": theirs.Case(edited(xu, _GLASS_FIBRE), theirs.HALF, (4500, 8000)),
        "Ecker's graphite": theirs.Case(graphite, theirs.HALF, (12000, 20000)),
        "Chen's graphite": negative_half(
            lambda: theirs.shipped("Chen2020"), 1.5, 8000, theirs.HALF
        ),
        "Graphite and silicon": negative_half(theirs.composite, 1.5, 8000, _SILICON),
    }


def half_cells(report: Report) -> None:
    rows = []
    with report.picture("half_cells", 2, 5, 2.6) as axes:
        for (name, case), (curve, gap) in zip(cases().items(), axes.T, strict=True):
            reference = theirs.reference(case)
            run = dfn.Model(case.cell()).solve(case.steps, times=reference.time)
            # A run that stopped early must not pass.
            voltage = np.interp(reference.time, run.time, run.voltage, right=np.nan)
            gaps, ends = 1e3 * (voltage - reference.voltage), case.seconds[0] + np.array([0, 1800])
            steps = np.split(gaps, np.searchsorted(reference.time, ends))
            rows.append([name, rms(gaps), *map(rms, steps), 1e3 * reference.uncertainty])
            curve.plot(reference.time, voltage, label="Ours")
            curve.plot(reference.time, reference.voltage, "k:", label="PyBaMM")
            curve.set(title=name, ylabel="Voltage [V]")
            gap.plot(reference.time, gaps, lw=1)
            gap.set(xlabel="Time [s]", ylabel="Ours less PyBaMM's [mV]")
        legend(axes[0, 0])
    header = ["Half cell", "All", "Discharge", "Rest", "Charge", "PyBaMM's uncertainty"]
    report.table("The voltage's RMSE from converged PyBaMM, in mV", header, rows)
    report.check("Half cells, through discharge, rest and charge", [x[1] for x in rows], 1, "mV")


def reference_electrode(report: Report) -> None:
    pybamm, times = pybamm_dfn.load_pybamm(), np.linspace(0, 1500, 300)
    names = [f"{side} electrode 3E potential [V]" for side in ("Negative", "Positive")]

    def on_mesh(cells: int) -> Any:
        model, values = pybamm.lithium_ion.DFN(), theirs.shipped("Chen2020")
        model.insert_reference_electrode()
        values["Current function [A]"] = 10.0
        points = {"x_n": cells, "x_s": cells // 2, "x_p": cells, "r_n": 16, "r_p": 16}
        solver = pybamm.IDAKLUSolver(rtol=1e-7, atol=1e-8)
        run = pybamm.Simulation(model, parameter_values=values, var_pts=points, solver=solver)
        return np.array([run.solve([0, 1500], t_interp=times)[name].entries for name in names])

    run = dfn.Model(dfn.load_cell("chen2020")).solve("Discharge at 2C for 1500 s", times=times)
    ours = np.array([run["negative_potential"], run["positive_potential"]])
    errors = [1e3 * rms(one) for one in ours - pybamm_dfn.converged(on_mesh, 80).values]
    title = "The LG M50 at 2C against a reference electrode: RMSE from converged PyBaMM, in mV"
    report.table(title, ["Negative", "Positive"], [errors])
    report.check("Each electrode against a reference", errors, 1, "mV")


def main() -> None:
    report = Report(read_options(__doc__).folder)
    warnings.simplefilter("ignore", dfn.InputWarning)
    with report.optional("Half cells against PyBaMM"):
        pybamm_dfn.load_pybamm()
        half_cells(report)
        reference_electrode(report)
    report.finish()


if __name__ == "__main__":
    main()
