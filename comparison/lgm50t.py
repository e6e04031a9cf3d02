"""Four MEASURED histories of the LG M50T, from Kirkaldy et al. (2024), and a model to fit to them.

The mechanisms, the bounds and the rests were chosen on the first half of each history.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import dfn_fenicsx as dfn

from .data import data_file

CHARGE = ["Charge at 1.5 A until 4.2 V", "Hold at 4.2 V until C/100"]
MEASURE = ["Discharge at 5 A for 0.1 s", "Discharge at 0.5 A until 2.5 V", *CHARGE]
# 15% of the fresh cell's capacity, as the tables' throughput has it.
DOWN, UP = "Discharge at 5 A for 528 s", "Charge at 1.5 A for 1760 s"
# The rests make up the three weeks from one check-up to the next.
DEEP = {
    "cycle": ["Discharge at 5 A until 2.5 V", *CHARGE],
    "checkup": ["Rest for 6 days at 25 degC", *MEASURE],
}
SHALLOW = {
    "cycle": [DOWN, UP],
    "checkup": [f"{CHARGE[0]} at 25 degC", CHARGE[1], "Rest for 7 days", *MEASURE, DOWN],
}
# The resistance is only to set the film's resistivity.
WEIGHTS = {"resistance": 0.05}


class History(NamedTuple):
    file: str
    steps: Mapping[str, Any]
    initial: float
    #: The check-ups in its first half.
    half: int

    def read(self, rows: Any = None) -> dfn.AgeingTest:
        path = data_file(f"ageing/lgm50t_ageing/{self.file}")
        return dfn.read_checkups(path, rows=rows, checkup_weights=WEIGHTS, **self.steps)


HISTORIES = {
    "0-100%, 25 °C": History("soc0-100_25degC_cellD.csv", DEEP, 1.0, 8),
    "0-100%, 40 °C": History("soc0-100_40degC_cellG.csv", DEEP, 1.0, 8),
    "70-85%, 25 °C": History("soc70-85_25degC_cellC.csv", SHALLOW, 0.85, 7),
    "70-85%, 40 °C": History("soc70-85_40degC_cellF.csv", SHALLOW, 0.85, 7),
}
PHYSICS = ["sei:solvent-diffusion", "material-loss:stress", "material-loss:reaction"]
BOUNDS = {
    "sei.solvent_diffusivity": (1e-22, 1e-19),
    "sei.growth_activation_energy": (0, 1e5),
    "sei.resistivity": (1e3, 1e6),
    "negative.reaction_loss_volume": (1e-6, 1e-3),
    "negative.stress_loss_rate": (1e-6, 1e-2),
    "negative.stress_loss_slowing": (1, 1e3),
    "negative.stress_loss_lithiation_decay": (0, 20),
    "negative.stress_loss_activation_energy": (0, 1.5e5),
    "positive.stress_loss_rate": (1e-12, 1e-8),
    "positive.stress_loss_lithiation_decay": (-10, 0),
    "positive.stress_loss_activation_energy": (0, 1.5e5),
}
# The positive electrode's loss goes as the root of time from the start, where its rate and its
# slowing cannot be told apart.
HELD = {"positive.stress_loss_slowing": 1e3}
COARSE = {"resolution": 0.5, "tolerance": 5e-3, "accuracy": 1}


def fitted(
    tables: Mapping[str, dfn.AgeingTest], start: Any, iterations: int, weights: Any = None
) -> dfn.Fit:
    """Each cell is isothermal, at its measured mean temperature."""
    cell = dfn.load_cell("okane2022").with_values(HELD | {"positive.stress_loss_rate": 1e-10})
    problem = dfn.Calibration(
        dfn.Model(cell, physics=PHYSICS, **COARSE),
        tables.values(),
        BOUNDS,
        initial=[HISTORIES[name].initial for name in tables],
        ambient="measured",
        weights=weights,
    )
    return problem.solve("least-squares", start=start, max_iterations=iterations)
