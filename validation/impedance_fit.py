"""The DFN model, fitted to MEASURED impedance spectra of an LG M50LT at rest.

The spectra at 30% and 70% are fitted over all their frequencies, from 0.4 mHz to 1 kHz. The cell is
chen2020 with the M50LT's published potentials, sizes and windows. Four laws for the solid's
diffusivity are fitted, and the best over all spectra but that at 50% is judged by that one.

No value depends on the spectrum at 50%. But the laws were listed, and the rule for the choice was
settled, with its errors in view: the choice of the law is not a blind test.
"""

import time
import warnings

import numpy as np
from scipy.signal import savgol_filter

import dfn_fenicsx as dfn
from comparison.data import data_file
from comparison.report import Report, legend, read_options

FOLDER = "materials/lgm50lt_eis"
FARADAY, CAPACITY, AREA = 96485.33212, 4.885, 0.11878
# Thickness, active fraction, and the least and greatest stoichiometry.
ELECTRODES = {
    "negative": (82.8e-6, 0.6854, 0.00144, 0.88632),
    "positive": (55.6e-6, 0.68221, 0.1898, 0.983),
}
# Wide, but possible for graphite, NMC811 and LiPF6 in carbonates.
BOUNDS = {
    "cell.contact_resistance": (0.0, 0.02),
    "negative.rate_constant": (1e-12, 1e-9),
    "positive.rate_constant": (1e-12, 1e-9),
    "negative.double_layer_capacity": (0.02, 10.0),
    "positive.double_layer_capacity": (0.02, 10.0),
    "negative.diffusivity_scale": (0.003, 30.0),
    "positive.diffusivity_scale": (0.025, 25.0),
    "negative.bruggeman": (1.5, 3.5),
    "positive.bruggeman": (1.5, 3.5),
    "electrolyte.diffusivity_scale": (0.3, 3.0),
    "electrolyte.transference_number": (0.2, 0.5),
}
# Whether the diffusivities follow Darken's law, and whether the positive's takes a smooth factor.
LAWS = {
    "Constant": (False, False),
    "Constant, with a curve": (False, True),
    "Darken": (True, False),
    "Darken, with a curve": (True, True),
}
FITTED, CHOOSING, PREDICTED = (30, 70), (10, 90), 50
FITTED_PERCENT = 3.0
X = np.linspace(0, 1, 1001)


def smooth_potential(side: str) -> np.ndarray:
    """A spectrum sees the slope, and between the published points that is mostly noise."""
    return savgol_filter(dfn.read_table(data_file(f"{FOLDER}/ocp_{side}.csv"))(X), 21, 2)


def darken(potential: np.ndarray, usual: float) -> dfn.Table:
    """Lithium moves down its chemical potential, so D is proportional to -x (1 - x) dU/dx."""
    factor = (-X * (1 - X) * np.gradient(potential, X)).clip(1e-3)
    return dfn.Table(X, usual * factor / np.median(factor))


def m50lt(follows_darken: bool) -> dfn.Cell:
    cell = dfn.load_cell("chen2020")
    values = {"cell.electrode_area": AREA, "cell.nominal_capacity": CAPACITY}
    for side, (thickness, fraction, least, most) in ELECTRODES.items():
        sites = 3600 * CAPACITY / (FARADAY * AREA * thickness * fraction * (most - least))
        potential = smooth_potential(side)
        own = {
            "thickness": thickness,
            "active_fraction": fraction,
            "porosity": 0.25,
            "max_concentration": sites,
            "min_stoichiometry": least,
            "max_stoichiometry": most,
            "ocp": dfn.Table(X, potential),
        }
        if follows_darken:
            own["diffusivity"] = darken(potential, cell[f"{side}.diffusivity"])
        values |= {f"{side}.{name}": value for name, value in own.items()}
    # The windows are meant to replace the M50's lithium.
    with warnings.catch_warnings(action="ignore", category=dfn.InputWarning):
        return cell.with_values(values).at_soc(1.0)


