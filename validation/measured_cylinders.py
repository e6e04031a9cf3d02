"""MEASURED core and surface temperatures of two cylindrical LFP cells, in a hybrid car's cycle."""

from comparison import lfp

#: Set before any fit. A fan gives tens of W/(m² K), and a lead or a heat sink more.
BOUNDS = lfp.BOUNDS | {
    "cell.contact_resistance": (0.0, 1e-2),
    "cell.thermal_conductivity": (0.1, 3.0),
    "negative_collector.thermal_conductivity": (40.0, 400.0),
    "positive_collector.thermal_conductivity": (24.0, 240.0),
    "cell.side_heat_transfer_coefficient": (3.0, 150.0),
    "cell.top_heat_transfer_coefficient": (1.0, 1000.0),
    "cell.bottom_heat_transfer_coefficient": (1.0, 1000.0),
}
