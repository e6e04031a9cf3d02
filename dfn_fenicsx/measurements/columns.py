"""What the names in a header mean."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from dfn_fenicsx.measurements.measurement import POTENTIALS
from dfn_fenicsx.measurements.units import UNITS, normal_unit

# Names without case, spaces or punctuation. Each role's patterns are in order of preference.
_DATES = "date(and)?time|dpttime|(unix|absolute|real|system)time|timestamp|date"
_HEAT = "(?:(?<!at)temp(?![slo])|thermocouple|thermistor)"
_NAMES = {
    "time": (
        "(test|total|cumulative|prog|program|run|elapsed)time|timeelapsed|elapsed",
        "time|t|zeit|temps|tiempo",
        "T",
        "(step|relative)time|tstep",
        _DATES,
    ),
    "current": (
        "(cell|battery|measured|applied)?current|currentmeasured|i|strom|courant|corriente",
        "cur|curr|icell|ibatt?|m?amps",
        "(dis)?chargecurrent",
        "im",
    ),
    "voltage": (
        "(cell|battery|measured|terminal)?voltage|voltagemeasured|ecell|spannung|tension",
        "(cell)?potential|u|v|vol|m?volts?|[uv](cell|batt?)|eweece",
        "ewe|e",
        "vf",
    ),
    "temperature": (
        r"(volumeaveraged|xaveraged)?(cell|surface|battery)temp(erature)?(t?\d+)?|t(cell|surf)",
        "temp(eratur|erature)?(measured|cell)?|T|t|logtempmid",
        r"(aux|log)?temp(erature)?(t?\d+|positive|negative)?|t\d",
        # Less sure names. A surface goes before a core.
        rf"(.*(surf|skin|shell|cas(e|ing)|can|cell|batt).*{_HEAT}|{_HEAT}(surf|skin|cell|batt)).*",
        rf".*{_HEAT}.*|tc\d*|ntc\d*|pt1000?|tcore",
    ),
    "power": ("(cell|battery|measured|applied|terminal)?power|p|pwr|leistung|puissance",),
    "c_rate": ("c?rate",),
    "cycle": ("cycle(index|number|count|id|no|c)?|cyc|cyccount", "cycledimensionless"),
    "step": ("step(index|id|no)?|ns|line", "step(number|count)"),
    "state": ("state|status|md|command|step(type|name)|mode",),
    "date": (_DATES,),
    "discharged": ("dischargecapacity",),
    "clock": ("(step|relative)time|tstep|step", "time"),
    "counter": (
        "(dis|d)?(charge|charging|chg)(cap|capacity)(m?ah)?|q(dis)?charge",
        "(step)?(cumulative|net)?(cap|capacity)(m?ah)?|m?amph(ou)?rs?|ah(accu|step)?|qq[o0]|charge|q",
    ),
}
_PATTERNS = {role: [re.compile(names) for names in ranks] for role, ranks in _NAMES.items()}
C_RATE_UNITS = ("c", "c-rate", "crate", "1/h", "h-1")
_SURE_TEMPERATURES = 3  # ranks
_NOT_THE_CELL = re.compile(
    "amb|chamber|room|air|env|oven|station|cool|inlet|outlet|bath|climat|board|cpu|sink|umgebung|"
    "set|target|limit|max|(?<!ter)min|rise|delta|diff|rate|grad|^d|dt$|stat|flag|alarm|index|"
    "s[pv]$|^sp(?!o)|soll"
)
_NO_READING = re.compile("setp|^set|set$|target|limit|rise|delta|diff|rate|grad|^dt|dt$|soll")
_BY_UNIT_ALONE = 10  # the rank of a column with the right unit and an unknown name
_NOT_MEASURED = re.compile("set|limit|control|range|max|min|end|aux|ocv|opencircuit|ref|interval")
_ONE_ELECTRODE = 11  # the rank of such a column, if it is the potential of one electrode
# Among a title's words, in lower case.
_SIDES = (
    re.compile(r"anod|negativ|\b[euv]?(an|neg)\b|\b(n|ne)\b"),
    re.compile(r"[ck]athod|positiv|\b[euv]?(cat|cath|pos)\b|\b(p|pe|ca)\b"),
)
_AGAINST_REFERENCE = re.compile(r"ele[ck]trode|\b(vs|versus) ?li|\b[euv]?(we|ce)\b")
_NO_POTENTIAL = re.compile(
    r"over ?(potential|voltage)|open|ohmic|drop|loss|diffusion|reaction|collector|surface|particle|"
    r"averaged|solid|electrolyte|\b(oc[pv]|set|limit|max|min|eta)"
)
# What a garbled or missing unit of temperature looks like.
_DEGREES = re.compile(r"[^a-z/%]*[cf]?|t\d")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_BRACKETED = re.compile(r"(.*?)[\[(]([^\[\]()]*)[\])]\W*")
_SEPARATED = re.compile(r"(.*?)(?:/|,| in )(.*)")
_SUFFIXED = re.compile(r"(.*)[\s_.-](\S+?)")

# Names that only one maker's exports hold together.
_MAKERS = {
    "Arbin": "testtime steptime stepindex cycleindex chargecapacity",
    "Maccor": "rec es",
    "BioLogic": "nschanges",
    "Neware": "datapoint steptype",
    "Basytec": "dataset command",
    "Novonix": "runtime stepposition",
    "Digatron": "progtime status",
    "Gamry": "pt vf im",
    "Battery Data Format": "testtime cyclecount",
}


class Column(NamedTuple):
    """`unit` is as the header spells it, in normal form, and may be unknown or empty."""

    position: int
    title: str
    name: str
    unit: str


def parse_header(cells: list[str]) -> list[Column]:
    return [Column(index, cell.strip(), *_name_and_unit(cell)) for index, cell in enumerate(cells)]


def maker(header: list[Column]) -> str | None:
    names = {column.name for column in header}
    return next((key for key, marks in _MAKERS.items() if names >= set(marks.split())), None)


def candidates(header: list[Column], named: Mapping[str, str]) -> dict[str, list[Column]]:
    """The equally good columns for each role that has any. `named` are the user's choices."""
    found = {role: chosen(header, choice) for role, choice in named.items()}
    for role in _NAMES:
        if role not in found:
            taken = {column.position for columns in found.values() for column in columns}
            free = [column for column in header if column.name and column.position not in taken]
            fitting = ranked(free, role)
            found[role] = [one for one in fitting if _rank(one, role) == _rank(fitting[0], role)]
    return {role: columns for role, columns in found.items() if columns}


