"""What the titles above a table of check-ups mean: each one's role and unit."""

import re
import unicodedata
from typing import NamedTuple

from dfn_fenicsx.measurements.units import UNITS, normal_unit

AGES = ("cycles", "days")
#: For each role, its units with their sizes. None stands for a share of the first value.
SHARES = {"%": 0.01, "pct": 0.01, "percent": 0.01, "fraction": 1.0, "frac": 1.0}
CHARGES = {"ah": 1.0, "mah": 1e-3}
OHMS = {
    prefix + name: size
    for prefix, size in (("", 1.0), ("m", 1e-3), ("milli", 1e-3), ("μ", 1e-6), ("u", 1e-6))
    for name in ("ohm", "ohms", "ω")
}
DAYS = {x: one.scale / 86400 for x, one in UNITS.items() if one.quantity == "time"}
DAYS |= {
    "week": 7.0,
    "weeks": 7.0,
    "month": 30.44,
    "months": 30.44,
    "year": 365.25,
    "years": 365.25,
}
DEGREES = {x: one for x, one in UNITS.items() if one.quantity == "temperature"} | {
    "degc": UNITS["c"]
}

_LOST = "loss|losses|lost|fade|fading"
_ANY = "of|the|at|in|cell|measured|rpt|check|up|checkup|ag(?:e|e?ing)|elapsed|mean|av|avg|average"
# A total capacity is a throughput.
_LEFT = r"remaining|retained|recovered|relative|rel|normali[sz]ed|retention|rate|\d+"
_SIDES = {"negative": "negative|neg|ne|anode|an|n", "positive": "positive|pos|pe|cathode|ca|cat|p"}
# For each role and in order of preference: the words that a title needs, and those it may have.
_WORDS: dict[str, list[tuple[list[str], str]]] = {
    "cycles": [(["cycles?|zyklus|zyklen"], "number|num|no|nr|n|index|count|id|completed|total")],
    "days": [
        (
            ["time|duration|age|days?|weeks?|months?|hours?"],
            "storage|calendar|test|degradation|total",
        )
    ],
    "capacity": [
        (["capacity|cap|kapazität"], _LEFT),
        (["capacity|cap|q", "discharge|dis|dch|dchg"], _LEFT),
        (["soh"], "capacity|q|c"),
        (["state", "health"], ""),
        (["capacity|cap", _LOST], "relative|rel|discharge"),
    ],
    "resistance": [
        (["resistance|dcir|dcr|ir|r0"], "dc|internal|pulse|discharge|relative|rel|normali[sz]ed"),
        (["resistance|dcir|dcr", "increase|growth|rise"], "dc|internal|relative|rel"),
    ],
    "lithium_loss": [(["lli"], "total|tot"), (["lithium|li", _LOST], "inventory|cyclable")],
    **{
        f"{side}_material_loss": [
            (["lam", words], "electrode|total|tot"),
            ([f"lam(?:{words})"], ""),
            (["material", _LOST, words], "active|electrode"),
        ]
        for side, words in _SIDES.items()
    },
    "temperature": [
        (["temp|temperature|temperatur"], "set|storage|surface"),
        (["temp|temperature", "ambient|chamber"], "set"),
    ],
}
ROLES = tuple(_WORDS)
_UNITS = {*SHARES, *CHARGES, *OHMS, *DAYS, *DEGREES}
_BRACKETED = re.compile(r"[\[(]([^\[\]()]*)[\])]")
# A rate, a pulse's length, a state of charge or a temperature at which something was measured.
_CONDITION = re.compile(r"\bc ?/ ?\d+|(?<![a-z\d.])\d[\d.]* ?(?:°? ?c|degc|m?s|% ?soc)\b")
_CHANGE = re.compile(rf"{_LOST}|increase|growth|rise")


class Title(NamedTuple):
    position: int
    text: str
    words: list[str]
    #: Without case or punctuation. It may be unknown or empty.
    unit: str

    @property
    def is_change(self) -> bool:
        """Whether it holds how far the capacity has fallen, or the resistance has risen."""
        return any(map(_CHANGE.fullmatch, self.words))


def as_title(position: int, cell: str) -> Title:
    text = re.sub(r"^(?:#+|//|%|')\s*(?=.)", "", cell[:200].strip())
    plain = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    plain = _CONDITION.sub(" ", plain.casefold().replace("_", " "))
    units = [unit_in(one) for one in _BRACKETED.findall(plain)]
    # Brackets that hold no unit may hold a part of the name, as in "LAM (negative)".
    unit = next((one for one in reversed(units) if one in _UNITS), "")
    if (
        not unit
        and units
        and not re.fullmatch("|".join(["", *_SIDES.values(), "lli", "soh"]), units[-1])
    ):
        unit = units[-1]
    plain = _BRACKETED.sub(lambda one: " " if unit_in(one[1]) == unit else f" {one[1]} ", plain)
    words = re.findall(r"[^\W_]+|%", re.sub(r"\b(m?a)[. ·]h\b", r"\1h", plain))
    if not unit and words and words[-1] in _UNITS:
        unit = words.pop() if len(words) > 1 and words[-2] not in ("of", "storage") else words[-1]
    if not unit and words and words[0] in DAYS and len(words[0]) > 2:
        unit = words[0]
    return Title(position, text, words, unit)


def unit_in(text: str) -> str:
    unit = re.sub(r"[.·*]", "", normal_unit(text).casefold())
    return "" if unit in ("-", "1", "#") else unit


def titles_by_role(titles: list[Title]) -> dict[str, list[Title]]:
    """The equally good columns for each role that has any."""
    found: dict[str, list[Title]] = {}
    for role, ranks in _WORDS.items():
        for needed, allowed in ranks:
            if fitting := [one for one in titles if _fits(one, role, needed, allowed)]:
                found[role] = fitting
                break
    return found


def _fits(title: Title, role: str, needed: list[str], allowed: str) -> bool:
    words = [*title.words, *[title.unit] * (role == "days" and title.unit in ("day", "days"))]
    if role == "temperature" and {"rpt", "check", "checkup"} & {*words}:
        return False  # That of the check-ups is not the one at which the cell aged.
    known = re.compile("|".join([*needed, allowed, _ANY]))
    has_all = all(any(re.fullmatch(one, word) for word in words) for one in needed)
    return has_all and all(map(known.fullmatch, words))
