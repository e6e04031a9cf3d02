"""MEASURED core and surface temperatures of two cylindrical LFP cells, in a hybrid car's cycle.

Their electrodes are not published, so each is the built-in LFP cell, wound to the published size,
with continuous tabs and its turns in a few groups. As the authors' models were, each is fitted to
the file that it is judged on. Its heat is its own, where theirs comes from the measured voltage.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison import lfp
from comparison.data import data_file
from comparison.report import Report, read_options, rms

#: Set before any fit. A fan gives tens of W/(m² K), and a lead or a heat sink more.
BOUNDS = lfp.BOUNDS | {
    "cell.thermal_conductivity": (0.1, 3.0),
    "cell.side_heat_transfer_coefficient": (3.0, 150.0),
    "cell.top_heat_transfer_coefficient": (1.0, 1000.0),
    "cell.bottom_heat_transfer_coefficient": (1.0, 1000.0),
}
INNER_RADIUS = 2e-3
FOILS = dfn.Collectors(10e-6, 20e-6)
#: Where the fits start, and what they hold.
CELL = {
    "negative.rate_constant": 7e-11,
    "positive.rate_constant": 2.5e-13,
    # If it is fitted too, it rises to its upper bound.
    "positive.rate_constant_activation_energy": 7e4,
    "negative.diffusivity": 1e-14,
    "positive.diffusivity": 5e-17,
    "cell.thermal_conductivity": 0.25,
    "cell.side_heat_transfer_coefficient": 30.0,
    **{f"cell.{x}_heat_transfer_coefficient": 60.0 for x in ("top", "bottom")},
}
FITTED = (
    *("positive.rate_constant", "cell.specific_heat_capacity", "cell.thermal_conductivity"),
    "cell.side_heat_transfer_coefficient",
)
ENDS = ("cell.top_heat_transfer_coefficient", "cell.bottom_heat_transfer_coefficient")


@dataclass(frozen=True)
class Test:
    file: str
    logger: str | None
    radius: float
    height: float
    #: In °C, as in the authors' model.
    ambient: float
    #: By column: its surface, its height as a share of the cell's, and the authors' RMSE in K.
    sensors: dict[str, tuple[str, float, float]]
    #: Of the fit's mesh. Four leave the core about 0.2 K too warm.
    groups: int = 4

    @property
    def probes(self) -> dict[str, dfn.Probe]:
        radii = {"core": INNER_RADIUS, "side": self.radius}
        return {
            _name(title): dfn.Probe(
                "temperature", point=(radii[on], 0, up * self.height), surface=on
            )
            for title, (on, up, _) in self.sensors.items()
        }


def _name(title: str) -> str:
    return title.removesuffix(" temperature [degC]").split()[-1].lower()


def _of_32113(file: str, published: tuple[float, ...], groups: int) -> Test:
    places = {"Core": ("core", 0.5), "Surface middle": ("side", 0.5)}
    places |= {"Surface left": ("side", 1.0), "Surface right": ("side", 0.0)}
    pairs = zip(places.items(), published, strict=True)
    sensors = {f"{name} temperature [degC]": (*place, error) for (name, place), error in pairs}
    return Test(f"lfp_32113/{file}", None, 16e-3, 0.113, 8.3, sensors, groups)


TESTS = {
    "26650": Test(
        "a123_26650/hev1_electrical.csv",
        "a123_26650/hev1_temperatures.csv",
        12.9e-3,
        0.0655,
        8.0,
        {
            "Core temperature [degC]": ("core", 0.5, 0.68),
            "Surface temperature [degC]": ("side", 0.5, 0.44),
        },
    ),
    "32113, bare": _of_32113("uninsulated_HEV1.csv", (0.37, 0.20, 0.26, 0.24), 4),
    "32113, insulated": _of_32113("insulated_HEV1.csv", (0.31, 0.23, 0.23, 0.24), 6),
}
#: The cells along the axis and the layers. The finer mesh has its groups too.
COARSE = 2, {"resolution": dfn.Resolution(1, 1, 1, 4), "tolerance": 2e-2, "accuracy": 1}
FINE = 8, 4, {"resolution": dfn.Resolution(2, 1, 2, 8), "tolerance": 2e-2, "accuracy": 1}
STATE_OF_CHARGE = 0.5


def measured(test: Test) -> dfn.Measurement:
    logger = test.logger and data_file(f"temperature/{test.logger}")
    return dfn.read_measurement(data_file(f"temperature/{test.file}"), logger_file=logger)


def model_of(cell: dfn.Cell, test: Test, groups: int, rows: int, settings: Any) -> dfn.Model:
    layers = sum(cell[f"{x}.thickness"] for x in ("negative", "separator", "positive"))
    pitch = 2 * layers + FOILS.negative_thickness + FOILS.positive_thickness
    turns = (test.radius - INNER_RADIUS) / pitch
    roll = dfn.JellyRoll(
        test.height, INNER_RADIUS, turns, "continuous", FOILS, (4, rows), groups=groups
    )
    return dfn.Model(cell, roll, thermal="resolved", probes=test.probes, **settings)


def fitted(test: Test, data: dfn.Measurement) -> dfn.Fit:
    first = np.mean([data.temperatures[title][0] for title in test.sensors])
    kelvin = {"cell.ambient_temperature": 273.15 + test.ambient, "cell.initial_temperature": first}
    has_ends = len(test.sensors) > 2
    problem = dfn.Calibration(
        model_of(lfp.lfp_cell(CELL | kelvin), test, test.groups, *COARSE),
        data,
        {name: BOUNDS[name] for name in FITTED + ENDS * has_ends},
        initial=STATE_OF_CHARGE,
        sensors={title: _name(title) for title in test.sensors},
        temperature_weight=0.3,
    )
    return problem.solve("least-squares", max_iterations=4)


def replayed(fit: dfn.Fit, test: Test, data: dfn.Measurement) -> dict[str, tuple[Any, Any]]:
    """Each sensor, measured and modelled on the finer mesh."""
    run = model_of(fit.cell, test, *FINE).solve(data, initial=STATE_OF_CHARGE, times=data.time)
    return {_name(title): (data.temperatures[title], run[_name(title)]) for title in test.sensors}


def compare(report: Report) -> None:
    data = {name: measured(test) for name, test in TESTS.items()}
    fits = {name: fitted(test, data[name]) for name, test in TESTS.items()}
    rows = []
    with report.picture("measured_cylinders", 1, len(TESTS)) as panels:
        for axes, (name, test) in zip(panels, TESTS.items(), strict=True):
            pairs = replayed(fits[name], test, data[name])
            lfp.draw_sensors(axes, data[name].time, pairs, name)
            for title, one in fits[name].curves[0].sensors.items():
                error = rms(np.subtract(*pairs[one.probe]))
                rows.append([name, one.probe, test.sensors[title][2], one.rmse, error])
    report.table("RMSE in K", ["Cell", "Sensor", "The authors'", "Coarse mesh", "Finer"], rows)
    report.say(", ".join(f"{name}: {1e3 * fit.rmse:.0f} mV RMSE" for name, fit in fits.items()))
    for name, sensor, published, _, error in rows:
        report.check(f"{name}, {sensor}, against the authors' model", error, published, "K")
    lfp.say_values(report, fits)


def main() -> None:
    report = Report(read_options(__doc__).folder)
    warnings.simplefilter("ignore", dfn.InputWarning)
    with report.optional("the cylindrical cells"):
        compare(report)
    report.finish()


if __name__ == "__main__":
    main()
