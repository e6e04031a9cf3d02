"""What holds in every run: its limits, a named end, and balances of lithium, energy and volts."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

import dfn_fenicsx as dfn
from dfn_fenicsx.cell.composition import materials_of, porous
from dfn_fenicsx.geometry.measures import corner_volumes
from differential.cases import MARGIN, Case, Step

FARADAY = 96485.33212
_LAYERS = ("negative", "separator", "positive")
_ENDS = re.compile(
    r"(had no length: at its start it had already )?(passed its charge|reached (its end "
    r"(time|voltage|current|state of charge|value)|the cell's (lower|upper) voltage limit))"
    r"|the cell cannot give this power|clogged the pores|cracked the particles through"
    r"|exhausted the active material"
)


def check(case: Case, result: dfn.Result) -> None:
    """Raises an AssertionError that says what is broken."""
    assert np.isfinite([result.time, result.voltage, result.current]).all(), "not finite"
    assert (np.diff(result.time) >= 0).all(), "time falls"
    began = 0.0
    for number, (step, end) in enumerate(zip(case.steps, result.step_ends, strict=False)):
        assert _ENDS.match(end.reason), f"an end without a name: {end.reason}"
        if end.time > began:
            _check_step(case, step, result, result.step == number, end.reason, end.time - began)
            _check_charge(case, step, result, result.step == number, end.reason)
        began = end.time
    is_whole = len(result.step_ends) == len(case.steps)
    assert is_whole or not result.stop_reason.startswith("completed"), "steps were left out"
    check_balances(case, result)


def check_balances(case: Case, result: dfn.Result) -> None:
    _check_lithium(case, result)
    _check_losses(result)
    if result.heat is not None:
        _check_energy(case, result)


def _check_step(
    case: Case, step: Step, result: dfn.Result, own: NDArray[np.bool_], reason: str, took: float
) -> None:
    volts, amperes = result.voltage[own], result.current[own]
    margin, direction = (
        result.plating_margin[own],
        -1 if step.unit == MARGIN else np.sign(step.level),
    )
    if step.margin:
        assert margin.min() > step.margin - 2e-5, f"{step} passes its plating margin"
        assert "value" not in reason or margin[-1] < step.margin + 2e-5, f"{step} ends early"
    held = {"A": amperes, "W": volts * amperes, "V": volts, MARGIN: margin}.get(step.unit)
    held = volts / amperes if held is None else held
    slack = 2e-3 * abs(step.level) * (step.unit == "W") + 1e-6 * (abs(step.level) or case.capacity)
    slack = {MARGIN: 2e-5, "Ohm": 1e-5 * abs(step.level)}.get(step.unit, slack)
    assert np.abs(held - step.level).max() <= slack, f"{step} strays from its level"
    assert took <= (step.seconds or np.inf) + 1e-12 * result.time[-1], f"{step} lasts too long"
    if "end time" in reason:
        assert step.seconds and abs(took - step.seconds) <= 1e-12 * result.time[-1], "a wrong end"
    if step.unit == "V":
        assert step.until and np.abs(amperes).min() > 0.99 * step.until, f"{step} passes its end"
        assert "current" not in reason or abs(amperes[-1]) < 1.01 * step.until, f"{step} ends early"
    elif step.level:
        side = "lower" if direction > 0 else "upper"
        limit = step.until or case.cell[f"cell.{side}_voltage_limit"]
        margins = direction * (volts - limit)
        assert margins.min() > -2e-5, f"{step} passes {limit} V by {-margins.min():.2g} V"
        if step.unit == MARGIN and "lower" in reason:
            margins = volts - case.cell["cell.lower_voltage_limit"]
        assert "voltage" not in reason or abs(margins[-1]) < 2e-5, (
            f"{step} ends {margins[-1]:.2g} V early"
        )


def _check_charge(
    case: Case, step: Step, result: dfn.Result, own: NDArray[np.bool_], reason: str
) -> None:
    """A state of charge goes by the nodes. What a double layer gains in the step counts too."""
    if step.passed:
        passed = np.abs(result.discharge_capacity[own] - result.discharge_capacity[own][0])
        assert passed.max() < step.passed + 4e-6 * case.capacity, f"{step} passes more"
        assert "passed" not in reason or passed[-1] > step.passed - 4e-6 * case.capacity, (
            "too little"
        )
    if "state of charge" in reason:
        assert step.soc
        first, last = result._record.trace.loads.searchsorted(result.step[own][0] + np.arange(2))
        found, cell = _charges(case, result, last)["positive"], case.cell.at_soc(step.soc)
        found -= _charges(case, result, first)["positive"]
        found += _charges(replace(case, physics=()), result, first)["positive"]
        names = ("active_fraction", "max_concentration", "initial_stoichiometry")
        own_materials = materials_of(cell.values, "positive")
        moles = sum(np.prod([cell[f"{one}.{x}"] for x in names]) for one in own_materials)
        moles *= np.prod(
            [cell[x] for x in ("positive.thickness", "cell.electrode_area", "cell.electrode_pairs")]
        )
        miss = abs(found - FARADAY / 3600 * moles * result._record.discretisation.domain.area_ratio)
        assert miss < 4e-6 * case.capacity, f"{step} ends {miss:.2g} A.h off"


def _charges(case: Case, result: dfn.Result, snapshot: int) -> dict[str, float]:
    """The lithium in each electrode's particles and in the electrolyte, in A.h, from the nodes."""
    discretisation, cell = result._record.discretisation, case.cell
    domain, state = discretisation.domain, result._record.trajectory.snapshot(snapshot)[1]
    corners = domain.mesh.geometry.dofmaps[0]
    whole = cell["cell.electrode_area"] * cell["cell.electrode_pairs"] * domain.area_ratio

    def amount(layer: str, fraction: float, values: NDArray[np.float64]) -> float:
        cells = domain.regions[layer]
        meshed = (corner_volumes(domain, cells) * values[corners[cells]]).sum()
        meshed *= cell[f"{layer}.thickness"] / domain.thickness[layer]
        moles = meshed * fraction * whole / domain.values["mesh.footprint"]
        return float(FARADAY / 3600 * moles)

    def nodal(name: str) -> NDArray[np.float64]:
        layout = discretisation.layout
        return layout.variables[name].scale * state[layout.slots[name]]

    salt = (
        amount(x, cell[f"{x}.porosity"], nodal("c_e")[:, 0]) for x in porous(cell.values, _LAYERS)
    )
    charges = {"electrolyte": sum(salt)}
    states = discretisation.layout.variables
    if "porosity-change" in case.physics:
        lost = nodal("negative.salt")[:, 0] - cell["negative.porosity"] * nodal("c_e")[:, 0]
        charges["electrolyte"] += amount("negative", 1.0, lost)
    for one in discretisation.populations:
        side, material, particle = one.electrode, one.material, nodal(one.particle)
        are_nodal = f"{material}.diffusivity" in cell.functions
        shares = _volume_shares(particle.shape[1], are_nodal, one.basis.crowding)
        concentration = cell[f"{material}.max_concentration"] * particle @ shares
        # Each m³ of particles has the surface 3 / R, which holds lithium too.
        held = np.zeros(len(particle))
        if "double-layer" in case.physics:
            held -= 0.2 / FARADAY * (nodal("phi_s") - nodal("phi_e"))[:, 0]
        if "film" in case.physics and side == "negative":
            held += nodal("film_thickness")[:, 0] / 1e-4
        concentration += 3 / float(one.radius(cell)) * held
        fraction = float(one.active_fraction(cell))
        if (kept := one.state("lithium_had_none_been_lost")) in states:
            concentration = nodal(kept)[:, 0] / fraction
        # The cells that age have one lithium in each mole of film.
        for name in {*map(one.state, ("sei", "crack_sei", "plated", "dead"))} & {*states}:
            concentration = concentration + nodal(name)[:, 0] / fraction
        charges[side] = charges.get(side, 0.0) + amount(side, fraction, concentration)
    return charges


