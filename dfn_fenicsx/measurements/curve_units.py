"""The units in which material functions and cooling in time are tabulated."""

import re
import unicodedata

from dfn_fenicsx.measurements.grid import Row
from dfn_fenicsx.measurements.measurement import Floats
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.units import UNITS

# How many of each make the SI unit. Spelt without case, punctuation or the 1 of a power of -1.
_PURE = {1.0: "1 none dimensionless fraction", 100.0: "% pct percent"}
_SPELLINGS = {
    "x": [_PURE, {1.0: "molm3 mmoll mm k", 1e-3: "moll moldm3 kmolm3 m", 1e-6: "molcm3"}],
    "y": [
        _PURE,
        {1.0: "v volt volts vk vdegc", 1e3: "mv millivolt millivolts mvk mvdegc"},
        {1e6: "μv uv μvk uvk"},
        {1.0: "m2s", 1e4: "cm2s", 1e6: "mm2s", 1e12: "μm2s um2s"},
        {1.0: "sm", 0.01: "scm", 10.0: "mscm", 1e3: "msm", 1e4: "μscm uscm"},
    ],
}
_PER_SI = {
    axis: {key: size for group in groups for size, keys in group.items() for key in keys.split()}
    for axis, groups in _SPELLINGS.items()
}
_KNOWN = _PER_SI["x"] | _PER_SI["y"]
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_REFERENCE = re.compile(r"[\s_(]*(?<![a-z])(vs|versus)(?![a-z])[^\[\]()]*", re.IGNORECASE)
_AMOUNT = re.compile(
    r"(?:^|(?<=\s))[\d.]+ ?(%|[^\W\d]\S*)"
)  # as in a comment on "5% silicon" or "5 mV steps"
_SCALED = re.compile(
    r"(?<![\w.])(?<!\d )([mμµu]V|cm\^?[2²]|m?S[/ .]cm|mol[/ .](L|dm)|percent|(?<=.)%)(?![a-z])",
    re.I,
)


def is_unit(text: str) -> bool:
    """A dash counts, as the unit of a pure number."""
    key = "".join(_words(text))
    return (key in _KNOWN and not text[0].isdigit()) or text.strip("[]() ") == "-"


def in_si_units(values: Floats, axis: str, title: str, typed: set[str], report: Report) -> Floats:
    """`typed` are the units that stand beside the numbers."""
    keys = {"".join(_words(unit)) for unit in typed} | {_unit_in(title, report)}
    keys -= {""}
    if len(keys) > 1:
        raise report.error(f"the column of {axis} mixes the units {' and '.join(sorted(keys))}")
    if not keys:
        return values
    key, column = keys.pop(), quote(title or " ".join(typed))
    if key == "m" and "M" not in " ".join([title, *typed]):
        raise report.error(f"{column} may be in metres or molar. Write mol/L")
    if key in _PER_SI[axis]:
        return values / _PER_SI[axis][key]
    if key in _KNOWN:
        raise report.error(
            f"{column} cannot be {axis}. A table has x first, a stoichiometry or a concentration, "
            "and then the function's value"
        )
    raise report.error(
        f"the unit of {column} is not known. Give {axis} in SI units, and put only that unit in "
        "brackets"
    )


def is_time(title: str) -> bool:
    """Whether x is a time. One letter, as in c_s or T, does not make it so."""
    *name, key = _words(title) or [""]
    has_unit = key in UNITS and UNITS[key].quantity == "time"
    is_sure = len(key) > 1 or name == ["t"] or bool(_BRACKETS.search(title))
    return "time" in (*name, key) or (has_unit and is_sure)


def in_time(values: Floats, axis: str, title: str, typed: set[str], report: Report) -> Floats:
    """In SI units, for a table whose x is a time, and whose y is a temperature or a coefficient."""
    words, wanted = _words(title), "time" if axis == "x" else "temperature"
    # Alone, a letter is a name.
    unit = UNITS.get(words[-1]) if words and (words[1:] or words[0][1:] or "[" in title) else None
    power = re.search(r"(?:^| )([km]?)w ?m ?2 ?(k|degc)$", " ".join(words))
    if power and axis == "y" and not typed:
        return values * {"k": 1e3, "m": 1e-3, "": 1.0}[power[1]]
    is_plain = not (typed or re.search(r"/|-1|⁻|(?<![a-z])[km]?w(?![a-z])", title, re.IGNORECASE))
    if is_plain and unit and unit.quantity == wanted:
        return unit.scale * values + unit.offset
    if not is_plain or _BRACKETS.search(title):
        known = "s, min or h" if axis == "x" else "W/(m2 K), K or degC"
        raise report.error(
            f"the unit of {quote(title)} is not known. Give {axis} in {known}, in the header"
        )
    return values


def refuse_stray_unit(rows: list[Row], titles: list[str], report: Report) -> None:
    """Text above the numbers may state a unit that no column has been given."""
    for line, cells in rows:
        for unit in _SCALED.finditer(" ".join(cells).strip()):
            if unit[0].casefold() not in " ".join(titles).casefold():
                raise report.error(
                    f"it is not clear which column is in {quote(unit[0])}. Put a header right "
                    "above the numbers, with their separator, like 'x [-],U [mV]'",
                    line,
                )


def _words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", _REFERENCE.sub("", text[:200])).casefold()
    text = re.sub(r"(?<=[a-z])\^?\{?[-−]1|(?<![a-z])per(?![a-z])", " ", text.replace("°", "deg"))
    return re.findall(r"[^\W_]+|%", text)


def _unit_in(title: str, report: Report) -> str:
    if bracketed := ["".join(_words(text)) for text in _BRACKETS.findall(title)]:
        known = [key for key in bracketed if key in _KNOWN]
        if known or bracketed[-1] not in ("x", "y", "sto", "c", "ce", ""):  # U(x) has no unit
            return (known or bracketed)[-1]
    words = _words(_AMOUNT.sub("", title))
    for start in range(len(words)):
        key = "".join(words[start:])
        # Alone, a letter is more likely a name, and so is the end of x_1 or c_m.
        if key in _KNOWN and (len(key) > 1 or key == "%" or (start and key == "v")):
            return key
    if re.search(r"/ ?m$|[/,] ?mol", title, re.IGNORECASE) and words[-1] == "m":
        return "m"
    if re.search(r"(?<![a-z])[mμu]?ah", " ".join(words)) or _SCALED.search(" ".join(words)):
        return " ".join(words)
    if "/" in title and not re.search("max|d ?t$", " ".join(words)):
        report.warn(f"{quote(title)} has no known unit, and is taken to be in SI units.")
    return ""
