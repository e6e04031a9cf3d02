"""Derivatives by the coefficients of fitted curves in 3D, as a script for any number of ranks."""

import json

import numpy as np
from synthetic import assert_tangents_match_differences, synthetic

import dfn_fenicsx as dfn
from dfn_fenicsx.stack import MPI


def slopes(model, functions):
    """Along each curve's coefficients: by the adjoint, and by central differences."""
    file = synthetic(model, "Discharge at 3C for 5 minutes", times=np.arange(0, 300, 20))
    problem = dfn.Calibration(model, file, {}, functions=functions, initial="3.8 V", time_step=60)
    assert_tangents_match_differences(problem)
    names, random = list(problem.value_and_gradient()[1]), np.random.default_rng(0)
    values = random.normal(size=len(names)) * [0.003 if "ocp" in one else 0.5 for one in names]

    def at(values):
        return problem.value_and_gradient(dict(zip(names, values, strict=True)))

    gradient, pairs = list(at(values)[1].values()), []
    for curve in functions:
        change = 1e-3 * values * [one.startswith(curve) for one in names]
        difference = (at(values + change)[0] - at(values - change)[0]) / 2
        pairs.append([gradient @ change, difference])
    return pairs


if __name__ == "__main__":
    cell, coarse = dfn.load_cell("marquis2019"), dfn.Resolution(4, 2, 4, 6)
    model = dfn.Model(cell, dfn.Pouch(columns=(3, 2)), resolution=coarse)
    curves = {"positive.ocp": {"points": 9}, "negative.diffusivity": {"points": 7}}
    if answers := MPI.COMM_WORLD.gather(slopes(model, curves)):
        print("ANSWERS", json.dumps(answers))
