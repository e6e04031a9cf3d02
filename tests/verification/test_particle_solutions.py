"""The particles against the series for a constant flux, and the surface map against no map."""

import numpy as np
import paper_model as paper
import pytest
from paper_model import ELECTRODES, F

import dfn_fenicsx as dfn

ROOTS = np.array(paper.sphere_roots(2000))
C_RATE, PULSE = 2, 300.0


def with_particles(cell, kind):
    """The same diffusivities as numbers, which are condensed, or as functions, which are not."""
    given = {
        "number": lambda value: value,
        "formula": lambda value: f"{value} + 0 * x",
        "table": lambda value: dfn.Table([0, 1], [value, value]),
    }[kind]
    names = [f"{electrode}.diffusivity" for electrode in ELECTRODES]
    changed = cell.with_values({name: given(cell[name]) for name in names})
    assert all((name in changed.functions) == (kind != "number") for name in names)
    return changed


def exact_changes(cell, electrode, time):
    """Of the surface and the mean concentration, by the series for a flux that goes on and off."""
    radius, diffusivity = cell[f"{electrode}.particle_radius"], cell[f"{electrode}.diffusivity"]
    area = paper.specific_area(cell, electrode) * cell[f"{electrode}.thickness"]
    flux = (1 if electrode == "negative" else -1) * C_RATE * paper.one_c_density(cell) / (F * area)

    def response(since):
        s = diffusivity * since / radius**2
        return 3 * s + 1 / 5 - 2 * np.sum(np.exp(-(ROOTS**2) * s) / ROOTS**2) if s > 0 else 0.0

    surface = -flux * radius / diffusivity * (response(time) - response(time - PULSE))
    return surface, -3 * flux / radius * min(time, PULSE)


def pulse(cell, kind, modes, tolerance=None):
    # Conductors this good, and no salt source, give every particle the same flux.
    even = {
        "electrolyte.conductivity_scale": 1e6,
        "electrolyte.transference_number": 1,
        "negative.conductivity": 1e6,
        "positive.conductivity": 1e6,
    }
    model = dfn.Model(
        with_particles(cell, kind).with_values(even),
        resolution=dfn.Resolution(1, 1, 1, modes),
        tolerance=tolerance,
    )
    return model.solve([f"Discharge at {C_RATE}C for {PULSE} seconds", "Rest for 10 minutes"])


def misses(cell, result, time):
    """The worst relative errors: of the surface's change since the last switch, and the mean's."""
    found = []
    spans = {"c_surf": time - PULSE if time > PULSE else time, "c_mean": time}
    for index, (name, span) in enumerate(spans.items()):
        function = result.field(name, time)
        depths = function.function_space.tabulate_dof_coordinates()[:, 0]
        is_negative = depths < 1.01 * cell["negative.thickness"]
        worst = 0.0
        for electrode, nodes in zip(ELECTRODES, (is_negative, ~is_negative), strict=True):
            change = function.x.array[nodes] - paper.initial_concentration(cell, electrode)
            exact = exact_changes(cell, electrode, time)[index]
            size = exact_changes(cell, electrode, span)[index]
            worst = max(worst, np.abs((change - exact) / size).max())
        found.append(worst)
    return found


@pytest.mark.parametrize("kind", ["number", "formula", "table"])
def test_particle_follows_the_series_through_a_pulse_and_the_rest_after_it(plain_cell, kind):
    result = pulse(plain_cell, kind, modes=16, tolerance=1e-8)
    for switch in (0, PULSE):
        for since, allowed in ((0.2, 1e-2), (0.5, 2e-3), (1, 5e-4), (10, 5e-5), (PULSE, 1e-5)):
            surface, mean = misses(plain_cell, result, switch + since)
            assert surface < allowed, (switch, since)
            assert mean < 1e-5, (switch, since)


@pytest.mark.parametrize("kind", ["number", "formula"])
def test_default_particle_is_close_one_second_into_a_pulse(plain_cell, kind):
    result = pulse(plain_cell, kind, dfn.Resolution().particle)
    for since, allowed in ((1, 0.06), (10, 0.01), (PULSE, 0.005)):
        assert misses(plain_cell, result, since)[0] < allowed, since


@pytest.mark.parametrize("geometry", [None, dfn.Section(rows=3)], ids=["1D", "2D"])
def test_surface_map_equals_the_uncondensed_system(plain_cell, geometry):
    steps = ["Discharge at 3C for 100 seconds", "Rest for 30 seconds", "Hold at 3.9 V for 1 minute"]
    resolution = dfn.Resolution(4, 2, 4, particle=8)
    condensed, resolved = (
        dfn.Model(with_particles(plain_cell, kind), geometry, resolution=resolution).solve(
            steps, time_step=10
        )
        for kind in ("number", "formula")
    )
    assert condensed.time[-1] == 190
    np.testing.assert_allclose(condensed.voltage, resolved.voltage, rtol=0, atol=1e-9)
    np.testing.assert_allclose(condensed.current, resolved.current, rtol=0, atol=1e-8)
    for name in ("c_e", "phi_e", "phi_s", "j", "c_surf", "c_mean"):
        one, other = (result.field(name).x.array for result in (condensed, resolved))
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-8 * np.abs(other).max())
