"""A mistake in a submodel is refused when the model is made, by a message that names it."""

import math

import numpy as np
import pytest
import ufl
from examples import Film, submodel

import dfn_fenicsx as dfn
from dfn_fenicsx import Output, Parameter, Quantity, Reaction, State, Term

OWN = State("u", "negative", "", 1.0)


def reaction(law):
    return submodel(Reaction("side", "negative", law, 0.0))


def equation(law, where="nodes"):
    return submodel(OWN, Term("negative", law, where))


MISTAKES = {
    "no 'phi_S' in negative; try phi_s": reaction(lambda at: at["phi_S"]),
    "try mine.rate": submodel(
        Reaction("side", "negative", lambda at: at["rate"], 0), rate=Parameter("", 1)
    ),
    "in the quantity side: .*ufl.exp": reaction(lambda at: math.exp(at["phi_s"])),
    "in the quantity side: TypeError.*ufl.exp": reaction(lambda at: np.exp(at["phi_s"])),
    "ufl.conditional": reaction(lambda at: 1.0 if at["phi_s"] > 0 else 0.0),
    "Python's `if`": reaction(lambda at: 1.0 if at["porosity"] else 0.0),
    "`==` cannot see": reaction(lambda at: 1.0 if at["current"] == 0 else 0.0),
    "multiply by a switch": reaction(lambda at: 1.0 if at["thickness"] != 1 else 0.0),
    "has no gradient": equation(lambda at: at.grad(at.function("ocp", at["u"]))[0], "edges"),
    "change active_fraction": submodel(
        Quantity("specific_area", "negative", lambda at: 1.0, "add")
    ),
    "which an end at 0 needs": submodel(Output("x", "cell", "m", lambda at: 1.0, within=(0, None))),
    "not in small letters": submodel(D=Parameter("", 1.0)),
    "must be a number, not None": reaction(lambda at: None),
    "must be finite": reaction(lambda at: math.nan),
    r"read it as at.function\('ocp', x\)": reaction(lambda at: at["ocp"]),
    "side needs side": reaction(lambda at: at["side"]),
    "interfacial_current needs side needs interfacial_current": reaction(
        lambda at: at["interfacial_current"]
    ),
    "only a term can hold a test function": reaction(lambda at: at.test("j")),
    "where='edges'": reaction(lambda at: at.grad(at["c_e"])[0]),
    "given by its name": reaction(lambda at: at.rate(2 * at["c_surf"])),
    "specific_area exists in negative, positive, not in separator": submodel(
        Reaction("side", "separator", lambda at: 1.0, 0.0)
    ),
    "a region must be one of": submodel(Reaction("side", "anode", lambda at: 1.0, 0.0)),
    "u: it has no equation in negative": submodel(OWN),
    "it has no equation in positive": submodel(
        State("u", ("negative", "positive"), "", 1),
        Term("negative", lambda at: at["u"] * at.test("u")),
    ),
    "scale of u must be positive": submodel(State("u", "negative", "", 0.0)),
    "only on porous layers": submodel(State("u", "negative_collector", "", 1.0)),
    "c_e is declared twice, first by electrolyte": submodel(State("c_e", "negative", "", 1.0)),
    "the state u needs the state u": submodel(
        State("u", "negative", "", 1.0, lambda at: at["u"], 0.0)
    ),
    "one at.test": equation(lambda at: at["u"] * at.test("u") + 1),
    "must have one at.test": equation(lambda at: at["u"] * ufl.exp(at.test("u"))),
    "without a measure": equation(lambda at: at["u"] * at.test("u") * ufl.dx),
    "two at.grad": equation(lambda at: at["u"] * at.test("u"), "edges"),
    "a product of two at.grad": equation(
        lambda at: ufl.dot(ufl.grad(at["u"]), ufl.grad(at.test("u"))), "edges"
    ),
    "belongs to electrolyte. Declare a Reaction": equation(lambda at: at["u"] * at.test("phi_e")),
    "declare a Reaction": submodel(
        Quantity("interfacial_current", "negative", lambda at: 1.0, "add")
    ),
    "set the electrode's ocp": submodel(
        Quantity("open_circuit_potential", "negative", lambda at: 0.1, "replace")
    ),
    "how='add' or how='replace'": submodel(Quantity("porosity", "negative", lambda at: 0.3)),
    "thickness is a parameter of a layer": submodel(
        Quantity("thickness", "negative", lambda at: 1e-4)
    ),
    "Did you mean 'kinetics'": submodel(Quantity("kinetic", "negative", lambda at: 1.0, "replace")),
    "known only at nodes": submodel(
        Quantity("solid_conductivity", "negative", lambda at: at["c_mean"], "replace")
    ),
    "j lives in negative, positive, not in separator": submodel(
        Output("x", "separator", "", lambda at: at["j"])
    ),
    "c_e lives in .* not in cell": submodel(Output("x", "cell", "", lambda at: at["c_e"])),
    "in the output x: there is no 'nothing'": submodel(
        Output("x", "negative", "", lambda at: at["nothing"], "field")
    ),
    "voltage is declared twice": submodel(Output("voltage", "cell", "V", lambda at: 1.0)),
    "small letters": submodel(Output("=cmd()", "cell", "V", lambda at: 1.0)),
    "no comma": submodel(Output("x", "cell", "a,b", lambda at: 1.0)),
    "none of its regions": submodel(Output("x", "negative_collector", "", lambda at: 1.0)),
    "the default of mine.k must be a number": submodel(k=Parameter("1/s")),
    "mine.k must be at least 0": submodel(k=Parameter("1/s", -1.0, low=0)),
    "mine.k must be a Parameter": submodel(k=1.0),
    "negative.porosity is declared twice": submodel(negative__porosity=Parameter("", 0.3)),
    "the package's own": submodel(mesh__footprint=Parameter("", 0.3)),
    "must begin with its layer": submodel(k=Parameter("", 1.0, gradable=True)),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_is_named_with_its_submodel(marquis, cause):
    with pytest.raises(dfn.InputError, match=f"^the submodel mine, .*{cause}"):
        dfn.Model(marquis.cell, physics=[MISTAKES[cause]])


def test_a_wrong_list_of_physics_is_refused(marquis):
    class Nameless(dfn.Submodel):
        pass

    class Forgetful(Film):
        def states(self):
            super().states()

    class Misspelt(Film):
        def output(self):
            return []

    one, other = (
        submodel(Quantity("kinetics", "negative", lambda at: at["kinetics"], "replace"), name=name)
        for name in ("one", "other")
    )
    for physics, cause in (
        (["double_layer"], "Did you mean 'double-layer'"),
        ([Film], "instances of Submodel"),
        ([Film(), Film()], "the submodel film is declared twice"),
        ([Nameless()], "the submodel Nameless, in its name"),
        (
            [Forgetful()],
            "the submodel film, in its states: expected a list of State, and found None",
        ),
        ([Misspelt()], "the submodel film, .*output is never called: name it outputs"),
        ([one, other], "the submodel other, .*one replaces kinetics too"),
    ):
        with pytest.raises(dfn.InputError, match=cause):
            dfn.Model(marquis.cell, physics=physics)


def test_a_parameter_without_its_submodel_is_not_passed_over(marquis):
    name = "negative.double_layer_capacity"
    with pytest.warns(
        dfn.InputWarning, match=f"{name} has no effect without physics 'double-layer'"
    ):
        marquis.with_values({name: 0.5})
    with pytest.raises(dfn.InputError, match="no effect without physics 'double-layer'"):
        marquis.reduced_functional("Rest for 1 s", lambda run: run.energy, name)
