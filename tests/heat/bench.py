"""A cell with every kind of part, and cooled in every way."""

import dfn_fenicsx as dfn

PARTS = {
    "negative_tab.thickness": 2e-4,
    "negative_tab.width": 0.01,
    "negative_tab.length": 0.02,
    "negative_tab.weld_resistance": 4e-3,
    "negative_busbar.heat_capacity": 2.0,
    "negative_busbar.resistance": 1e-4,
    "negative_busbar.cooled_area": 2e-3,
    "positive_tab.weld_resistance": 3e-3,
    "positive_busbar.heat_capacity": 1.0,
    "positive_busbar.resistance": 2e-4,
}
COOLING = {
    "cell.heat_transfer_coefficient": 2.0,
    "cell.emissivity": 0.7,
    "cell.top_heat_transfer_coefficient": ([0, 100, 200], [50, 50, 500]),
    "cell.top_ambient_temperature": 290.0,
    "cell.bottom_heat_transfer_coefficient": 30.0,
    "cell.through_thermal_conductivity": 0.6,
    "cell.in_plane_thermal_conductivity": 25.0,
}
CAN = dfn.Casing(1e-4, contact_resistance=5e-3)


def bench_cell():
    uniform = {"cell.density": 2000.0, "cell.specific_heat_capacity": 1000.0, "cell.volume": 1e-5}
    return dfn.load_cell("marquis2019").with_values(PARTS | COOLING | uniform)
