"""Cells with several materials, or with hysteresis."""

import dfn_fenicsx as dfn

# Figures from PyBaMM's Chen2020_composite set.
LITHIATION = (
    "-96.63 * x**7 + 372.6 * x**6 - 587.6 * x**5 + 489.9 * x**4 - 232.8 * x**3 + 62.99 * x**2"
    " - 9.286 * x + 0.8633 + 1e-4 * (1 / x + 1 / (x - 1))"
)
DELITHIATION = (
    "-51.02 * x**7 + 161.3 * x**6 - 205.7 * x**5 + 140.2 * x**4 - 58.76 * x**3 + 16.87 * x**2"
    " - 3.792 * x + 0.9937"
)
SILICON = {
    "negative.graphite.active_fraction": 0.7,
    "negative.silicon.active_fraction": 0.015,
    "negative.silicon.particle_radius": 1.52e-6,
    "negative.silicon.max_concentration": 278000,
    "negative.silicon.diffusivity": 1.67e-14,
    "negative.silicon.rate_constant": 7e-13,
    "negative.silicon.ocp": f"({LITHIATION} + {DELITHIATION}) / 2",
}
HYSTERESIS = {
    "negative.silicon.lithiation_ocp": LITHIATION,
    "negative.silicon.delithiation_ocp": DELITHIATION,
    "negative.silicon.hysteresis_decay": 10,
    "negative.silicon.initial_hysteresis": -0.5,
}


def with_silicon(hysteresis=True):
    return dfn.load_cell("chen2020").with_values(SILICON | (HYSTERESIS if hysteresis else {}))


def with_sizes():
    """LFP of several sizes, whose branches lie 30 mV apart."""
    cell = dfn.load_cell("prada2013")
    ocp = cell["positive.ocp"].text
    return cell.with_values(
        {
            "positive.particle_radius_spread": 0.4,
            "positive.lithiation_ocp": f"{ocp} - 0.015",
            "positive.delithiation_ocp": f"{ocp} + 0.015",
            "positive.hysteresis_decay": 30,
        }
    )