def ranked(header: list[Column], role: str) -> list[Column]:
    """The columns that may play the role, best first."""
    ranks = {column: rank for column in header if (rank := _rank(column, role)) is not None}
    return sorted(ranks, key=ranks.__getitem__)


def coulombs_in(column: Column) -> float | None:
    """The size of a charge counter's unit. Without one, it is taken to be A.h."""
    unit = re.sub(r"\W", "", column.unit)
    if not unit:
        unit = "mah" if re.search("^mamp|mah$", column.name) else "ah"
    return {"ah": 3600.0, "mah": 3.6, "μah": 3.6e-3, "uah": 3.6e-3, "c": 1.0, "as": 1.0}.get(unit)


def is_sure_temperature(column: Column) -> bool:
    """Whether it has one of the names that release 0.1.0 took for the cell's temperature."""
    sure = _PATTERNS["temperature"][:_SURE_TEMPERATURES]
    return any(pattern.fullmatch(column.name) for pattern in sure)


def sensor_columns(header: list[Column]) -> list[Column]:
    """All that may hold a measured temperature, of the cell or of anything around it."""

    def is_sensor(column: Column) -> bool:
        if _rank(column, "temperature") is not None:
            return True
        # "C" may also be a C-rate or coulombs.
        is_other = any(_rank(column, role) is not None for role in ("current", "c_rate", "counter"))
        if unit := UNITS.get(column.unit):
            is_degrees = unit.quantity == "temperature"
        else:
            is_degrees = bool(re.search(_HEAT, column.name) and _DEGREES.fullmatch(column.unit))
        return is_degrees and not (is_other or _NO_READING.search(column.name))

    return [*filter(is_sensor, header)]


