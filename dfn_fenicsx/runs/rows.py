"""What can be told from a run's rows alone, so that a saved run offers it too."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.checks import optional_package, whole_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.physics.reference import checked_output
from dfn_fenicsx.runs.run import StepEnd

type Reals = NDArray[np.float64]

OPEN_CIRCUIT = "open_circuit_voltage"
_SAMPLES = 20_001
# Less than this, in volts or as a share of the run's charge, is the solver's noise.
_STILL = 1e-6


class Description(NamedTuple):
    unit: str
    meaning: str


@dataclass(frozen=True)
class Extreme:
    """A notable value of a run, such as its highest temperature.

    Attributes:
        value: in the unit of its output.
        time: in s.
        point: its coordinates in m, or None for a lumped temperature.
    """

    value: float
    time: float
    point: tuple[float, ...] | None


class Rows:
    """The outputs of a run, with a value for each row. `Result` describes them."""

    error_estimate: float

    if TYPE_CHECKING:  # A run works these out, and a saved one reads them.

        @property
        def energy(self) -> float: ...
        @property
        def efficiency(self) -> float: ...
        @property
        def cycles(self) -> Mapping[str, Reals]: ...
        @property
        def checkups(self) -> Mapping[str, Reals]: ...
        @property
        def losses(self) -> Mapping[str, Reals]: ...

    def __init__(
        self,
        columns: Mapping[str, Any],
        outputs: Mapping[str, Description],
        stop_reason: str,
        step_ends: Sequence[StepEnd],
    ) -> None:
        self._columns = columns
        self.outputs = outputs
        self.time: Reals = columns["time"]
        self.voltage: Reals = columns["voltage"]
        self.current: Reals = columns["current"]
        self.discharge_capacity: Reals = columns["discharge_capacity"]
        self.step: Any = columns["step"]
        self.plating_margin: Reals = columns["plating_margin"]
        self.temperature: Reals | None = None
        self.max_temperature: Reals | None = None
        self.heat: dict[str, Reals] | None = None
        if "cooling" in columns and "max_temperature" in columns:
            self.temperature = columns["temperature"]
            self.max_temperature = columns["max_temperature"]
            kinds = "ohmic", "reaction", "reversible", "hysteresis", "mixing"
            sources = {x: columns[f"{x}_heat"] for x in kinds if f"{x}_heat" in columns}
            self.heat = sources | {"cooling": columns["cooling"]}
        self.stop_reason, self.step_ends = stop_reason, tuple(step_ends)

    def __getitem__(self, name: str) -> Reals:
        """An output, with a value for each row.

        Args:
            name: one of the `outputs`, or "open_circuit_voltage".
        """
        if checked_output("the output", name, [*self.outputs, OPEN_CIRCUIT]) == OPEN_CIRCUIT:
            return self._open_circuit_voltage()
        return np.asarray(self._columns[name])

    def __contains__(self, name: object) -> bool:
        return name in self.outputs

    def incremental_capacity(
        self, step: int | None = None, *, points: int = 200
    ) -> tuple[Reals, Reals]:
        """The arrays (V, dQ/dV) of one step, in V and A.h/V.

        Each value is the mean over a bin of the voltage. The bins are narrow where the curve is
        flat, so that a peak keeps its height.

        Args:
            step: the step's number from 0. By default, that which passes the most charge.
            points: the number of bins.
        """
        charge, voltage = self._curve(step)
        charge, voltage = np.abs(charge), np.sort(voltage)
        along = charge / charge[-1] + (voltage - voltage[0]) / np.ptp(voltage)
        even = np.linspace(0, 2, whole_number("points", points) + 1)
        edges = np.unique(np.interp(even, along, voltage))
        below = np.interp(edges, voltage, charge)
        return (edges[1:] + edges[:-1]) / 2, np.diff(below) / np.diff(edges)

    def differential_voltage(
        self, step: int | None = None, *, points: int = 200
    ) -> tuple[Reals, Reals]:
        """The arrays (Q, dV/dQ) of one step, in A.h and V/A.h. Q counts from the step's start.

        dV/dQ is positive where the voltage rises in a charge, or falls in a discharge.

        Args:
            step: the step's number from 0. By default, that which passes the most charge.
            points: the number of bins, which are even in charge.
        """
        charge, voltage = self._curve(step)
        edges = np.linspace(0, abs(charge[-1]), whole_number("points", points) + 1)
        slopes = np.diff(np.interp(edges, np.abs(charge), voltage)) / np.diff(edges)
        return (edges[1:] + edges[:-1]) / 2, -np.sign(charge[-1]) * slopes

    def to_dataframe(self, *, losses: bool = False) -> Any:
        """A pandas table with a column for each output, and the units in `attrs["units"]`.

        Args:
            losses: whether to add the open-circuit voltage, and each loss as "NAME_loss".
        """
        pandas = optional_package("pandas", "to_dataframe", "notebook")
        columns = table_of(self, losses)
        frame = pandas.DataFrame({name: values for name, (values, _) in columns.items()})
        frame.attrs["units"] = {name: unit for name, (_, unit) in columns.items()}
        return frame

    def plot(self, *names: str, times: Any = None) -> Any:
        """Draw a panel for each name, or by default an overview. Gives matplotlib's figure.

        Args:
            *names: outputs, which are drawn against time, or fields, which are drawn through the
                layers. There are also "losses", "heat", "cycles", "ageing", "incremental_capacity",
                "differential_voltage", "negative_particle" and "positive_particle".
            times: when to draw the fields, in s. With these, a name that is both an output and a
                field stands for the field.
        """
        from dfn_fenicsx.output.panels import plot_panels

        return plot_panels(self, names, times)

    def _repr_html_(self) -> str:
        from dfn_fenicsx.output.display import result_html

        return result_html(self)

    def _open_circuit_voltage(self) -> Reals:
        raise NotImplementedError

    def _curve(self, step: int | None) -> tuple[Reals, Reals]:
        """The charge that has left in a step, evenly spaced, and the voltage."""
        from scipy.interpolate import PchipInterpolator

        within = np.diff(self.step) == 0
        moved = np.abs(np.diff(self.discharge_capacity)) * within
        passed = np.bincount(self.step[1:], moved, len(self.step_ends))
        if step is None:
            if not passed.any():
                raise InputError(
                    "no step has a dQ/dV, since none passes charge between two of its rows. If "
                    "the run was given times, give more"
                )
            step = int(passed.argmax())
        own = self.step == whole_number("step", step, 0, len(self.step_ends) - 1)
        charge, voltage = self.discharge_capacity[own], self.voltage[own]
        named = f"step {step}, {self.step_ends[step].step!r},"
        if not self.current[own].any() or passed[step] == 0 or np.ptp(voltage) < _STILL:
            raise InputError(f"{named} has no dQ/dV: its rows show no change of charge or voltage")
        charge = charge - charge[0]
        if passed[step] - abs(charge[-1]) > _STILL * passed[step]:
            raise InputError(f"{named} has no dQ/dV: it both charges and discharges the cell")
        sizes, rows = np.unique(np.abs(charge), return_index=True)
        even = np.linspace(0, charge[-1], _SAMPLES)
        return even, PchipInterpolator(sizes, voltage[rows])(np.abs(even))


def table_of(rows: Rows, with_losses: bool) -> dict[str, tuple[Reals, str]]:
    """The values and the unit of each column."""
    columns = {name: (rows[name], one.unit) for name, one in rows.outputs.items()}
    if with_losses:
        columns[OPEN_CIRCUIT] = rows[OPEN_CIRCUIT], "V"
        columns |= {f"{name}_loss": (volts, "V") for name, volts in rows.losses.items()}
    return columns


def cycle_table(rows: Rows, columns: Mapping[str, Any]) -> dict[str, tuple[Any, str]]:
    """As `table_of`, for its cycles or its check-ups."""
    units = {name: one.unit for name, one in rows.outputs.items()}
    units |= {"charge_capacity": "A.h", "discharge_energy": "J", "charge_energy": "J"}
    units |= {"end_time": "s", "capacity": "A.h", "resistance": "ohm"}
    table = {name: (1 * values, units.get(name, "")) for name, values in columns.items()}
    return {"cycle": (np.arange(len(columns["end_time"])), ""), **table}


def column_title(name: str, unit: str) -> str:
    words = "Hottest point" if name == "max_temperature" else name.replace("_", " ").capitalize()
    words = re.sub(r"(?i)\bsei\b", "SEI", words)
    return f"{words} [{unit}]" if unit else words
