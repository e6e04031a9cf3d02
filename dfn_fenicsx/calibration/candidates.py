"""The numbers that an automatic fit may choose from, each within bounds that keep it physical."""

from collections.abc import Iterator
from dataclasses import dataclass

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.composition import all_materials, electrode_of, has_hysteresis, materials_of
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.parameters import ELECTRODES, LAYERS, look_up
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.runs import varied
from dfn_fenicsx.runs.setup import Setup

BALANCE, TRANSPORT, TEMPERATURE = "balance", "transport and kinetics", "temperature"
DIFFERENCES = "differences"
COOLING, HEAT_CAPACITY = "cell.heat_transfer_coefficient", "cell.specific_heat_capacity"
CONTACT, AREA = "cell.contact_resistance", "cell.electrode_area"
# Where a cell has 0 for these, that only says that its authors did not know them.
_TYPICAL = {"activation_energy": 3e4, "heat_transfer_coefficient": 10.0}
# The most that the contacts may lose at 1C, in volts.
_CONTACT_DROP = 0.15
_RATE_FACTOR = 50.0


@dataclass(frozen=True)
class Candidate:
    stage: str
    bounds: tuple[float, float]
    #: The cell's own value.
    value: float
    #: What the fit starts from, and is weakly drawn to.
    anchor: float


def candidates_of(setup: Setup, own_state: bool) -> dict[str, Candidate]:
    """Those that act on this model. `own_state` is whether a file starts in the cell's own."""
    found = {}
    for stage, name, (low, high), is_factor in _listed(setup.cell, own_state):
        try:
            setup.cell.check_fittable(name)
            implied = varied.implied_values(setup.discretisation, setup.cell, [name])
            varied.check_not_meshed(setup.geometry, [name])
        except InputError:
            continue
        if name in setup.graded:
            continue
        value = {**setup.cell.values, **implied}[name]
        low, high = (low * value, high * value) if is_factor else (low, high)
        high = min(high, 0.999 * look_up(name).high)
        typical = (one for end, one in _TYPICAL.items() if name.endswith(end))
        bounds = min(low, value), max(high, value)
        found[name] = Candidate(stage, bounds, value, value or next(typical, value))
    if setup.thermal == "none":
        return {name: one for name, one in found.items() if name not in (COOLING, HEAT_CAPACITY)}
    return found


def main_material(cell: Cell, electrode: str) -> str | None:
    """That with the most room for lithium. Lithium foil has none."""
    sites = Materials(cell.values, cell.functions).sites
    return max(materials_of(cell.values, electrode), key=sites, default=None)


def lithium_of(cell: Cell) -> str | None:
    """The parameter that sets the lithium in the cell. Against a foil, its amount has no effect."""
    if not materials_of(cell.values, "negative"):
        return None
    sites, names = Materials(cell.values, cell.functions).sites, all_materials(cell.values)
    fullest = max(names, key=lambda one: sites(one) * cell[f"{one}.initial_stoichiometry"])
    return f"{fullest}.initial_stoichiometry"


def _listed(cell: Cell, own_state: bool) -> Iterator[tuple[str, str, tuple[float, float], bool]]:
    """Each one's stage, name and bounds, and whether those are factors on its value."""
    mains = [one for side in ELECTRODES if (one := main_material(cell, side))]
    rates, energies = (1 / _RATE_FACTOR, _RATE_FACTOR), (0.0, 1e5)
    if lithium := lithium_of(cell):
        yield BALANCE, lithium, (0.7, 1.2), True
    for name in (f"{one}.initial_stoichiometry" for one in mains if own_state):
        if name != lithium:
            yield BALANCE, name, (max(cell[name] - 0.1, 1e-4), cell[name] + 0.1), False
    for material in all_materials(cell.values):
        name, side = f"{material}.active_fraction", electrode_of(material)
        least, most = (0.7, 1.2) if material in mains else (0.2, 3.0)
        room = 1 - cell[f"{side}.porosity"]
        yield BALANCE, name, (least * cell[name], min(most * cell[name], room)), False
        if material in mains:
            yield BALANCE, f"{material}.max_concentration", (0.9, 1.1), True
        if has_hysteresis(cell, material):
            yield TRANSPORT, f"{material}.hysteresis_decay", (1.0, 100.0), False
        if f"{material}.particle_radius_spread" in cell.values:
            yield TRANSPORT, f"{material}.particle_radius_spread", (0.02, 0.7), False
        yield TRANSPORT, f"{material}.diffusivity_scale", rates, True
        yield TEMPERATURE, f"{material}.diffusivity_activation_energy", energies, False
    for material in dict.fromkeys((*all_materials(cell.values), "negative")):
        for law, scale in (("rate_constant", ""), ("exchange_current", "_scale")):
            if f"{material}.{law}" in cell:
                yield TRANSPORT, f"{material}.{law}{scale}", rates, True
                yield TEMPERATURE, f"{material}.{law}_activation_energy", energies, False
    for layer in LAYERS:
        yield TRANSPORT, f"{layer}.bruggeman", (1.0, 3.5), False
    for name in ("electrolyte.diffusivity", "electrolyte.conductivity"):
        yield TRANSPORT, f"{name}_scale", (1 / 3, 3.0), True
        yield TEMPERATURE, f"{name}_activation_energy", (0.0, 5e4), False
    yield TRANSPORT, "electrolyte.thermodynamic_factor_scale", (0.5, 4.0), True
    yield TRANSPORT, "electrolyte.transference_number", (0.15, 0.6), False
    yield TRANSPORT, CONTACT, (0.0, _CONTACT_DROP / cell["cell.nominal_capacity"]), False
    yield TEMPERATURE, COOLING, (1.0, 100.0), False
    yield TEMPERATURE, HEAT_CAPACITY, (0.6, 2.0), True
