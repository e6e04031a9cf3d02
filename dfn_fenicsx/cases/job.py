"""What the commands that solve share: the cell, the start, the measurements and the model."""

import contextlib
import dataclasses
import importlib
import os
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dfn_fenicsx.cases import log, ranks
from dfn_fenicsx.cases.options import COMMANDS, READING, READING_CHECKUPS, READING_SPECTRA, Option
from dfn_fenicsx.cases.progress import Bar, occasional_lines
from dfn_fenicsx.cell import Cell, Table, is_named, load_cell
from dfn_fenicsx.cell.notes import TEMPERATURES
from dfn_fenicsx.errors import InputError, InputWarning, naming
from dfn_fenicsx.measurements import read_table
from dfn_fenicsx.protocol.steps import REST_VOLTAGE
from dfn_fenicsx.text import count
from dfn_fenicsx.values import keyword, table_file

if TYPE_CHECKING:
    from dfn_fenicsx.geometry import Geometry
    from dfn_fenicsx.model import Model

NAMED_GEOMETRIES = ("p2d", "p3d", "pouch", "stack", "jelly-roll", "flat-roll")
_KINDS = {
    "Section": "P3D",
    "Pouch": "pouch (P4D)",
    "Stack": "stack",
    "JellyRoll": "jelly roll",
    "FlatRoll": "flat roll",
    "MeshFile": "mesh",
}
_FITTING = ("calibrate", "sensitivity")
_DOUBLE_LAYER = "double-layer"
_THERMAL_ONLY = (
    ".density",
    ".specific_heat_capacity",
    "thermal_conductivity",
    "emissivity",
    ".heat_capacity",
    ".cooled_area",
    "heat_transfer_coefficient",
    "_ambient_temperature",
    ".initial_temperature",
    "cell.volume",
    "cell.surface_area",
)


