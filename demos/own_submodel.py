# %% [markdown]
"""
# A side reaction of your own

Add a reaction that grows a resistive film, and fit its rate to a voltage. `docs/submodels.md`
explains each part.
"""

# %%
from pathlib import Path

import numpy as np
import ufl

import dfn_fenicsx as dfn

FARADAY = 96485.33212


# %% [markdown]
# A submodel declares its parameters, its unknowns, what it adds to the cell, and what it reports.
# Each law reads what it needs from `at`. You write no derivative.


# %%
class Film(dfn.Submodel):
    """Solvent is reduced on the graphite, and each lithium that it takes adds to a film."""

    name = "film"

    def parameters(self):
        return {
            "exchange_current": dfn.Parameter("A/m2", 1e-6, low=0),
            "potential": dfn.Parameter("V", 0.4),
            "molar_volume": dfn.Parameter("m3/mol", 1e-4, low=0),
            "resistivity": dfn.Parameter("ohm m", 2e5, low=0),
        }

    def states(self):
        return [dfn.State("film_thickness", "negative", "m", scale=1e-7, rate=self.growth)]

    def quantities(self):
        return [
            dfn.Reaction("film_current", "negative", self.current, lambda at: at["film.potential"]),
            dfn.Quantity("film_drop", "negative", self.drop, how="add"),
        ]

    def outputs(self):
        return [dfn.Output("lithium_in_film", "negative", "A.h", self.lithium, "integral")]

    def current(self, at):
        overpotential = at["potential_difference"] - at["film.potential"]
        return -at["film.exchange_current"] * ufl.exp(-0.5 * overpotential / at["thermal_voltage"])

    def growth(self, at):
        return -at["film.molar_volume"] * at["film_current"] / FARADAY

    def drop(self, at):
        return at["film.resistivity"] * at["film_thickness"] * at["j"]

    def lithium(self, at):
        return FARADAY / 3600 * at["specific_area"] * at["film_thickness"] / at["film.molar_volume"]


# %% [markdown]
# The data are synthetic: the model's own voltage at a known rate, plus 1 mV of noise. The fit finds
# that rate again.

# %%
if __name__ == "__main__":
    model = dfn.Model(dfn.load_cell("chen2020"), physics=[Film()])
    steps, times = ["Rest for 10 hours", "Discharge at 1C for 30 minutes"], np.arange(0, 37801, 60)
    truth = 5e-6
    run = model.with_values({"film.exchange_current": truth}).solve(
        steps, times=np.sort([*times, 36000.001])
    )
    noisy = run.voltage + np.random.default_rng(0).normal(0, 1e-3, len(run.time))
    measurement = dfn.Measurement(run.time, run.current, noisy)
    fit = dfn.Calibration(model, measurement, {"film.exchange_current": (1e-7, 1e-4)}).solve()

    if model.comm.rank == 0:
        print(f"The film took {1e3 * run['lithium_in_film'][-1]:.1f} mA.h of lithium")
        print(f"RMSE: from {1e3 * fit.initial_rmse:.1f} mV to {1e3 * fit.rmse:.2f} mV")
        for name, value in fit.values.items():
            print(f"{name} = {value:.4g} ± {fit.standard_errors[name]:.1g} A/m² (true: {truth:g})")
        Path("out/own_submodel").mkdir(parents=True, exist_ok=True)
        fit.plot().savefig("out/own_submodel/fit.png")
