"""The cell's terminals: voltage, current, the charge passed, and the cycler's control.

The negative tab is grounded. Current is in units of 1C and charge in units of the nominal
capacity, so that cells of all sizes give the solver numbers of one size.
"""

from dfn_fenicsx.forms.place import Expr, Form, Place


def cell_current(at: Place) -> Expr:
    """I, in amperes."""
    return at.value("c_rate") * at["model.one_c_current"]


def meshed_share(at: Place) -> Expr:
    """The part of the whole cell that the mesh stands for."""
    area = at["cell.electrode_area"] * at["cell.electrode_pairs"] * at["mesh.area_ratio"]
    return at["mesh.footprint"] / area


def tab_current(at: Place) -> Form:
    """The meshed part's share of I leaves evenly through the positive tab."""
    density = cell_current(at) * meshed_share(at) / at["mesh.positive_tab_area"]
    return density * at.test("phi_s") * at.dx


def terminal_voltage(at: Place) -> Form:
    """V = the mean of φ_s over the positive tab - I R_contact."""
    voltage = at.value("phi_s") - cell_current(at) * at["cell.contact_resistance"]
    mismatch = (at.value("voltage") - voltage) / at["mesh.positive_tab_area"]
    return mismatch * at.test("voltage") * at.dx


def cycler_control(at: Place) -> Form:
    """The C-rate, the voltage, or their product equals the set point. One switch is 1."""
    c_rate, voltage = at.value("c_rate"), at.value("voltage")
    controlled = (
        at["stage.by_current"] * c_rate
        + at["stage.by_voltage"] * voltage
        + at["stage.by_power"] * c_rate * voltage
    )
    return (controlled - at["stage.setpoint"]) * at.test("c_rate") * at.point


def charge_passed(at: Place) -> Form:
    """dQ/dt = I."""
    return (3600 * at.rate("charge") - at.value("c_rate")) * at.test("charge") * at.point
