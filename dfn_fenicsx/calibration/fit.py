"""What a calibration gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.measurements import AgeingTest, Measurement, Spectrum
from dfn_fenicsx.measurements.spectrum import Complexes
from dfn_fenicsx.solver.assembly.layout import Array


@dataclass(frozen=True)
class Iteration:
    """The state of a search after one iteration of one of its stages."""

    stage: str
    #: Of the files that this stage fits, in volts, with the all else that is fitted, by its weight.
    rmse: float
    values: Mapping[str, float]
    forward_runs: int
    #: The number of its start, from 0.
    start: int = 0


@dataclass(frozen=True)
class FittedPotential:
    """One electrode against the reference, in volts at the rows of its measurement."""

    measured: Array
    initial: Array
    fitted: Array
    rmse: float
    initial_rmse: float


@dataclass(frozen=True)
class FittedSensor:
    """One column of temperatures and its probe, in kelvin at the rows of its measurement."""

    probe: str
    measured: Array
    initial: Array
    fitted: Array
    rmse: float
    initial_rmse: float


@dataclass(frozen=True)
class Curve:
    """One measurement, and the model's voltage at its rows before and after the fit."""

    measurement: Measurement
    initial_voltage: Array
    voltage: Array
    rmse: float
    initial_rmse: float
    #: Its share of the mean: 0 if it was held out.
    weight: float
    #: The temperature of its run, in kelvin.
    ambient: float
    #: The model's mean temperature, if it has heat.
    initial_temperature: Array | None = None
    temperature: Array | None = None
    #: In kelvin, if the measurement has a temperature too. With `sensors`, the mean of theirs.
    temperature_rmse: float | None = None
    initial_temperature_rmse: float | None = None
    #: Of the electrodes whose potentials were measured: "negative" and "positive".
    potentials: Mapping[str, FittedPotential] = field(default_factory=dict)
    #: By the titles of their columns.
    sensors: Mapping[str, FittedSensor] = field(default_factory=dict)
    #: The parameters that were fitted or set for this file or its group.
    own_values: Mapping[str, float] = field(default_factory=dict)
    #: If it was held out: the low and the high edge within which 95% of its rows should lie.
    band: tuple[Array, Array] | None = None
    temperature_band: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class FittedSpectrum:
    """One measured spectrum, and the model's impedance at its frequencies before and after."""

    measurement: Spectrum
    initial_impedance: Complexes
    impedance: Complexes
    #: The RMS of |ΔZ| / |Z| over all frequencies.
    error: float
    initial_error: float
    #: Its share of the mean: 0 if it was held out.
    weight: float
    #: The model's temperature in kelvin, and its state of charge or rest voltage.
    ambient: float
    initial: float | str | None
    #: What the mesh adds, as a share of |Z| at the worst frequency.
    error_estimate: float | None
    #: The parameters that were fitted or set for this file or its group.
    own_values: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class FittedQuantity:
    """One quantity at each check-up, as a share: of its first value, or that which was lost.

    It is NaN where the table has a gap, and where the model's cell did not live so long.
    """

    measured: Array
    initial: Array
    fitted: Array
    #: Without the first value, from which the others count.
    rmse: float
    initial_rmse: float


@dataclass(frozen=True)
class FittedAgeing:
    """One ageing test, and the model's check-ups before and after the fit."""

    measurement: AgeingTest
    #: By their names, such as "capacity" and "lithium_loss".
    quantities: Mapping[str, FittedQuantity]
    #: The root of the sum of its quantities' squared RMSEs, each times its weight.
    error: float
    initial_error: float
    #: Its share of the mean: 0 if it was held out.
    weight: float
    #: The model's ambient in kelvin, and where it started.
    ambient: float
    initial: Any
    #: The model's age at the end of each check-up.
    days: Array
    #: The parameters that were fitted or set for this file or its group.
    own_values: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class FittedFunction:
    """A function of stoichiometry, before and after the fit, with its 95% band."""

    stoichiometry: Array
    initial: Array
    fitted: Array
    low: Array
    high: Array
    #: By their names as parameters.
    coefficients: dict[str, float]


@dataclass(frozen=True)
class Profile:
    """The best fits with one parameter held at each of some rising values."""

    values: Array
    rmse: Array
    #: Twice the fall of the log-likelihood. The 95% interval is where it is below 3.84.
    deviance: Array
    interval: tuple[float, float]


