"""A MEASURED 20 Ah LFP pouch at 4C, fitted to its voltage and to three readings of a camera.

The cell is the built-in LFP one, with the published sizes of the layers, tabs and bus bars. None of
the authors' fitted values is used. The fit to the first half was settled on that half alone. The
fit to the whole file is the same, but corrects the graphite's potential first. Each is made on a
coarse mesh, and its figures come from a run on a finer one.
"""

import dataclasses
import time
import warnings
from pathlib import Path
from typing import Any

import dfn_fenicsx as dfn
from comparison import lfp
from comparison.data import data_file
from comparison.report import Report, legend, read_options, rms

FILE = "temperature/a123_20ah_pouch/lin2022_4C_100s_soc30.csv"
GEOMETRY = Path(__file__).resolve().parents[1] / "meshes" / "a123_20ah_pouch.toml"
HALF, LAST = 1250, 300  # Seconds, which are also rows.
PROBES = {
    "hot": dfn.Probe("temperature", point=(0.075, 0.1667), surface="front"),
    "face": dfn.Probe("temperature", surface="front"),
    "cold": dfn.Probe("temperature", point=(0.130, 0.025), surface="front"),
}
SENSORS = {
    "Hot spot temperature [degC]": "hot",
    "Surface mean temperature [degC]": "face",
    "Cold spot temperature [degC]": "cold",
}
#: The RMSEs of the authors' COMSOL fit, in K and mV.
PUBLISHED = {"hot": 0.19, "face": 0.15, "cold": 0.25, "voltage": 50.0}
GOAL_MV, GOAL_PREDICTED, GOAL_SPREAD, GOAL_SECONDS = 15.0, 0.2, 10.0, 600.0

#: Set before any fit. Still air with radiation gives about 10 W/(m² K), and metals do not conduct
#: better than when they are pure.
BOUNDS = lfp.BOUNDS | {
    "cell.heat_transfer_coefficient": (3.0, 30.0),
    "cell.edge_heat_transfer_coefficient": (3.0, 300.0),  # With the film's seam as a fin.
    "negative_collector.thermal_conductivity": (40.0, 400.0),
    "negative_tab.weld_resistance": (0.0, 5e-4),
}
FITTED = (
    *("negative.rate_constant", "electrolyte.diffusivity_scale", "positive.hysteresis_decay"),
    *("positive.initial_hysteresis", "positive.entropic_change", "cell.specific_heat_capacity"),
    *("cell.heat_transfer_coefficient", "cell.edge_heat_transfer_coefficient"),
    *("negative_collector.thermal_conductivity", "negative_tab.weld_resistance"),
)
# The bar is 152.4 by 48 by 3.25 mm of copper.
_EACH_SIDE = {
    **{"tab.thickness": 0.25e-3, "tab.width": 0.048, "tab.length": 0.025},
    **{"busbar.resistance": 16.3e-6, "busbar.heat_capacity": 82.0, "busbar.cooled_area": 0.0156},
    "tab.weld_resistance": 1e-4,
}
CELL = {
    **{"cell.electrode_area": 0.03, "cell.electrode_pairs": 42, "cell.nominal_capacity": 20.0},
    **{"negative.thickness": 40e-6, "separator.thickness": 20e-6, "positive.thickness": 70e-6},
    **{f"{x}_{name}": one for x in ("negative", "positive") for name, one in _EACH_SIDE.items()},
    "positive.active_fraction": 0.5,
    # Half the built-in value. If it is fitted too, it falls to its lower bound.
    "negative.diffusivity": 1.5e-15,
    "cell.tab_heat_transfer_coefficient": 10.0,
    # Where the fit starts.
    "negative.rate_constant": 2e-11,
    "positive.initial_hysteresis": -0.5,
    "cell.heat_transfer_coefficient": 10.0,
    "cell.edge_heat_transfer_coefficient": 30.0,
    "negative_collector.thermal_conductivity": 380.0,
}
COARSE = (8, 12), {"resolution": dfn.Resolution(3, 1, 3, 12), "tolerance": 2e-3, "accuracy": 1}
FINE = (16, 24), {"resolution": dfn.Resolution(6, 2, 6, 24), "tolerance": 5e-4, "accuracy": 1}


def model_of(cell: dfn.Cell, columns: tuple[int, int], settings: Any) -> dfn.Model:
    pouch = dataclasses.replace(dfn.load_geometry(GEOMETRY), columns=columns)
    return dfn.Model(cell, pouch, thermal="resolved", probes=PROBES, **settings)


