"""Compile the forms that most runs need, by making a short run of each kind."""

import tempfile

import dfn_fenicsx as dfn
from dfn_fenicsx.cell import BUILT_IN_CELLS

STEPS = ["Discharge at 1C for 10 s", "Rest for 10 s"]


def simulate(model: dfn.Model) -> dfn.Result:
    """Fields have forms of their own, so they are written too."""
    run = model.solve(STEPS, initial=0.5)
    with tempfile.TemporaryDirectory() as folder:
        dfn.write_result(run, folder, fields=True, plots=False)
    return run


for name in BUILT_IN_CELLS:
    model = dfn.Model(dfn.load_cell(name))
    run = simulate(model)
    # A fit needs the tangent and the adjoint too.
    measurement = dfn.Measurement(run.time, run.current, run.voltage - 1e-3)
    bounds = {"negative.bruggeman": (1.0, 5.0)}
    dfn.Calibration(model, [measurement], bounds, initial=0.5).solve(max_iterations=1)

for name in ("marquis2019", "chen2020"):
    cell = dfn.load_cell(name)
    simulate(dfn.Model(cell, thermal="lumped"))
    simulate(dfn.Model(cell, dfn.Section()))
    simulate(dfn.Model(cell, dfn.Pouch(columns=(2, 2))))
