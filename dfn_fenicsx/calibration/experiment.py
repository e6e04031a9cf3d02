"""A measured series in time, as a fit compares the model with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dfn_fenicsx.calibration.weighing import Weighing
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.runs.loads import Load
from dfn_fenicsx.solver.assembly.layout import Array


@dataclass(frozen=True)
class Series:
    """One measured quantity, at the rows of its measurement."""

    reading: int
    measured: Array
    #: What one unit of its RMSE counts for, in volts.
    volts: float = 1.0
    #: The latest matrix that interpolates a run at its rows.
    kept: dict[bytes, Any] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Experiment:
    """A measurement, and how the model repeats it."""

    measurement: Measurement
    #: The voltage is the first.
    series: Sequence[Series]
    load: Load
    #: The parameters in which this test differs from the cell.
    conditions: Mapping[str, float]
    #: Zero if it is held out.
    weight: float
    #: The output that stands for each of its `temperatures`, if the fit was given sensors.
    sensors: Mapping[str, str] | None = None
    rows: Weighing = Weighing()  # noqa: RUF009 (it is frozen)