def with_fitted_potential(cell: dfn.Cell, data: dfn.Measurement) -> dfn.Cell:
    """Its graphite's potential takes a smooth correction, which a lumped P2D model can find."""
    in_p2d = [name for name in FITTED if "edge" not in name and "collector" not in name]
    problem = dfn.Calibration(
        dfn.Model(cell, thermal="lumped", **COARSE[1]),
        data,
        {name: BOUNDS[name] for name in in_p2d},
        functions={"negative.ocp": {"points": 12}},
        initial="measured",
        temperature_weight=0.1,
    )
    return problem.solve("least-squares", max_iterations=15).cell


def fitted(cell: dfn.Cell, data: dfn.Measurement) -> dfn.Fit:
    problem = dfn.Calibration(
        model_of(cell, *COARSE),
        data,
        {name: BOUNDS[name] for name in FITTED},
        initial="measured",
        sensors=SENSORS,
        temperature_weight=0.1,
    )
    return problem.solve("least-squares", max_iterations=8)


def replayed(fit: dfn.Fit, data: dfn.Measurement) -> dict[str, tuple[Any, Any]]:
    """Measured and modelled, on the finer mesh: in K, and the voltage in mV."""
    run = model_of(fit.cell, *FINE).solve(data, initial=f"{data.voltage[0]} V", times=data.time)
    pairs = {probe: (data.temperatures[title], run[probe]) for title, probe in SENSORS.items()}
    return pairs | {"voltage": (1e3 * data.voltage, 1e3 * run.voltage)}


def errors(pairs: dict[str, tuple[Any, Any]], rows: slice = slice(None)) -> list[float]:
    return [rms((modelled - measured)[rows]) for measured, modelled in pairs.values()]


def draw(report: Report, time: Any, predicted: Any, whole: Any) -> None:
    with report.picture("measured_pouch", 1, 3) as (first, spread, volts):
        sensors = {name: predicted[name] for name in PROBES}
        lfp.draw_sensors(first, time, sensors, "Fitted to the first half")
        first.axvline(HALF, color="0.5", lw=0.8, ls=":")
        styles = {"color": "0.75", "lw": 2.5, "label": "Measured"}, {"lw": 1, "label": "Fitted"}
        for n, style in enumerate(styles):
            spread.plot(time, whole["hot"][n] - whole["cold"][n], **style)
            volts.plot(time[-LAST:], whole["voltage"][n][-LAST:] / 1e3, **style)
        spread.set(xlabel="Time [s]", ylabel="Hot less cold [K]", title="Fitted to all")
        volts.set(xlabel="Time [s]", ylabel="Voltage [V]", title="Fitted to all: the last cycles")
        legend(spread)


def compare(report: Report) -> None:
    data = dfn.read_measurement(data_file(FILE))
    first = dfn.read_measurement(data_file(FILE), window=(0, HALF))
    cell = lfp.lfp_cell(CELL | {"cell.ambient_temperature": data.temperature[0]})
    fits = {"First half": fitted(cell, first)}
    began = time.perf_counter()
    fits["Whole file"] = fitted(with_fitted_potential(cell, data), data)
    seconds = time.perf_counter() - began
    predicted, whole = (replayed(fit, data) for fit in fits.values())
    (curve,) = fits["Whole file"].curves
    held_out = errors(predicted, slice(HALF + 1, None))
    rows = [
        ["The authors' COMSOL fit", *PUBLISHED.values()],
        ["Whole file, coarse mesh", *(x.rmse for x in curve.sensors.values()), 1e3 * curve.rmse],
        ["Whole file, finer mesh", *errors(whole)],
        ["First half", *errors(predicted, slice(HALF + 1))],
        ["Second half, predicted", *held_out],
    ]
    report.table("RMSE", ["", "Hot [K]", "Face [K]", "Cold [K]", "Voltage [mV]"], rows)
    draw(report, data.time, predicted, whole)
    for (name, limit), error in zip(PUBLISHED.items(), errors(whole), strict=True):
        report.check(f"Against the authors' fit, {name}", error, limit, "K" if limit < 1 else "mV")
    report.check("The voltage", errors(whole)[-1], GOAL_MV, "mV")
    measured, modelled = ((whole["hot"][n] - whole["cold"][n])[-LAST:].mean() for n in (0, 1))
    claim = f"Hot less cold over the last {LAST} s is {modelled:.3g} K, off {measured:.3g} K by"
    report.check(claim, 100 * abs(modelled / measured - 1), GOAL_SPREAD, "%")
    report.check("The second half, predicted", held_out[:3], GOAL_PREDICTED, "K")
    report.check("The fit's time", seconds, GOAL_SECONDS, "s")
    lfp.say_values(report, fits)


def main() -> None:
    report = Report(read_options(__doc__).folder)
    warnings.simplefilter("ignore", dfn.InputWarning)
    with report.optional("the 20 Ah pouch"):
        compare(report)
    report.finish()


if __name__ == "__main__":
    main()
