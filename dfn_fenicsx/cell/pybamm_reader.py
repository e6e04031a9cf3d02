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

from dfn_fenicsx.cell.ageing import OF_AGEING
from dfn_fenicsx.cell.cell import Cell
from dfn_fenicsx.cell.composition import BRANCHES, HYSTERESIS, electrode_of
from dfn_fenicsx.cell.limits import limits_between, window_at
from dfn_fenicsx.cell.notes import TEMPERATURES, Frozen, Note
from dfn_fenicsx.cell.parameter_set import doubts_about, revised
from dfn_fenicsx.cell.parameters import ELECTRODES, checked_number, look_up, material_of, plain_name
from dfn_fenicsx.cell.plausibility import overfilled
from dfn_fenicsx.cell.pybamm_names import (
    DISTRIBUTION,
    HEIGHT,
    INITIAL,
    LITHIUM_METAL,
    LITHIUM_VOLUME,
    MOST,
    PHASES,
    SAME,
    SIDE_REACTIONS,
    SOLID,
    WIDTH,
)
from dfn_fenicsx.cell.pybamm_sizes import SIZES, gauss_sizes, in_sizes
from dfn_fenicsx.cell.pybamm_values import arguments_of, converted, load_pybamm
from dfn_fenicsx.checks import positive_number
from dfn_fenicsx.errors import InputError, InputWarning

PREFIX = "pybamm:"