@dataclass(frozen=True)
class Attempt:
    """Where one start began and ended. Its error is infinite if it could not be solved."""

    initial_values: dict[str, float]
    values: dict[str, float]
    rmse: float
    stop_reason: str


@dataclass(frozen=True)
class CrossValidation:
    """Each fitted file, as a fit to the others predicts it. The means are weighted like a fit's."""

    #: In volts, and NaN if no series in time was fitted.
    rmse: float
    temperature_rmse: float | None
    impedance_error: float | None
    ageing_error: float | None
    curves: Sequence[Curve] = field(repr=False)
    spectra: Sequence[FittedSpectrum] = field(repr=False)
    ageing_tests: Sequence[FittedAgeing] = field(repr=False)
    #: For each fitted file, the values that predicted it.
    values: Sequence[dict[str, float]] = field(repr=False)


@dataclass(frozen=True)
class Choice:
    """Something that an automatic fit tried, whether it kept it, and why."""

    stage: str
    subject: str
    is_kept: bool
    reason: str


@dataclass(frozen=True)
class Fit:
    """What a calibration found. Parameters are in SI units, by name.

    Attributes:
        values: the fitted parameters.
        cell: the cell with those values and the fitted curves.
        rmse: the weighted mean of the files' voltage RMSEs, in V. NaN if no series in time was
            fitted.
        initial_rmse: the same before the fit.
        temperature_rmse: in K, of the files that have a temperature, if the model has heat.
        initial_temperature_rmse: the same before the fit.
        impedance_error: the mean of the fitted spectra's errors, as a share, if there are any.
        initial_impedance_error: the same before the fit.
        ageing_error: the mean of the fitted ageing tests' errors, as a share, if there are any.
        initial_ageing_error: the same before the fit.
        warnings: what is doubtful about the fit, in words.
        standard_errors: from the curvature of the misfit. Infinite where the data say nothing.
        intervals: (low, high) of 95%, cut at the bounds.
        correlations: between each two parameters. NaN where the data say nothing.
        per_file: for each parameter that differs, a value for each fitted file.
        per_file_intervals: the intervals of those.
        functions: each fitted curve's `stoichiometry`, `initial`, `fitted`, `low` and `high`.
        profiles: each profile likelihood's `values`, `deviance` and `interval`.
        cross_validation: each fitted file as a fit to the others predicts it, if that was asked
            for.
        choices: what an automatic fit tried and kept, in order.
        curves: for each fitted series, its `measurement`, and the model's `voltage` at its rows
            with the `rmse`. `initial_voltage` and `initial_rmse` are those before the fit.
        held_out: the same for each held-out series, with the `band` of its prediction.
        spectra: for each fitted spectrum, its `measurement`, `impedance` and `error`.
        held_out_spectra: the same for the held-out ones.
        ageing_tests: for each fitted ageing test, its `error` and its `quantities`.
        held_out_ageing_tests: the same for the held-out ones.
        initial_values: where the search began.
        bounds: (low, high) of each parameter.
        method: that of the search.
        stop_reason: why the search ended, in words.
        starts: each start's `initial_values`, `values`, `rmse` and `stop_reason`.
        restarts: the same for each search for a better minimum.
        history: each iteration of the best start, as `progress` gets it.
        evaluations: the number of parameter sets tried.
        forward_runs: one for each file and trial, and two with derivatives.
        early_stops: the trials in which the cell ran empty or full before a measurement ended.
        failures: the trials that could not be solved.
        seconds: how long the fit took, in s.
        resumed: whether it went on from a checkpoint.
        error_estimate: what the mesh and the time steps add to the worst of its curves, in V RMS.
    """

    values: dict[str, float]
    rmse: float
    initial_rmse: float
    stop_reason: str
    temperature_rmse: float | None = field(repr=False)
    initial_temperature_rmse: float | None = field(repr=False)
    impedance_error: float | None = field(repr=False)
    initial_impedance_error: float | None = field(repr=False)
    ageing_error: float | None = field(repr=False)
    initial_ageing_error: float | None = field(repr=False)
    standard_errors: dict[str, float] = field(repr=False)
    intervals: dict[str, tuple[float, float]] = field(repr=False)
    per_file: dict[str, list[float]] = field(repr=False)
    per_file_intervals: dict[str, list[tuple[float, float]]] = field(repr=False)
    correlations: dict[str, dict[str, float]] = field(repr=False)
    functions: dict[str, FittedFunction] = field(repr=False)
    profiles: dict[str, Profile] = field(repr=False)
    cross_validation: CrossValidation | None = field(repr=False)
    choices: Sequence[Choice] = field(repr=False)
    cell: Cell = field(repr=False)
    initial_values: dict[str, float] = field(repr=False)
    bounds: dict[str, tuple[float, float]] = field(repr=False)
    method: str = field(repr=False)
    curves: Sequence[Curve] = field(repr=False)
    held_out: Sequence[Curve] = field(repr=False)
    spectra: Sequence[FittedSpectrum] = field(repr=False)
    held_out_spectra: Sequence[FittedSpectrum] = field(repr=False)
    ageing_tests: Sequence[FittedAgeing] = field(repr=False)
    held_out_ageing_tests: Sequence[FittedAgeing] = field(repr=False)
    starts: Sequence[Attempt] = field(repr=False)
    restarts: Sequence[Attempt] = field(repr=False)
    history: Sequence[Iteration] = field(repr=False)
    evaluations: int = field(repr=False)
    forward_runs: int = field(repr=False)
    early_stops: int = field(repr=False)
    failures: int = field(repr=False)
    seconds: float = field(repr=False)
    resumed: bool = field(repr=False)
    warnings: Sequence[str] = field(repr=False)
    error_estimate: float = field(repr=False)
    # For `write_fit`: the model's communicator, and what was asked for.
    _comm: Any = field(repr=False)
    _inputs: dict[str, Any] = field(repr=False)

    @property
    def held_out_rmse(self) -> float | None:
        """The mean of the held-out files' voltage RMSEs, if there are any."""
        return held_out_means(self.held_out, "rmse")[0]

    @property
    def held_out_temperature_rmse(self) -> float | None:
        """The mean of the held-out files' temperature RMSEs in K, if there are any."""
        return held_out_means(self.held_out, "temperature_rmse")[0]

    def plot(self, kind: str | None = None) -> Any:
        """Draw the measured and the fitted curves, with their errors. Gives matplotlib's figure.

        Args:
            kind: "voltage", "temperature", "negative_potential", "positive_potential", "impedance",
                "ageing", "convergence", "functions" or "likelihood". By default, the first of these
                that the fit has.
        """
        from dfn_fenicsx.output.fit_plots import plot_fit

        return plot_fit(self, kind)

    def _repr_html_(self) -> str:
        from dfn_fenicsx.output.display import fit_html

        return fit_html(self)


