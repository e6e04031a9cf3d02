"""A MEASURED 20 Ah LFP pouch at 4C, fitted to its voltage and to three readings of a camera."""

from comparison import lfp

#: Set before any fit. Still air with radiation gives about 10 W/(m² K), and metals do not conduct
#: better than when they are pure.
BOUNDS = lfp.BOUNDS | {
    "cell.heat_transfer_coefficient": (3.0, 30.0),
    "cell.edge_heat_transfer_coefficient": (3.0, 300.0),  # With the film's seam as a fin.
    "cell.contact_resistance": (0.0, 1e-3),
    "negative_collector.thermal_conductivity": (40.0, 400.0),
    "positive_collector.thermal_conductivity": (24.0, 240.0),
}
#: Of each tab: its weld's resistance in ohms, and the cooling of it and of its bar in W/(m² K).
WELD, BAR_COOLING = (0.0, 5e-4), (3.0, 100.0)