_MAY_BE_ABSENT = re.compile(
    r"_collector\.|density|capacity$(?<!nominal_capacity)|thermal|transfer_coefficient|volume"
    r"|surface_area|contact_resistance|initial_temperature|lithiation|hysteresis"
)
_SOC_VOLTAGES = tuple(f"Open-circuit voltage at {soc}% SOC [V]" for soc in (0, 100))
_SERIES = "Number of cells connected in series to make a battery"
_MSMR = re.compile("host site|reaction sites")
_NOT_OF_FOIL = ("negative.porosity", "negative.bruggeman")
# Lithium metal has no other potential.
_OF_FOIL = {"Negative electrode OCP [V]": 0, "Negative electrode OCP entropic change [V.K-1]": 0}
# Entries that PyBaMM reads only for other models than its plain DFN.
_TOPICS = {
    "SEI": r"SEI|\bEC |solvent|interstitial|Tunneling",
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
        #: For each entry that was used, those that its function reads.
        self._reads: dict[str, list[str]] = {}
        self.notes: list[str] = []
        #: Notes that are warnings too.
        self.doubtful: list[str] = []

    def cell(self, title: str) -> Cell:
        values, materials = self._values, [x for e in ELECTRODES for x in self._materials(e)]
        self._refuse_other_kinds(materials)
        for material in materials:
            self._take(MOST[material], f"{material}.max_concentration")
        # Numbers first, since functions are simplified with their help.
        every = self._entries(materials)
        ageing = {key: name for key, name in every.items() if plain_name(name) in OF_AGEING}
        entries = [one for one in every.items() if one[0] not in ageing]
        for key, name in sorted(entries, key=lambda one: look_up(one[1]).may_be_function):
            if key in self._keys or not self._may_be_absent(name):
                self._take(key, name)
        sides = (self._number(key, "cell.electrode_area") for key in (HEIGHT, WIDTH))
        values["cell.electrode_area"] = math.prod(map(positive_number, (HEIGHT, WIDTH), sides))
        for material in materials:
            self._take_start(material)
            self._settle_hysteresis(material)
        for side in dict.fromkeys(map(electrode_of, materials)):
            self._take_solid(side, [one for one in materials if electrode_of(one) == side])
        for key, name in ageing.items() if electrode_of(materials[0]) == "negative" else ():
            self._take_for_ageing(key, name)
        self._drop_what_is_implied()
        for material in materials:
            self._take_sizes(material)
        cell = self._with_window(Cell(title, self._values))
        self._note_frozen()
        self._note_unused(materials)
        return cell

    def _materials(self, side: str) -> list[str]:
        """A set that has been made a blend, or no longer one, may keep its earlier entries."""
        phases = [f"{side}.{phase}" for phase in PHASES]
        found = [one for one in (side, *phases) if MOST[one] in self._keys]
        if found and (found[0] != side or len(found) > len(phases)):
            return phases
        return [] if side == "negative" and not found and LITHIUM_METAL in self._keys else [side]

    def _entries(self, materials: list[str]) -> dict[str, str]:
        """Our name for each entry that a cell of these materials takes as it is."""
        entries = {k: x for k, x in SAME.items() if material_of(x) in (None, *materials)}
        if electrode_of(materials[0]) == "negative":
            return entries
        transfer = {k: x for k, x in SAME.items() if x == "negative.transfer_coefficient"}
        entries |= transfer | {LITHIUM_METAL: "negative.exchange_current"}
        return {key: name for key, name in entries.items() if name not in _NOT_OF_FOIL}

    def _may_be_absent(self, name: str) -> bool:
        if name.endswith(".ocp"):
            branches = {name.removesuffix("ocp") + one for one in BRANCHES}
            return branches <= {SAME.get(key) for key in self._keys}
        return bool(_MAY_BE_ABSENT.search(name))

    def _refuse_other_kinds(self, materials: list[str]) -> None:
        needed = [k for k, x in self._entries(materials).items() if x.endswith("_current")]
        if not all(key in self._keys for key in needed):
            for key in filter(_MSMR.search, self._keys):
                raise InputError(f"the MSMR model is not supported, and the set has {key!r}")
        if not any(key in self._keys for key in MOST.values()):
            raise InputError(
                f"it has no {MOST['negative']!r}, so it is no DFN model of a lithium-ion cell"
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
        elif value or look_up(name).admits(value) or not _MAY_BE_ABSENT.search(name):
            with _naming(key):
                self._values |= found | {name: checked_number(name, value)}
        else:  # A zero stands in for data that the set lacks.
            self.notes.append(Note(f"{key!r} is 0, and is left out.", [name]))

    def _take_for_ageing(self, key: str, name: str) -> None:
        """A plain model needs none of these, so one that cannot be taken is only left out."""
        keys = [start + key for start in PHASES.values()] * (key in SIDE_REACTIONS)
        keys = [one for one in keys if one in self._keys] or [key] * (key in self._keys)
        try:
            found = [self._entry(one, name)[name] for one in keys]
            if any(one != found[0] for one in found):
                raise InputError(f"the materials differ in {key!r}, and here they share it")
            for value in found[:1]:
                self._values[name] = value if callable(value) else checked_number(name, value)
        except InputError as error:
            self.notes.append(Note(f"{name} is left out: {error}.", [name]))

    def _take_start(self, material: str) -> None:
        start, most = f"{material}.initial_stoichiometry", f"{material}.max_concentration"
        with _naming(INITIAL[material]):
            share = self._number(INITIAL[material], start) / self._values[most]
            self._values[start] = checked_number(start, share)

    def _settle_hysteresis(self, material: str) -> None:
        values, (*branches, decay) = self._values, (f"{material}.{one}" for one in HYSTERESIS)
        potential, other = f"{material}.ocp", f"{material}.lithiation_hysteresis_decay"
        if values.get(other) == values.get(decay):
            values.pop(other, None)
        if not any(name in values for name in branches):
            return
        # A potential of one number stands in for those that are given elsewhere.
        if isinstance(values.get(potential), float):
            del values[potential]
        missing = [name for name in (*branches, decay) if name not in values]
        if potential not in values and missing not in ([], [decay]):
            raise InputError(f"hysteresis needs both branches, and the set lacks {missing[0]}")
        if missing:
            effect = "has no hysteresis" if potential in values else "cannot run"
            text = f"The cell {effect} until you set {' and '.join(missing)}, which the set lacks."
            (self.notes if potential in values else self.doubtful).append(Note(text, missing))
        else:
            self._note_option(decay, f"The hysteresis of {material}", "open-circuit potential")

    def _take_sizes(self, material: str) -> None:
        pybamm, (key, *ends) = load_pybamm(), DISTRIBUTION[material]
        if key not in self._keys:
            return
        low, high = (self._number(one, "cell.electrode_area") for one in ends)
        self._use(key, [pybamm.InputParameter("R")])

        def density(radii: Any) -> Any:
            symbol = pybamm.FunctionParameter(key, {"R": pybamm.Vector(radii)})
            try:
                return self._parameters.process_symbol(symbol).evaluate()
            except Exception as error:  # The user's code may raise anything.
                raise InputError(f"PyBaMM cannot work out {key!r}: {error!s:.300}") from error

        with _naming(key):
            self._values = in_sizes(self._values, material, *gauss_sizes(density, low, high))
        subject = f"The size distribution of {material}, as a blend of {SIZES} sizes,"
        self._note_option(None, subject, "particle size")

    def _note_option(self, name: str | None, subject: str, option: str) -> None:
        text = f"{subject} is used here. In PyBaMM that needs the option {option!r}."
        self.notes.append(Note(text, [name] if name else []))

    def _take_solid(self, side: str, materials: list[str]) -> None:
        values, power = self._values, f"{side}.solid_bruggeman"
        # PyBaMM's is a power of all the solids, and ours of the active fraction.
        solids = 1 - values[f"{side}.porosity"]
        active = sum(values[f"{one}.active_fraction"] for one in materials)
        if (exponent := self._number(SOLID[side], power)) and not math.isclose(solids, active):
            if solids == 0 or active == 1:
                raise InputError(f"pores or particles fill all of the {side} electrode")
            exponent *= math.log(solids) / math.log(active)
        values[power] = exponent
        if exponent:
            text = f"{power} gives PyBaMM's power of 1 - porosity at this set's fractions only."
            fractions = [f"{one}.active_fraction" for one in materials]
            self.notes.append(Frozen(text, [f"{side}.porosity", *fractions]))

    def _drop_what_is_implied(self) -> None:
        """And say what PyBaMM would use only with an option."""
        values, ambient = self._values, self._values["cell.ambient_temperature"]
        if (initial := values.pop("cell.initial_temperature", ambient)) != ambient:
            values["cell.initial_temperature"] = initial
            text = f"An isothermal run is at the ambient {ambient:g} K, not at {initial:g} K."
            self.notes.append(Note(text, TEMPERATURES))
        for name in [one for one in values if plain_name(one) not in OF_AGEING]:
            usual = look_up(name).implied or look_up(name).default
            if name.endswith((".transfer_coefficient", ".double_layer_capacity")):
                values.pop(name if values[name] == usual else "", None)
            option = {"transfer_coefficient": "intercalation kinetics"}.get(name.rpartition(".")[2])
            option = "contact resistance" if name == "cell.contact_resistance" else option
            if option and values.get(name, usual) != usual:
                self._note_option(name, name, option)

    def _with_window(self, cell: Cell) -> Cell:
        """PyBaMM's states of charge may end at other voltages than its cut-offs."""
        if not all(key in self._keys for key in _SOC_VOLTAGES):
            return cell
        names = "cell.lower_voltage_limit", "cell.upper_voltage_limit"
        ends = list(map(self._number, _SOC_VOLTAGES, names))
        if ends == [cell[name] for name in names]:
            return cell
        return Cell(cell.name, self._values | limits_between(*window_at(cell, *ends)))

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
                    self._reads.setdefault(key, []).append(node.name)
                    self._use(node.name, list(node.children))

    def _note_frozen(self) -> None:
        for key in self._reads:
            found = [key]
            for one in found:
                found += [x for x in dict.fromkeys(self._reads.get(one, ())) if x not in found]
            # An Arrhenius factor about it is taken out of the function, and so follows it.
            read = [x for x in found[1:] if SAME.get(x) not in (None, "cell.reference_temperature")]
            if key in SAME and read:
                text = f"{key!r} is worked out once from {' and '.join(map(repr, read))}."
                self.notes.append(Frozen(text, [SAME[one] for one in read]))

    def _note_unused(self, materials: list[str]) -> None:
        is_half = electrode_of(materials[0]) != "negative"
        plain = _PLAIN | _OF_FOIL if is_half else _PLAIN
        # A blend's own starts overrule its electrode's, and the foil's kinetics take its volume.
        self._used |= {INITIAL[electrode_of(x)] for x in materials} | {*[LITHIUM_VOLUME] * is_half}
        topics: Counter[str] = Counter()
        others, marks = [], dict(_TOPICS)
        if "Electrode area [m2]" in self._keys:
            marks["BPX's terms, which PyBaMM has converted"] = _OF_BPX
        for key in self._keys:
            value = self._parameters[key]
            is_plain = isinstance(value, int | float) and value == plain.get(key)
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
