"""What the titles above an impedance spectrum mean: each one's role, sign and unit."""

import math
import re
import unicodedata
from typing import NamedTuple

from dfn_fenicsx.measurements.units import UNITS, Unit, normal_unit

RECTANGULAR, POLAR = ("frequency", "real", "imaginary"), ("frequency", "modulus", "phase")
QUANTITIES = dict.fromkeys(("real", "imaginary", "modulus"), "impedance")

_Z = r"(?:z|impedance)"
# Without spaces and underscores, and in order of preference. With a reference electrode,
# BioLogic's Z is the working electrode's, and Zwe-ce the cell's.
_NAMES = {
    "frequency": (r"(?:act)?freq(?:uency|uenz|\.)?|fréquence|f", r"angularfreq(?:uency)?|omega|ω"),
    "real": (
        r"re\(zwe-ce\)",
        rf"re(?:al)?(?:part)?(?:of)?(?:[({{]{_Z}[)}}]|{_Z})?|{_Z}[.,]?re(?:al)?(?:part|1)?|zr|z'",
    ),
    "imaginary": (
        r"im\(zwe-ce\)",
        rf"im(?:ag(?:inary)?|g)?(?:part)?(?:of)?(?:[({{]{_Z}[)}}]|{_Z})?|zi|z''"
        rf"|{_Z}[.,]?im(?:ag(?:inary)?|g)?(?:part|1)?",
    ),
    "modulus": (
        r"\|zwe-ce\|",
        rf"\|z\||{_Z}?(?:mod(?:ulus)?|mag(?:nitude)?|abs)(?:\(z\)|z)?|{_Z}",
    ),
    "phase": (
        r"phase\(zwe-ce\)",
        rf"{_Z}?(?:phase(?:angle|shift)?|phz|angle|arg)(?:\(z\)|ofz|z)?|phi|theta|[φϕθ]",
    ),
    "soc": ("soc|stateofcharge",),
    "voltage": (
        "ocv|(?:opencircuit|rest)voltage|<?ewe-ece>?|<?ecell>?",
        "(?:cell|dc)?(?:voltage|potential)|vdc|edc|<ewe>|<e>|ewe",
    ),
    "counter_electrode": ("<?ece>?",),
    "temperature": (r"(?:cell)?temp(?:erature|eratur|\.)?",),
    "label": ("(?:cycle|spectrum|sweep|scan)(?:number|index|no)?|zcycle",),
}
_MINUS = r"-|\(-\)|minus|neg(?:ative)?"
_BARE_UNIT = r"[mkuμ]?(?:ohms?|ω|hz|v)|deg(?:rees?|c)?|°c?|rad(?:/s)?|%|pct|percent|k|c"
_PATTERNS = {
    role: [
        re.compile(rf"({_MINUS})?(?:{names})(?:([\[(/,].*)|(?:in)?({_BARE_UNIT}))?", re.IGNORECASE)
        for names in ranks
    ]
    for role, ranks in _NAMES.items()
}
_TRAILING_UNIT = re.compile(r".*?(?:[\[(]([^\[\]()]*)[\])]|/([^/]*))")
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "′": "'", "’": "'", '"': "''", "”": "''"})

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "m": 1e-3, "M": 1e6, "μ": 1e-6, "u": 1e-6}
_WITH_PREFIX = re.compile(r"([kKmMμu]?)(?:([Oo]hms?|OHMS?|Ω)|(Hz|hz|HZ))")
_OTHERS = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "o"), Unit("phase", "deg", math.pi / 180)),
    **dict.fromkeys(("rad", "radian", "radians"), Unit("phase", "rad", 1.0)),
    "rad/s": Unit("frequency", "rad/s", 1 / (2 * math.pi)),
    **dict.fromkeys(("%", "pct", "percent"), Unit("soc", "%", 0.01)),
}
# ZPlot's letters for its axes, and the signs for no unit.
_NO_UNIT = ("", "-", "a", "b", "#", "1")


class Title(NamedTuple):
    position: int
    text: str
    #: -1 if the column holds its quantity's negative.
    sign: int
    #: As it is spelt, in its own letter case. It may be unknown or empty.
    unit: str
    rank: int = 0


def titles_by_role(cells: list[str]) -> dict[str, list[Title]]:
    """The equally good columns for each role that has any."""
    found = {}
    for role in _NAMES:
        fitting = [one for at, cell in enumerate(cells) if (one := as_title(at, cell, role))]
        if fitting:
            best = min(one.rank for one in fitting)
            found[role] = [one for one in fitting if one.rank == best]
    return found


def as_title(position: int, cell: str, role: str) -> Title | None:
    text = _squeezed(cell)
    for rank, pattern in enumerate(_PATTERNS[role]):
        if parts := pattern.fullmatch(text):
            unit = bare_unit(parts[2] or parts[3] or "")
            if role == "frequency" and rank and not unit:
                unit = "rad/s"
            # So Re(Y)/Ohm-1, which is Re in the unit "Y)/Ohm-1", gives way to any Re(Z).
            rank += 10 * bool(unit and unit_of(unit, role) is None)
            return Title(position, cell.strip(), -1 if parts[1] else 1, unit, rank)
    return None


def named_title(position: int, cell: str, role: str) -> Title:
    """Of a column that the user chose, whatever its name."""
    text = _squeezed(cell)
    if (known := as_title(position, cell, role)) and known.rank < 10:
        return known
    parts = _TRAILING_UNIT.fullmatch(text)
    unit = bare_unit(parts[1] or parts[2] or "") if parts else ""
    return Title(position, cell.strip(), -1 if text.startswith("-") else 1, unit)


def bare_unit(text: str) -> str:
    unit = _squeezed(text).lstrip("/,").strip("[]()")
    return "" if unit in _NO_UNIT else unit


def unit_of(spelt: str, role: str | None = None) -> Unit | None:
    """None if it is unknown, not of this role, or may be milli or mega."""
    spelt = unicodedata.normalize("NFKC", spelt)
    unit = _OTHERS.get(spelt.casefold()) or UNITS.get(normal_unit(spelt))
    if parts := _WITH_PREFIX.fullmatch(spelt):
        prefix, ohms, hertz = parts.groups()
        # No cell has megaohms, so whoever wrote them meant milliohms, or something else.
        if (prefix == "M" and ohms) or (prefix in ("m", "M") and hertz in ("hz", "HZ")):
            return None
        quantity, symbol = ("impedance", "Ohm") if ohms else ("frequency", "Hz")
        unit = Unit(quantity, prefix.replace("K", "k") + symbol, _PREFIXES[prefix])
    quantity = "voltage" if role == "counter_electrode" else QUANTITIES.get(role or "", role or "")
    return unit if unit and quantity in ("", unit.quantity) else None


def _squeezed(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell[:200]).strip()
    text = re.sub(r"^(?:#+|%|//|')\s*(?=.)", "", text).translate(_LOOKALIKES)
    return re.sub(r"[\s_]", "", text)
