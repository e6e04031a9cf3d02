"""The Doyle-Fuller-Newman model as submodels, each with its laws as UFL expressions.

Units are SI. Cell current is positive in discharge. A reaction's current density, in A/m² of
particle surface, is positive where it releases Li+. J is their sum over a m³ of electrode.

    d(ε c)/dt + div N = (1 - t+) J / F,  div i_e = J    electrolyte.py
    div i_s = -J                                        solid.py
    J = Σ a j                                           reactions.py
    j = 2 i0 sinh(F η / 2RT)                            kinetics.py
    dc_s/dt = div(D_s grad c_s)                         particles.py
    ρc dT/dt - div(k grad T) = heat                     heat.py
    V, I and the cycler's control                       circuit.py

`catalogue.py` lists them, and `forms/submodel.py` says what a submodel declares.
"""
