"""The Doyle-Fuller-Newman model as UFL weak forms: one short function for each term.

Units are SI. Cell current is positive in discharge. The reaction current density j, in A/m² of
particle surface, is positive where lithium leaves the particle.

    ε dc/dt + div N = (1 - t+) a j / F      transport.py, with the sources in reaction.py
    div i_e = a j,  div i_s = -a j          the same
    j = 2 i0 sinh(F η / 2RT)                reaction.py
    dc_s/dt = div(D_s grad c_s)             particle.py
    ρc dT/dt - div(k grad T) = heat         heat.py, put together in thermal.py
    V, I and the cycler's control           terminals.py

`equations.py` says which term acts where. Each term takes the place `at` where it acts:

    at.value("c_e"), at.rate("c_e")         an unknown, and its derivative in time
    at.test("c_e")                          the test function of that unknown's equation
    at["porosity"]                          a parameter of this layer, or any by its whole name
    at.grad(...), at.dx                     the gradient, and the measure

An equation is the sum of all the forms with its test function, set to zero.
"""
