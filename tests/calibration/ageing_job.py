"""Tables of check-ups that a model made, and a fit to them on however many ranks run this."""

import json

import numpy as np

import dfn_fenicsx as dfn

CYCLE = ["Discharge at 1C until 3.0 V", "Charge at 1C until 4.1 V"]
CHECKUP = [
    "Hold at 4.1 V for 2 hours at 25 degC",
    "Rest for 10 minutes",
    "Discharge at 1C for 10 s",
    "Discharge at C/2 until 3.0 V",
    "Charge at 1C until 4.1 V",
]
RATE, ENERGY = "sei.solvent_diffusivity", "sei.growth_activation_energy"
TRUTH = {RATE: 2e-19, ENERGY: 50e3}
BOUNDS = {RATE: (1e-21, 1e-14), ENERGY: (1e4, 9e4)}


def ageing_model(*geometry, **options):
    cell = dfn.load_cell("okane2022").with_values({RATE: 5e-20})
    physics = ["sei:solvent-diffusion", "porosity-change"]
    return dfn.Model(cell, *geometry, physics=physics, resolution=0.5, accuracy=0.01, **options)


def cycled(model, kelvin, after=(0, 8, 20)):
    """By `Model.solve`, with every cycle run."""
    warm = dict.fromkeys(["cell.ambient_temperature"], kelvin)
    checkup = dfn.Checkup(CHECKUP, after=after)
    run = model.with_values(TRUTH | warm).solve(
        CYCLE, repeat=after[-1], checkup=checkup, initial=0.8
    )
    own = run.checkups
    return dfn.AgeingTest(
        cycles=after,
        capacity=own["capacity"],
        resistance=np.where(np.arange(len(after)) == 1, np.nan, own["resistance"]),
        lithium_loss=(own["lithium_loss"] - own["lithium_loss"][0]) / own["capacity"][0],
        temperature=kelvin,
        cycle=CYCLE,
        checkup=CHECKUP,
        name=f"cycled at {kelvin} K",
    )


if __name__ == "__main__":
    model = ageing_model()
    tables = [cycled(model, kelvin) for kelvin in (300, 320)]
    problem = dfn.Calibration(model, tables, BOUNDS, initial=0.8, ambient="measured")
    fit = problem.solve("least-squares", max_iterations=2)
    if model.comm.rank == 0:
        print("ANSWERS", json.dumps(fit.values))
