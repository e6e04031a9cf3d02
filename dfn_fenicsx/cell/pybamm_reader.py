"""Read a cell from a `pybamm.ParameterValues`. What is left unused is said, or refused by name."""

import contextlib
import difflib
import math
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

from dfn_fenicsx.cell.cell import Cell
from dfn_fenicsx.cell.notes import TEMPERATURES, Note
from dfn_fenicsx.cell.parameter_set import WINDOW, doubts_about, rest_states, revised
from dfn_fenicsx.cell.parameters import ELECTRODES, PARAMETERS, checked_number
from dfn_fenicsx.cell.plausibility import overfilled
from dfn_fenicsx.cell.pybamm_names import HEIGHT, INITIAL, MOST, SAME, SOLID, WIDTH
from dfn_fenicsx.cell.pybamm_values import arguments_of, converted, load_pybamm
from dfn_fenicsx.checks import positive_number
from dfn_fenicsx.errors import InputError, InputWarning

PREFIX = "pybamm:"

_MAY_BE_ABSENT = re.compile(
    r"_collector\.|density|capacity$(?<!nominal_capacity)|thermal|transfer_coefficient|volume"
    r"|surface_area|contact_resistance|initial_temperature"
)
_SOC_VOLTAGES = tuple(f"Open-circuit voltage at {soc}% SOC [V]" for soc in (0, 100))
_SERIES = "Number of cells connected in series to make a battery"
# Sets without the plain electrodes' entries, by a mark in the names of those they have instead.
_OTHER_KINDS = {
    r"^(Primary|Secondary): ": "blended electrodes are",
    r"host site|reaction sites": "the MSMR model is",
    r"lithium metal electrode": "a half cell is",
    r"lithiation OCP": "hysteresis is",
}
# Entries that PyBaMM reads only for other models than its plain DFN.
_TOPICS = {
    "SEI": r"SEI|^EC |solvent|interstitial|Tunneling",
    "plating": r"plat(ing|ed)|stripping|Dead lithium|Lithium metal",
    "swelling, cracks and loss of material": (
        r"crack|Young's|Poisson's|Paris'|molar volume|volume change|LAM|critical stress"
        r"|free of deformation|thermal expansion"
    ),
    "tabs and the cooling of single surfaces": r" tab |^Edge heat|collector surface heat",
}
# PyBaMM turns these fields of a BPX file into its own, and keeps them too.
_OF_BPX = (
    r"imum stoichiometry|area per unit volume|reaction rate constant|activation energy|^Porosity"
    r"|[Tt]ransport efficiency|^(Electrode area|External surface|Volume|Thickness|Density|Specific)"
    r"|^Number of electrode pairs|^description"
)
# These say nothing, or nothing at this value.
_IDLE = re.compile(r"citations|chemistry|(Ideal gas|Faraday|Boltzmann) constant|Electron charge")
_PLAIN = {f"{e.capitalize()} electrode charge transfer coefficient": 0.5 for e in ELECTRODES}
_PLAIN[_SERIES] = 1


def is_parameter_values(given: Any) -> bool:
    """Whoever has one has imported PyBaMM."""
    return isinstance(given, getattr(sys.modules.get("pybamm"), "ParameterValues", ()))


