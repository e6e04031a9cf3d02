"""Small cells of every geometry, and an objective that reads much of each."""

import dfn_fenicsx as dfn

CELL = dfn.load_cell("marquis2019").with_values(
    {"cell.heat_transfer_coefficient": 10.0, "cell.tab_heat_transfer_coefficient": 1e3}
)
COARSE = {"resolution": dfn.Resolution(2, 1, 2, 4), "accuracy": 1}
STEPS, TIME_STEP = ["Discharge at 3C for 40 s", "Discharge at 0.05 A for 20 s"], 20
TABS = [dfn.Tab("negative", "top", 0.061, 0.041), dfn.Tab("positive", "left", 0.075, 0.04, 0.01)]
_WOUND = [dfn.Tab("negative", "bottom", 0.031, 0.004), dfn.Tab("positive", "top", 0.02, 0.003)]

FOILS = [
    f"{x}_collector.{y}" for x in ("negative", "positive") for y in ("thickness", "conductivity")
]
OF_TABS = [f"geometry.tab{n}.{name}" for n in (0, 1) for name in ("centre", "width")]
FLAT = ["geometry.width", "geometry.height", *OF_TABS, *FOILS]
RINGS = [
    "geometry.height",
    *FOILS,
    *(f"{x}.thickness" for x in ("negative", "separator", "positive")),
]
_DRESSED = {
    "cell.left_heat_transfer_coefficient": 300.0,
    "cell.front_emissivity": 0.8,
    "cell.in_plane_thermal_conductivity": 20.0,
    "negative_tab.thickness": 2e-4,
    "negative_tab.width": 0.02,
    "negative_tab.length": 0.03,
}
_PROBES = {
    "spot": dfn.Probe("temperature", point=(0.11, 0.1), surface="front"),
    "rim": dfn.Probe("temperature", surface="left"),
}
#: The geometry, the model's options and values, and its controls.
CASES = {
    "section": (dfn.Section(0.2, dfn.Collectors(12e-6, 15e-6), 4), {}, {}, RINGS[:5]),
    "pouch": (dfn.Pouch(0.21, 0.14, TABS, columns=(3, 3)), {}, {}, FLAT),
    "corrected": (dfn.Pouch(0.21, 0.14, TABS), {"thermal": "resolved"}, {}, FLAT),
    "stack": (
        dfn.Stack(0.21, 0.14, TABS, None, (3, 3), 1e-3, layers=3),
        {"thermal": "lumped"},
        {},
        FLAT,
    ),
    "dressed": (
        dfn.Stack(0.21, 0.14, TABS, None, (3, 3), layers=9, groups=3, casing=dfn.Casing(1e-4)),
        {"thermal": "resolved", "probes": _PROBES},
        _DRESSED,
        FLAT,
    ),
    "roll": (
        dfn.JellyRoll(0.05, turns=2.3, tabs=_WOUND, columns=(5, 2)),
        {"thermal": "resolved"},
        {},
        RINGS + OF_TABS,
    ),
    "flat roll": (
        dfn.FlatRoll(height=0.05, flat_width=0.02, turns=2.3, tabs=_WOUND, columns=(5, 2)),
        {"thermal": "resolved"},
        {},
        ["geometry.flat_width", *RINGS, *OF_TABS],
    ),
    "rings": (
        dfn.JellyRoll(0.05, tabs="continuous", groups=3, columns=(4, 2)),
        {"thermal": "resolved"},
        {},
        RINGS,
    ),
}


def model_of(case, **more):
    geometry, options, values, _ = CASES[case]
    return dfn.Model(CELL.with_values(values), geometry, **COARSE, **options, **more)


def objective(run):
    heat = [name for name in ("max_temperature", *_PROBES) if name in run]
    electric = run.energy / 100 + 100 * run.losses["collectors"][-1]
    return electric + 10 * run.mass + sum(run[name][-1] - 298.15 for name in heat)


def functional_of(model, names, aim=objective):
    return model.reduced_functional(STEPS, aim, names, time_step=TIME_STEP)
