"""The Doyle-Fuller-Newman model as UFL weak forms: one short function for each term.

Units are SI. Cell current is positive in discharge. The reaction current density j, in A/m² of
particle surface, is positive where lithium leaves the particle. `equations.py` lists the terms.
"""
