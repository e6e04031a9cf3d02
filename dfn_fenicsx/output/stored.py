"""A simulation's folder, read back without a model."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dfn_fenicsx.cell.json_file import read_json
from dfn_fenicsx.checks import file_path
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.output.records import FORMAT_VERSION
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.runs.rows import OPEN_CIRCUIT, Description, Extreme, Reals, Rows
from dfn_fenicsx.runs.run import StepEnd
from dfn_fenicsx.runs.throughput import READ, TOTALS, Throughput, efficiencies
from dfn_fenicsx.runs.trace import Trace

_NEEDED = ("time", *READ, "step", "plating_margin")
_OF_FIELDS = ("field", "field_names", "profile", "particle", "plot_map", "view")


class StoredResult(Rows):
    """A run as `load_result` reads it: a `Result` without fields. It can be an `initial`.

    Attributes:
        summary: all of summary.json.
    """

    def __init__(self, folder: Path, summary: dict[str, Any], table: dict[str, Any]) -> None:
        self._folder = folder
        self.summary = summary
        added = [OPEN_CIRCUIT, *(f"{name}_loss" for name in summary.get("losses", ()))]
        self._voltages = [table.pop(name)[0] for name in added] if len(added) > 1 else []
        meanings = summary.get("meanings", {})
        outputs = {x: Description(unit, meanings.get(x, "")) for x, (_, unit) in table.items()}
        columns = {name: values for name, (values, _) in table.items()}
        ends = [StepEnd(x["step"], float(x["end_time_s"]), x["reason"]) for x in summary["steps"]]
        columns["step"] = columns["step"].astype(int)
        super().__init__(columns, outputs, summary["stop_reason"], ends)
        cycles = summary.get("cycles") or self._cycles_from_rows()
        self._cycles = {name: np.array(one, dtype=float) for name, one in cycles.items()}
        if "simulated" in cycles:
            self._cycles["simulated"] = self._cycles["simulated"] > 0
        checkups = summary.get("checkups", {}).items()
        self._checkups = {x: np.array(one, int if x == "cycle" else float) for x, one in checkups}
        tables = [one for one in (self._cycles, self._checkups) if one]
        self._totals = np.array([sum(one[name].sum() for one in tables) for name in TOTALS])
        self.error_estimate = float(summary.get("error_estimate") or math.nan)

    def __repr__(self) -> str:
        return f"<Result of {self.step_ends[-1].time:.6g} s, from {self._folder}>"

    def __fspath__(self) -> str:
        return os.fspath(self._folder)

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_FIELDS:
            raise AttributeError(f"a saved result has no {name!r}")
        raise AttributeError(f"a saved result has no {name!r}, which needs fields: solve it again")

    def __contains__(self, name: object) -> bool:
        return name in self.outputs or (name == OPEN_CIRCUIT and bool(self._voltages))

    @property
    def energy(self) -> float:
        return float(self._totals[2] - self._totals[3])

    @property
    def efficiency(self) -> float:
        return float(self._efficiencies(self._totals[:, None])["energy_efficiency"][0])

    @property
    def cycles(self) -> Mapping[str, Reals]:
        return self._cycles

    @property
    def checkups(self) -> Mapping[str, Reals]:
        return self._checkups

    @property
    def losses(self) -> Mapping[str, Reals]:
        self._open_circuit_voltage()
        return dict(zip(self.summary["losses"], self._voltages[1:], strict=True))

    @property
    def hottest(self) -> Extreme | None:
        if self.max_temperature is None:
            return None
        return self._extreme("hottest", "temperature_K", self.max_temperature, np.argmax)

    @property
    def least_plating_margin(self) -> Extreme:
        return self._extreme("least_plating_margin", "margin_V", self.plating_margin, np.argmin)

    @property
    def plating_onset(self) -> Extreme | None:
        """Without its point, which is not stored."""
        if "plating_onset_s" not in self.summary:
            raise InputError(f"{self._folder} has no plating onset: see its plating_margin")
        if (time := self.summary["plating_onset_s"]) is None:
            return None
        at_once = self.plating_margin[np.isclose(self.time, time, rtol=1e-9, atol=0)]
        return Extreme(float(at_once.min(initial=0.0)), time, None)

    def _extreme(self, key: str, unit: str, values: Reals, choose: Any) -> Extreme:
        """Where the summary lacks it, that of the rows."""
        if not (stored := self.summary.get(key)):
            row = choose(values)
            return Extreme(float(values[row]), float(self.time[row]), None)
        return Extreme(stored[unit], stored["time_s"], (at := stored["point_m"]) and tuple(at))

    def _open_circuit_voltage(self) -> Reals:
        if not self._voltages:
            raise InputError(
                f"{self._folder} has no open-circuit voltage or losses: write it with --losses, "
                "or write_result(..., losses=True)"
            )
        return np.asarray(self._voltages[0])

    def _efficiencies(self, totals: Reals) -> dict[str, Reals]:
        capacity = self.summary["inputs"]["parameters"]["cell.nominal_capacity"]
        return efficiencies(totals, totals[1], capacity)

    def _cycles_from_rows(self) -> dict[str, Any]:
        """Release 0.1.0 kept no cycles, but only its command's --repeat."""
        arguments = self.summary["metadata"].get("arguments")
        repeat = arguments.get("repeat", 1) if isinstance(arguments, dict) else 1
        period = max(len(self.summary["inputs"]["steps"]) // max(int(repeat), 1), 1)
        ends = [one.time for one in self.step_ends]
        ends = [*ends[period - 1 : -1 : period], ends[-1]]
        read = [self[name] for name in READ]
        rows = np.column_stack([self.time, *read, *read])
        trace, loads = Trace(rows, np.ones(len(rows)), self.step), len(self.step_ends)
        totals = Throughput(trace, [0, 1, 2], Schedule(period, len(ends)), loads, loads).totals(
            rows
        )
        own = dict(zip(TOTALS, totals, strict=True)) | self._efficiencies(totals)
        return own | {"end_time": ends}


def load_result(folder: str | os.PathLike[str]) -> StoredResult:
    """Read a run back without a model: its rows, outputs and cycles, but no fields.

    Args:
        folder: what `dfn simulate` or `write_result` wrote.
    """
    path = file_path(folder)
    if not (path / "summary.json").is_file():
        raise InputError(f"{path} is not the folder of a simulation: it has no summary.json")
    with naming(str(path / "summary.json")):
        summary = read_json(path / "summary.json", [])
        if not isinstance(summary, dict) or summary.get("format_version") != FORMAT_VERSION:
            raise InputError(f"this release reads only the format_version {FORMAT_VERSION}")
    with naming(str(path / "timeseries.csv")):
        table = _read_table(path / "timeseries.csv", summary.get("meanings"))
    try:
        return StoredResult(path.absolute(), summary, table)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path / 'summary.json'} is damaged: {error!r}") from None


def _read_table(file: Path, known: Any) -> dict[str, tuple[Reals, str]]:
    """By name, each column and its unit. `known` has the outputs' names, if they were stored."""
    try:
        head, *lines = file.read_text(encoding="utf-8-sig").splitlines()
        titles = head.split(",")
        numbers = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.zeros((0, len(titles)))
        columns = dict(zip(titles, numbers.T.copy(), strict=True))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"it is not the table of numbers that was written: {error}") from None
    table = {}
    for title, values in columns.items():
        words, unit = (*re.split(r" \[(.*)\]$", title), "")[:2]
        name = words.lower().replace(" ", "_")
        if name == "hottest_point" and not (isinstance(known, dict) and name in known):
            name = "max_temperature"
        table[name] = values, unit
    if missing := [name for name in _NEEDED if name not in table]:
        raise InputError(f"it has no column for the {missing[0]}")
    return table