def is_one_electrode(column: Column) -> bool:
    """Whether it holds one electrode's potential against a reference, and not a cell's voltage."""
    unit = UNITS.get(column.unit)
    if not unit or unit.quantity != "voltage":
        return False
    if any(pattern.fullmatch(column.name) for pattern in _PATTERNS["voltage"]):
        return False
    sides = sum(_sides(column))
    return sides == 1 or (sides == 0 and bool(_AGAINST_REFERENCE.search(_words(column))))


def potential_columns(header: list[Column], role: str) -> list[Column]:
    """Those that may hold one of `POTENTIALS`. Working less counter electrode is the voltage."""
    side, names = POTENTIALS.index(role), {column.name for column in header}
    if names >= {"ewe", "ece"}:
        return [one for one in header if one.name == ("ece", "ewe")[side] and "|" not in one.title]
    return [
        column
        for column in header
        if is_one_electrode(column) and _sides(column)[side]
        if not _NO_POTENTIAL.search(_words(column))
    ]


def _words(column: Column) -> str:
    return " ".join(_WORD.findall(column.title[:200])).lower()


def _sides(column: Column) -> list[bool]:
    return [bool(side.search(_words(column))) for side in _SIDES]


def chosen(header: list[Column], choice: str) -> list[Column]:
    name, unit = _name_and_unit(choice)
    return (
        [column for column in header if column.title == choice.strip()]
        or [column for column in header if str(column.position + 1) == choice.strip()]
        or [column for column in header if name == column.name != "" and unit in ("", column.unit)]
    )


def _is_other_heat(column: Column) -> bool:
    """The surroundings, a difference, a setting, or not a temperature at all."""
    is_degrees = column.unit in UNITS or _DEGREES.fullmatch(column.unit)
    return not is_degrees or bool(_NOT_THE_CELL.search(column.name))


def _rank(column: Column, role: str) -> int | None:
    unit = UNITS.get(column.unit)
    # A current in "C" is found here, and later taken for a C-rate.
    if unit and role in ("time", "voltage", "temperature") and unit.quantity != role:
        return None
    if unit and unit.quantity == "time" and role in ("cycle", "step"):  # Maccor's "Step (Sec)"
        return None
    if role == "temperature" and not is_sure_temperature(column) and _is_other_heat(column):
        return None
    if role == "clock" and column.name == "step" and not unit:
        return None
    if role == "counter" and coulombs_in(column) is None:
        return None
    if role == "c_rate" and column.name == "rate" and column.unit not in C_RATE_UNITS:
        return None
    if role == "time" and column.name == "T" and not unit:  # beside any clock, a temperature
        return _BY_UNIT_ALONE + 1
    for rank, pattern in enumerate(_PATTERNS[role]):
        if pattern.fullmatch(column.name):
            return rank
    if role == "time" and column.name == "test" and unit:  # Maccor's "Test (Sec)"
        return 0
    is_vague = column.unit in ("c", "f", "k", "of")  # also coulombs, farads and so on
    if unit and unit.quantity == role and not (is_vague or _NOT_MEASURED.search(column.name)):
        return _ONE_ELECTRODE if is_one_electrode(column) else _BY_UNIT_ALONE
    return None


@lru_cache(maxsize=4096)
def _name_and_unit(title: str) -> tuple[str, str]:
    text = " ".join(unicodedata.normalize("NFKC", title[:200]).split())
    name, unit = text, ""
    parts = _BRACKETED.fullmatch(text) or _SEPARATED.fullmatch(text)
    if not parts and (suffixed := _SUFFIXED.fullmatch(text)):
        # "mw" is found here, to be refused as either of two units.
        parts = suffixed if normal_unit(suffixed[2]) in (*UNITS, "mw") else None
    if parts:
        name, unit = parts[1], normal_unit(parts[2])
    elif len(text) > 2 and normal_unit(text) in UNITS:  # "mAmps", "Volts", "Seconds"
        unit = normal_unit(text)
    name = re.sub(r"[\W_]", "", name)
    return (name if name == "T" else name.casefold()), unit  # beside t, T is a temperature