def _volume_shares(count: int, are_nodal: bool, crowding: float) -> NDArray[np.float64]:
    """Of a particle's stored values in its mean: its first mode, or Lobatto nodes in s.

    s is (r/R)², or with a crowding β, 1 - (r/R)² = (exp(β (1 - s)) - 1) / (exp β - 1).
    """
    if not are_nodal:
        return np.eye(count)[0]
    inner = (np.polynomial.Legendre.basis(count - 1).deriv().roots().real + 1) / 2
    radii, weights = np.polynomial.legendre.leggauss(8 * count)
    s = 1 - np.log1p((1 - radii**2) * np.expm1(crowding)) / crowding if crowding else radii**2
    moments = 1.5 * weights * radii**2 @ np.polynomial.legendre.legvander(2 * s - 1, count - 1)
    basis = np.polynomial.legendre.legvander(2 * np.r_[0, 1, inner] - 1, count - 1)
    return np.linalg.solve(basis.T, moments)


def _check_lithium(case: Case, result: dfn.Result) -> None:
    first, last = (
        _charges(case, result, number) for number in (0, len(result._record.trajectory.steps))
    )
    passed = result.discharge_capacity[-1]
    gains = {"negative": -passed, "positive": passed, "electrolyte": 0.0}
    for part in first:  # Lithium foil keeps no count.
        missing = (last[part] - first[part] - gains[part]) / case.capacity
        assert abs(missing) < 1e-6, f"the {part} is off by {missing:.2g} of the capacity"
    counted = np.trapezoid(result.current, result.time) / 3600
    moved = np.trapezoid(np.abs(result.current), result.time) / 3600
    assert abs(counted - passed) <= 1e-2 * moved + 1e-9 * case.capacity, "the charge is not ∫ I dt"


def _check_losses(result: dfn.Result) -> None:
    lost = result["open_circuit_voltage"] - result.voltage
    missing = np.abs(lost - sum(result.losses.values())).max()
    # A run that could not keep its states solves for them again, to Newton's tolerance.
    record = result._record
    is_kept = len(record.kept_times()) == len(np.unique(record.trace.ends))
    assert missing < (1e-9 if is_kept else 2e-5), f"the losses do not add up, by {missing:.2g} V"


def _check_energy(case: Case, result: dfn.Result) -> None:
    """A resolved cell's layers differ in heat capacity, so their spread allows for a little."""
    assert result.heat and result.temperature is not None and result.max_temperature is not None
    discretisation = result._record.discretisation
    values = dict(zip(discretisation.index, result._record.trajectory.parameters, strict=False))
    # Among numbers, a heat capacity that varies is taken at the ambient temperature.
    passed = np.linspace(*result.temperature[[0, -1]], 9)
    ambients = ({**values, "cell.ambient_temperature": kelvin} for kelvin in passed)
    capacity = np.mean(list(map(discretisation.heat.heat_capacity, ambients)))
    capacity *= discretisation.domain.area_ratio
    watts = sum(result.heat.values()) - 2 * result.heat["cooling"]
    gross = sum(np.trapezoid(np.abs(flow), result.time) for flow in result.heat.values())
    rise = result.temperature[-1] - result.temperature[0]
    spread = np.abs(result.max_temperature - result.temperature)[-1]
    missing = np.trapezoid(watts, result.time) - capacity * rise
    allowed = 0.01 * gross + capacity * (0.01 + spread)
    assert abs(missing) <= allowed, f"{missing:.3g} J of {gross:.3g} J of heat is unaccounted for"
