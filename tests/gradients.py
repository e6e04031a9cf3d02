"""The Taylor test, shared by the serial and the parallel tests."""

import numpy as np
import pyadjoint

_ELECTRODE = (
    "thickness porosity active_fraction bruggeman conductivity particle_radius diffusivity "
    "rate_constant max_concentration initial_stoichiometry"
)
PARAMETERS = [
    *(f"{side}.{name}" for side in ("negative", "positive") for name in _ELECTRODE.split()),
    *(f"separator.{name}" for name in ("thickness", "porosity", "bruggeman")),
    "electrolyte.transference_number",
    "electrolyte.initial_concentration",
    "electrolyte.diffusivity_scale",
    "electrolyte.conductivity_scale",
    "cell.contact_resistance",
    "cell.ambient_temperature",
]
# By how a name ends, the size of a change to a control that is 0.
_TYPICAL = {
    "contact_resistance": 0.01,
    "activation_energy": 3e4,
    "entropic_change": 1e-4,
    "heat_transfer_coefficient": 1.0,
    "bruggeman": 1.5,
    "]": 0.01,
}


def typical(name, value):
    if np.all(value):
        return np.asarray(value)
    (size,) = (size for end, size in _TYPICAL.items() if name.endswith(end))
    return np.where(value, value, size)


def mean_square_voltage(run):
    return np.mean((run.voltage - 3.7) ** 2)


def taylor_figures(functional, size):
    """The least order of the remainder, and the derivative by the adjoint and by the tangent."""
    values = [control.tape_value()._ad_copy() for control in functional.controls]
    random = np.random.default_rng(1)
    # taylor_test starts from a hundredth of the direction.
    direction = [
        type(x)(100 * size * (-1) ** k * random.uniform(0.5, 1, np.shape(x)) * typical(name, x))
        for k, (name, x) in enumerate(zip(functional._values, values, strict=True))
    ]
    adjoint = np.hstack(functional.derivative()) @ np.hstack(direction)
    tangent = functional.tlm(direction)
    order = pyadjoint.taylor_test(functional, values, direction)
    assert functional.tapings == 1, "the steps did not stay frozen"
    return float(order), float(adjoint), float(tangent)


def assert_exact(functional, size=2e-3):
    order, adjoint, tangent = taylor_figures(functional, size)
    assert order >= 1.9, order
    assert adjoint != 0
    assert abs(tangent - adjoint) <= 1e-5 * abs(adjoint)
