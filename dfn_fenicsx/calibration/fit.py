"""What a calibration gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.solver.layout import Array


@dataclass(frozen=True)
class Iteration:
    """The state of a search after one iteration of one of its stages."""

    stage: str
    #: Of the files that this stage fits, in volts.
    rmse: float
    values: Mapping[str, float]
    forward_runs: int


@dataclass(frozen=True)
class Curve:
    """One measurement, and the model's voltage at its rows before and after the fit."""

    measurement: Measurement
    initial_voltage: Array
    voltage: Array
    rmse: float


@dataclass(frozen=True)
class Fit:
    """Errors are in volts, and are the mean of the files' RMSEs."""

    values: dict[str, float]
    rmse: float
    initial_rmse: float
    stop_reason: str
    #: From the curvature of the misfit at the fit; infinite where the data say nothing.
    standard_errors: dict[str, float] = field(repr=False)
    cell: Cell = field(repr=False)
    initial_values: dict[str, float] = field(repr=False)
    bounds: dict[str, tuple[float, float]] = field(repr=False)
    method: str = field(repr=False)
    curves: Sequence[Curve] = field(repr=False)
    history: Sequence[Iteration] = field(repr=False)
    #: Parameter sets tried.
    evaluations: int = field(repr=False)
    #: As the paper counts: one for each file and trial, and two with a gradient.
    forward_runs: int = field(repr=False)
    #: Trials in which the cell ran empty or full before a measurement ended.
    early_stops: int = field(repr=False)
    #: Trials that could not be solved.
    failures: int = field(repr=False)
    seconds: float = field(repr=False)
    warnings: Sequence[str] = field(repr=False)
    # For `write_fit`: the model's communicator, and what was asked for.
    _comm: Any = field(repr=False)
    _inputs: dict[str, Any] = field(repr=False)