def by_name(flag: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, value in pairs:
        if name in named:
            raise InputError(f"{flag} names {name} twice")
        named[name] = value
    return named


class Job:
    """Reads what the arguments name. Only `run` and `model` communicate between ranks."""

    def __init__(self, arguments: Namespace) -> None:
        self.arguments = arguments
        #: The files that were read, which the results must not replace.
        self.files: list[Path] = []

    def run(self, bar: Bar = occasional_lines) -> None:
        """Solve, and write the results."""
        importlib.import_module(f"{__package__}.{self.arguments.command}").run(self, bar)

    def path(self, text: str) -> Path:
        return Path(self.arguments.base, os.path.expanduser(text))

    def source(self, text: str) -> Path:
        """The path of a file that is about to be read."""
        self.files.append(self.path(text))
        return self.files[-1]

    def read_cell(self, name: str) -> Cell:
        cell = load_cell(name if is_named(name) else self.source(name))
        with naming("--half"):
            return cell.half(self.arguments.half) if self.arguments.half else cell

    def cell(self, ambient: float | None) -> Cell:
        """With --set applied, at this temperature."""
        cell, changes = self.read_cell(self.arguments.cell), by_name("--set", self.arguments.set)
        if ambient is not None:
            self.refuse_own_temperatures()
            with naming("--ambient"):
                held = filter(cell.__contains__, TEMPERATURES)
                cell = cell.with_values(dict.fromkeys(held, ambient))
        with naming("--set"):
            own = {name: one for name, one in changes.items() if not name.startswith("geometry.")}
            return cell.with_values({name: self._value(one) for name, one in own.items()})

    def _value(self, given: float | str) -> float | str | Table:
        return given if (name := table_file(given)) is None else read_table(self.source(name))

    def refuse_own_temperatures(self) -> None:
        for name, _ in (*self.arguments.set, *getattr(self.arguments, "fit", ())):
            if name in TEMPERATURES:
                raise InputError(f"--ambient sets {name} too: give one or the other")

    def reading(self) -> dict[str, Any]:
        """The options for reading a measurement."""
        return {one.key: getattr(self.arguments, one.key) for one in self._reading_options()}

    def located(self, reading: dict[str, Any]) -> dict[str, Any]:
        """Options for reading, with the path of the file that they name."""
        logger = reading.get("logger_file")
        return reading | {"logger_file": self.source(logger)} if logger else reading

    def _reading_options(self) -> tuple[Option, ...]:
        return READING + (READING_SPECTRA + READING_CHECKUPS) * (
            self.arguments.command != "simulate"
        )

    def refuse_reading_options(self, reason: str) -> None:
        advice = {"units": ". A mesh takes --mesh-units"}
        if self.arguments.command == "simulate":
            advice["cycles"] = ". To repeat the steps, use --repeat"
        for option in self._reading_options():
            if getattr(self.arguments, option.key) is not None:
                refusal = f"{option.name} is for reading a measurement, {reason}"
                raise InputError(refusal + advice.get(option.key, ""))

    def refuse_two_starts(self, soc: Any, initial: Any) -> None:
        if initial and soc not in (None, []):
            raise InputError("--soc and --initial both say where to start: give one or the other")

    def start(self, soc: float | None, initial: str | None) -> Any:
        """As `Model.solve` takes it."""
        self.refuse_two_starts(soc, initial)
        if initial and initial.strip().lower() == "measured":
            if self.arguments.command not in _FITTING:
                raise InputError("--initial measured is for `dfn calibrate`: give the voltage")
            return "measured"
        if initial is None or REST_VOLTAGE.fullmatch(initial):
            return initial or soc
        for name, _ in self.arguments.set:
            if name.endswith(
                (".initial_stoichiometry", ".initial_concentration", ".initial_hysteresis")
            ):
                raise InputError(f"--set {name} has no effect after a saved state (--initial)")
        path = self.path(initial)
        if self.arguments.command == "calibrate":  # A simulation may go on in its own folder.
            from dfn_fenicsx.runs.saved_state import FILE_NAME

            self.files.append(path / FILE_NAME if os.path.isdir(path) else path)
        return path

    def geometry(self, given: str | dict[str, Any] | None) -> "Geometry":
        from dfn_fenicsx.geometry import JellyRoll, MeshFile, Pouch
        from dfn_fenicsx.geometry.loading import as_geometry, load_geometry

        geometry: Geometry = None
        if isinstance(given, dict):
            with naming("geometry"):
                geometry = as_geometry(given, self.arguments.base)
        elif (name := keyword(given or "p2d")) in NAMED_GEOMETRIES:
            geometry = None if name == "p2d" else as_geometry({"shape": name}, Path())
        elif (path := self.path(str(given))).suffix or os.path.exists(path):
            geometry = load_geometry(self.source(str(given)))
        else:
            names = ", ".join(NAMED_GEOMETRIES)
            raise InputError(f"--geometry takes {names}, a .toml or a .msh file, not {given!r}")
        if units := self.arguments.mesh_units:
            if not isinstance(geometry, MeshFile):
                raise InputError("--mesh-units is for a .msh file: other lengths are in metres")
            geometry = dataclasses.replace(geometry, units=units)
        if columns := getattr(self.arguments, "columns", None):
            if not isinstance(geometry, Pouch | JellyRoll):
                raise InputError("--columns is for a pouch or a roll: add --geometry pouch")
            with naming("--columns"):
                geometry = dataclasses.replace(geometry, columns=columns)
        return geometry

    @contextlib.contextmanager
    def building(self, given: Any) -> Iterator[None]:
        """Errors name the geometry's file, and the options of a bare mesh."""
        suffix = self.path(given).suffix.lower() if isinstance(given, str) else ""
        try:
            yield
        except InputError as error:
            message = f"the model on {given}: {error}" if suffix not in ("", ".msh") else str(error)
            if suffix == ".msh":
                message = message.replace('units = "mm"', "--mesh-units mm")
                message = message.replace("under groups", "under [groups] in a geometry .toml")
            raise InputError(message) from None

    def model(self, cell: Cell, geometry: "Geometry", has_double_layer: bool = False) -> "Model":
        from dfn_fenicsx.geometry.controls import with_shape
        from dfn_fenicsx.model import Model
        from dfn_fenicsx.runs.probes import Probe

        arguments = self.arguments
        probes = by_name("--probe", getattr(arguments, "probe", ()))
        for name, one in probes.items():
            with naming(f"--probe {name}"):
                probes[name] = Probe(**one)
        with naming("--set"):
            own = {name: one for name, one in arguments.set if name.startswith("geometry.")}
            geometry = with_shape(cell, geometry, own)
        has_foils = geometry is not None and geometry.collectors is None
        for name, _ in arguments.set:
            if _is_unread(name, arguments.thermal or "none", has_foils):
                warnings.warn(f"--set {name} has no effect on this model", InputWarning, 1)
        added = [_DOUBLE_LAYER] * (has_double_layer and _DOUBLE_LAYER not in arguments.physics)
        with self.building(arguments.geometry):
            model = Model(
                cell,
                geometry,
                thermal=arguments.thermal,
                resolution=arguments.resolution,
                tolerance=getattr(arguments, "tolerance", None),
                accuracy=arguments.accuracy,
                comm=ranks.join(),
                physics=[*arguments.physics, *added],
                probes=probes,
            )
        kind = _KINDS.get(type(geometry).__name__, "P2D")
        size = f"{model.unknowns:,} unknowns, {count(model.comm.size, 'rank')}"
        heat = f"{model.thermal} thermal, " * (model.thermal != "none")
        heat += "".join(f"{name}, " for name in model.physics)
        notes = [*model.notes, *(f"Set {name} = {one}" for name, one in own.items())]
        if geometry is None and model.comm.size > 1 and arguments.command not in _FITTING:
            notes.append("Each rank solves all of a P2D model, so more are no faster.")
        log.say_notes(f"Model: {kind}, {heat}{size}", notes)
        return model

    def stepping(self) -> dict[str, Any]:
        return given(time_step=self.arguments.time_step, scheme=self.arguments.scheme)

    def options(self) -> dict[str, Any]:
        """Those that were given. Whatever an option holds when it is not given is left out."""
        arguments = self.arguments
        kept = {
            key: value
            for key, option in COMMANDS[arguments.command].options.items()
            if (value := getattr(arguments, key)) != option.read()
        }
        return {"command": arguments.command, "base": os.path.abspath(arguments.base), **kept}


def _is_unread(name: str, thermal: str, has_foils: bool) -> bool:
    if name.endswith("_collector.conductivity"):
        return not has_foils
    if thermal == "none":
        return (
            name.endswith(_THERMAL_ONLY)
            or name.startswith("casing.")
            or ("_collector." in name and not has_foils)
        )
    return thermal == "lumped" and name.endswith("thermal_conductivity") and "_tab." not in name


def given(**options: Any) -> dict[str, Any]:
    """Those that the user gave, so that each default is stated in one place only."""
    return {name: value for name, value in options.items() if value is not None}