def fitted(follows_darken: bool, has_curve: bool) -> dfn.Fit:
    spectra = dfn.read_spectra(data_file(f"{FOLDER}/impedance.csv"))
    own = [one for one in spectra if round(100 * one.soc) in FITTED]
    problem = dfn.Calibration(
        dfn.Model(m50lt(follows_darken)),
        own,
        BOUNDS,
        held_out=[one for one in spectra if one not in own],
        functions=["positive.diffusivity"] * has_curve,
    )
    return problem.solve("least-squares")


def by_percent(fit: dfn.Fit) -> dict:
    return {round(100 * x.measurement.soc): x for x in (*fit.spectra, *fit.held_out_spectra)}


def draw(report: Report, fit: dfn.Fit) -> None:
    spectra = [by_percent(fit)[soc] for soc in sorted([*FITTED, PREDICTED])]
    with report.picture("impedance_fit", 2, len(spectra)) as (top, bottom):
        for nyquist, error, one in zip(top, bottom, spectra, strict=True):
            data = one.measurement
            nyquist.plot(1e3 * data.impedance.real, -1e3 * data.impedance.imag, ".", color="0.5")
            for name, ohms in (("Before", one.initial_impedance), ("Fitted", one.impedance)):
                nyquist.plot(1e3 * ohms.real, -1e3 * ohms.imag, lw=1, label=name)
            error.semilogx(data.frequency, 100 * np.abs(one.impedance / data.impedance - 1), "C1")
            title = f"{data.soc:.0%}, {'fitted' if one.weight else 'held out'}"
            nyquist.set(xlabel="Re Z [mΩ]", ylabel="−Im Z [mΩ]", title=title)
            nyquist.set_aspect("equal", adjustable="datalim")
            error.set(xlabel="Frequency [Hz]", ylabel="|ΔZ| / |Z| [%]")
            error.sharey(bottom[0])
        legend(top[0], "Dots: data")


def fit_spectra(report: Report) -> None:
    began = time.process_time()
    fits = {name: fitted(*law) for name, law in LAWS.items()}
    errors = {
        name: {soc: 100 * one.error for soc, one in by_percent(fit).items()}
        for name, fit in fits.items()
    }
    chosen = min(LAWS, key=lambda name: sum(errors[name][soc] for soc in FITTED + CHOOSING))
    fit, socs = fits[chosen], [*FITTED, *CHOOSING, PREDICTED]
    before = [100 * by_percent(fits["Constant"])[soc].initial_error for soc in socs]
    report.table(
        f"LG M50LT: the RMS of |ΔZ|/|Z| in %, after {time.process_time() - began:.0f} CPU seconds",
        ["Diffusivity", *(f"{soc}%" for soc in socs)],
        [["Before the fit", *before], *([x, *(errors[x][soc] for soc in socs)] for x in LAWS)],
    )
    report.say(f"Best without the spectrum at 50%: {chosen}")
    report.table(
        "The values, in SI units",
        ["Parameter", "Bounds", "Start", "Fitted", "95% interval"],
        [
            [
                name,
                "{:g} to {:g}".format(*BOUNDS[name]),
                fit.initial_values[name],
                value,
                "{:.2g} to {:.2g}".format(*fit.intervals[name]),
            ]
            for name, value in fit.values.items()
        ],
    )
    for warning in fit.warnings:
        report.say(warning)
    draw(report, fit)
    own, held = [errors[chosen][soc] for soc in FITTED], errors[chosen][PREDICTED]
    report.check("M50LT: the spectra at 30% and 70%, fitted", own, FITTED_PERCENT, "%")
    # Not a check, since the law was chosen with this error in view.
    report.say(f"M50LT: the spectrum at 50% is within {held:.3g}%, which is no blind prediction")


def main() -> None:
    report = Report(read_options(__doc__).folder)
    with report.optional("the fit to the M50LT's spectra"):
        fit_spectra(report)
    report.finish()


if __name__ == "__main__":
    main()