def read_set(given: Any) -> Cell:
    """From the object, or from the name of one of PyBaMM's sets."""
    name, parameters = _named(given) if isinstance(given, str) else ("pybamm", given)
    try:
        reader = _Reader(parameters)
        cell = reader.cell(name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    doubtful = [*reader.doubtful, *doubts_about(cell, [*cell.values, *cell.functions])]
    for message in doubtful:
        warnings.warn(f"{name}: {message}", InputWarning, stacklevel=3)
    header = {"Title": f"PyBaMM's set {name.removeprefix(PREFIX)}"} if name != "pybamm" else {}
    notes = (*cell.notes, *reader.notes, *overfilled(cell.values), *doubtful)
    return revised(cell, notes=notes, header=header)


def _named(text: str) -> tuple[str, Any]:
    pybamm = load_pybamm()
    names = {name.lower(): name for name in pybamm.parameter_sets}
    if (name := names.get(text.lower())) is None:
        (nearest,) = difflib.get_close_matches(text.lower()[:100], names, n=1, cutoff=0.0)
        raise InputError(f"PyBaMM has no set {text[:100]!r}; try {PREFIX}{names[nearest]}")
    with warnings.catch_warnings(action="ignore"):
        return PREFIX + name, pybamm.ParameterValues(name)


class _Reader:
    def __init__(self, parameters: Any) -> None:
        self._parameters, self._keys = parameters, list(parameters.keys())
        self._values: dict[str, Any] = {}
        self._used: set[str] = set()
        self.notes: list[str] = []
        #: Notes that are warnings too.
        self.doubtful: list[str] = []

    def cell(self, title: str) -> Cell:
        self._refuse_other_kinds()
        values = self._values
        for side in ELECTRODES:
            self._take(MOST[side], f"{side}.max_concentration")
        # Numbers first, since functions are simplified with their help.
        for key, name in sorted(SAME.items(), key=lambda one: PARAMETERS[one[1]].may_be_function):
            if key in self._keys or not _MAY_BE_ABSENT.search(name):
                self._take(key, name)
        sides = (self._number(key, "cell.electrode_area") for key in (HEIGHT, WIDTH))
        values["cell.electrode_area"] = math.prod(map(positive_number, (HEIGHT, WIDTH), sides))
        for side in ELECTRODES:
            self._take_electrode(side)
        self._drop_what_is_implied()
        cell = self._with_window(Cell(title, values))
        self._note_unused()
        return cell

    def _refuse_other_kinds(self) -> None:
        needed = [*MOST.values(), *(k for k, n in SAME.items() if n.endswith(("ocp", "_current")))]
        # A potential of one number stands in for those that are given elsewhere.
        potentials = [self._parameters.get(key) for key in needed if "OCP" in key]
        if any(isinstance(one, int | float) for one in potentials):
            for key in filter(re.compile("lithiation OCP").search, self._keys):
                raise InputError(f"hysteresis is not supported, and the set has {key!r}")
        if all(key in self._keys for key in needed):
            return
        for mark, subject in _OTHER_KINDS.items():
            for key in filter(re.compile(mark).search, self._keys):
                raise InputError(f"{subject} not supported, and the set has {key!r}")
        if not any(key in self._keys for key in MOST.values()):
            raise InputError(
                f"it has no {needed[0]!r}, so it is no DFN model of a lithium-ion cell"
            )

    def _entry(self, key: str, name: str) -> dict[str, Any]:
        if key not in self._keys:
            raise InputError(f"it has no {key!r}")
        self._use(key, arguments_of(name, self._values))
        return converted(self._parameters, key, name, self._values)

    def _number(self, key: str, name: str) -> float:
        return float(self._entry(key, name)[name])

    def _take(self, key: str, name: str) -> None:
        found = self._entry(key, name)
        if not isinstance(value := found.get(name), int | float):
            self._values |= found
        elif value or PARAMETERS[name].admits(value) or not _MAY_BE_ABSENT.search(name):
            with _naming(key):
                self._values |= found | {name: checked_number(name, value)}
        else:  # A zero stands in for data that the set lacks.
            self.notes.append(Note(f"{key!r} is 0, and is left out.", [name]))

    def _take_electrode(self, side: str) -> None:
        values, start, power = (
            self._values,
            f"{side}.initial_stoichiometry",
            f"{side}.solid_bruggeman",
        )
        with _naming(INITIAL[side]):
            share = self._number(INITIAL[side], start) / values[f"{side}.max_concentration"]
            values[start] = checked_number(start, share)
        # PyBaMM's is a power of all the solids, and ours of the active fraction.
        solids, active = 1 - values[f"{side}.porosity"], values[f"{side}.active_fraction"]
        if (exponent := self._number(SOLID[side], power)) and not math.isclose(solids, active):
            if solids == 0 or active == 1:
                raise InputError(f"pores or particles fill all of the {side} electrode")
            exponent *= math.log(solids) / math.log(active)
        values[power] = exponent

    def _drop_what_is_implied(self) -> None:
        """And say what PyBaMM would use only with an option."""
        values, ambient = self._values, self._values["cell.ambient_temperature"]
        if (initial := values.pop("cell.initial_temperature", ambient)) != ambient:
            values["cell.initial_temperature"] = initial
            text = f"An isothermal run is at the ambient {ambient:g} K, not at {initial:g} K."
            self.notes.append(Note(text, TEMPERATURES))
        for name in list(values):
            usual = PARAMETERS[name].implied or PARAMETERS[name].default
            if name.endswith((".transfer_coefficient", ".double_layer_capacity")):
                values.pop(name if values[name] == usual else "", None)
            option = {"transfer_coefficient": "intercalation kinetics"}.get(name.partition(".")[2])
            option = "contact resistance" if name == "cell.contact_resistance" else option
            if option and values.get(name, usual) != usual:
                text = f"{name} is used here. In PyBaMM that needs the option {option!r}."
                self.notes.append(Note(text, [name]))

    def _with_window(self, cell: Cell) -> Cell:
        """PyBaMM's states of charge may end at other voltages than its cut-offs."""
        if not all(key in self._keys for key in _SOC_VOLTAGES):
            return cell
        names = "cell.lower_voltage_limit", "cell.upper_voltage_limit"
        ends = list(map(self._number, _SOC_VOLTAGES, names))
        if ends == [cell[name] for name in names]:
            return cell
        reference = {"cell.ambient_temperature": cell["cell.reference_temperature"]}
        empty, full = rest_states(revised(cell, reference)).window(*ends)
        window = dict(zip(WINDOW, (empty[0], full[0], full[1], empty[1]), strict=True))
        return Cell(cell.name, self._values | window)

    def _use(self, key: str, arguments: list[Any]) -> None:
        """Take note of it, and of the entries that its function reads."""
        if key in self._used or key not in self._keys:
            return
        self._used.add(key)
        pybamm, value = load_pybamm(), self._parameters[key]
        # Whatever goes wrong here is said when the entry is converted.
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            for node in (value(*arguments) if callable(value) else value).pre_order():
                if isinstance(node, pybamm.Parameter | pybamm.FunctionParameter):
                    self._use(node.name, list(node.children))

    def _note_unused(self) -> None:
        topics: Counter[str] = Counter()
        others, marks = [], dict(_TOPICS)
        if "Electrode area [m2]" in self._keys:
            marks["BPX's terms, which PyBaMM has converted"] = _OF_BPX
        for key in self._keys:
            value = self._parameters[key]
            is_plain = isinstance(value, int | float) and value == _PLAIN.get(key)
            if key in self._used or _IDLE.match(key) or is_plain:
                continue
            topic = next((one for one, mark in marks.items() if re.search(mark, key)), None)
            if topic:
                topics[topic] += 1
            elif key != "Current function [A]":
                others.append(key)
        parts = [f"the {n} entries on {topic}" for topic, n in topics.items()]
        parts += ["'Current function [A]'"] * ("Current function [A]" in self._keys)
        if parts:
            self.notes.append(f"Not used: {'; '.join(parts)}.".replace(" 1 entries", " entry"))
        if others:
            self.doubtful.append(f"These entries are not used: {', '.join(map(repr, others))}.")


@contextlib.contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise (error if key in str(error) else InputError(f"{key!r}: {error}")) from None
