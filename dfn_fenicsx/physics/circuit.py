"""The cell's terminals: voltage, current, the charge passed, and the cycler's control.

The negative tab is grounded. Current is in a unit of about 1C and charge in as many hours, so that
cells of all sizes give the solver numbers of one size.
"""

from collections.abc import Iterator
from operator import itemgetter

import ufl

from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import BuiltIn, Expr, Fixed, Output, Quantity, State, Term
from dfn_fenicsx.physics.reference import electrode_potentials
from dfn_fenicsx.physics.terminals import series_resistance

#: The scalar that holds that unit, in amperes.
UNIT_CURRENT = "model.unit_current"
#: While a shape varies: its electrode area over that at which it was meshed, and the output of the
#: current over that.
GROWTH, GROWN_C_RATE = "mesh.growth", "grown_c_rate"
#: The outputs that users do not see.
HIDDEN = ("c_rate", GROWN_C_RATE)


class Circuit(BuiltIn):
    name = "circuit"

    def states(self) -> Iterator[State]:
        yield State("voltage", "cell", "V", 1.0, _open_circuit_voltage)
        yield State("c_rate", "cell", "", 10.0)
        yield State("charge", "cell", "", 0.05, rate=lambda at: at["c_rate"] / 3600)

    def quantities(self) -> Iterator[Quantity]:
        yield Fixed("current", "cell", lambda at: at["c_rate"] * at[UNIT_CURRENT])
        yield Fixed("meshed_share", "cell", _meshed_share)

    def terms(self) -> Iterator[Term]:
        yield Term("positive", _terminal_voltage, "terminal")
        yield Term("cell", _cycler_control)

    def outputs(self) -> Iterator[Output]:
        yield Output("voltage", "cell", "V", itemgetter("voltage"), meaning="At the terminals")
        yield Output("c_rate", "cell", "", itemgetter("c_rate"))
        yield Output("current", "cell", "A", itemgetter("current"), meaning="Positive in discharge")
        meaning = "The net charge that has left the cell"
        yield Output("discharge_capacity", "cell", "A.h", _charge_passed, meaning=meaning)
        yield from electrode_potentials()


class VaryingSize(BuiltIn):
    """Lets a step end on a C-rate while 1C changes with the shape."""

    name = "varying-size"

    def outputs(self) -> Iterator[Output]:
        yield Output(GROWN_C_RATE, "cell", "", lambda at: at["c_rate"] / at[GROWTH])


def _open_circuit_voltage(at: Place) -> Expr:
    return at["rest.positive_potential"] - at["rest.negative_potential"]


def _charge_passed(at: Place) -> Expr:
    return at["charge"] * at[UNIT_CURRENT]


def _meshed_share(at: Place) -> Expr:
    """The part of the whole cell that the mesh stands for."""
    area = at["cell.electrode_area"] * at["cell.electrode_pairs"] * at["mesh.area_ratio"]
    return at["mesh.footprint"] / area


def _terminal_voltage(at: Place) -> Expr:
    """V = the mean of φ_s over the positive tab - I R, through the contact and any parts."""
    voltage = at["phi_s"] - at["current"] * series_resistance(at)
    return (at["voltage"] - voltage) / at["mesh.positive_tab_area"] * at.test("voltage")


def _cycler_control(at: Place) -> Expr:
    """The C-rate, the voltage, their product or their ratio is the set point. One switch is 1."""
    c_rate, voltage = at["c_rate"], at["voltage"]
    setpoint = at["stage.setpoint"]
    # Near 0 V, as in a graphite half cell, a discharge to below zero has a charge's power too.
    is_reversed = ufl.And(ufl.And(ufl.lt(setpoint, 0), ufl.gt(c_rate, 0)), ufl.lt(voltage, 1))
    power = c_rate * ufl.conditional(is_reversed, 1.0, voltage)
    miss = (
        at["stage.by_current"] * (c_rate - setpoint)
        + at["stage.by_voltage"] * (voltage - setpoint)
        + at["stage.by_power"] * (power - setpoint)
        + at["stage.by_conductance"] * (c_rate - setpoint * voltage)
    )
    return miss * at.test("c_rate")


def _positive_lithium(at: Place) -> Expr:
    return FARADAY / 3600 * at["active_fraction"] * at["c_mean"]


#: The charge that has passed, and the lithium that a discharge brings to its electrode.
CHARGES = (
    Output("passed", ("cell",), "A.h", _charge_passed, "integral"),
    Output("lithium", ("positive",), "A.h", _positive_lithium, "integral"),
)