def held_out_means(held_out: Sequence[Any], name: str) -> tuple[Any, Any]:
    """Of the error of that name, after the fit and before. Both are None if none has it."""
    having = [one for one in held_out if getattr(one, name) is not None]
    if not having:
        return None, None
    after, before = (sum(getattr(x, key) for x in having) for key in (name, f"initial_{name}"))
    return after / len(having), before / len(having)


def pictures_of(fit: Fit) -> dict[str, str]:
    """The kinds that it has, and the stem of each one's file."""
    curves = (*fit.curves, *fit.held_out)
    has = {
        "voltage": curves,
        "temperature": any(one.temperature_rmse is not None for one in curves),
        "negative_potential": any("negative" in one.potentials for one in curves),
        "positive_potential": any("positive" in one.potentials for one in curves),
        "impedance": fit.spectra or fit.held_out_spectra,
        "ageing": fit.ageing_tests or fit.held_out_ageing_tests,
    }
    of_search = {"convergence": fit.history, "functions": fit.functions, "likelihood": fit.profiles}
    of_data = {kind: f"fit_{kind}".removesuffix("_voltage") for kind in has if has[kind]}
    return of_data | {kind: kind for kind in of_search if of_search[kind]}


def errors_in_words(fit: Fit) -> list[str]:
    """Of each kind of data that was fitted, before and after."""
    said = []
    if fit.curves:
        said.append(f"mean RMSE from {1e3 * fit.initial_rmse:.3g} mV to {1e3 * fit.rmse:.3g} mV")
    if fit.impedance_error is not None and fit.initial_impedance_error is not None:
        before, after = 100 * fit.initial_impedance_error, 100 * fit.impedance_error
        said.append(f"impedance error from {before:.3g}% to {after:.3g}%")
    if fit.ageing_error is not None and fit.initial_ageing_error is not None:
        before, after = 100 * fit.initial_ageing_error, 100 * fit.ageing_error
        said.append(f"check-ups' error from {before:.3g}% to {after:.3g}%")
    return said


def origin_of(fit: Fit) -> tuple[Any, dict[str, Any]]:
    return fit._comm, fit._inputs
