"""A cell with every law in its general form. As a script, its Taylor test under MPI."""

import contextlib
import json

from gradients import mean_square_voltage, taylor_figures

import dfn_fenicsx as dfn
from dfn_fenicsx.stack import MPI

_FOILS = ("negative_collector", "positive_collector")
_WARMER = "exp(4000 / 298.15 - 4000 / T)"
# The same functions as in the test against PyBaMM, so that the two share their kernels.
LAWS = {
    "negative.exchange_current": f"0.7 * (c_e / 1000)**0.3 * x**0.7 * (1 - x)**0.3 * {_WARMER}",
    "positive.exchange_current": "table(x, [0, 0.6, 1], [6, 9, 4]) * sqrt(c_e / 1e3 * x * (1 - x))",
    "negative.transfer_coefficient": 0.65,
    "positive.transfer_coefficient": 0.4,
    "negative.diffusivity": "3e-14 * exp(0.5 - x)",
    "positive.diffusivity": "4e-15 * (0.5 + x) * T / 298",
    "positive.conductivity": f"0.4 * (1.1 - x) * {_WARMER}",
    "electrolyte.transference_number": "0.35 - 0.2 * tanh(x / 2000) + 1e-3 * (T - 298)",
    **{f"{x}.specific_heat_capacity": "3 * T - 200" for x in ("negative", "separator", "positive")},
    **{f"{x}.specific_heat_capacity": ([250, 350], [500, 700]) for x in _FOILS},
    "negative.thermal_conductivity": "1.7 * 298 / T",
}
# With a large accuracy, no finer mesh is built to judge it.
COARSE = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 0.1}
CONTROLS = [
    *(
        f"{side}.{name}"
        for side in ("negative", "positive")
        for name in (
            "exchange_current_scale",
            "exchange_current_activation_energy",
            "transfer_coefficient",
            "porosity",
        )
    ),
    "electrolyte.initial_concentration",
    "cell.ambient_temperature",
    "separator.density",
]


def general_cell():
    return dfn.load_cell("chen2020").with_values(LAWS)


def functional(geometry, thermal="lumped"):
    model = dfn.Model(general_cell(), geometry, thermal=thermal, **COARSE)
    steps = ["Discharge at 2C for 5 minutes", "Charge at 1C for 1 minute"]
    return model.reduced_functional(steps, mean_square_voltage, CONTROLS, initial=0.8)


if __name__ == "__main__":
    with contextlib.redirect_stdout(None):  # Or another rank's lines may follow the answers.
        figures = taylor_figures(functional(dfn.Pouch(columns=(2, 2))), 2e-4)
    if answers := MPI.COMM_WORLD.gather(figures):
        print("ANSWERS", json.dumps(answers))
