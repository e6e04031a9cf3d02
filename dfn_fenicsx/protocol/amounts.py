"""The numbers in a sentence, with their units."""

import math
import re

from dfn_fenicsx.errors import InputError

NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
TEMPERATURE = rf"{NUMBER} ?(?:k|(?:[°ºo]|deg(?:rees?)?) ?c|℃)"
#: The range of a step's temperatures, in kelvin.
COLDEST, HOTTEST = 150.0, 500.0

_AMOUNT = re.compile(rf"({NUMBER}) ?([^\W\d]+)", re.IGNORECASE)
_C_FRACTION = re.compile(rf"({NUMBER})? ?c ?/ ?({NUMBER})", re.IGNORECASE)
_CHARGE = re.compile(rf"({NUMBER}) ?([kmuµμ]?)a[.·* ]?h", re.IGNORECASE)
_SOC = re.compile(rf"({NUMBER}) ?(%?) ?(?:soc|state of charge)", re.IGNORECASE)
_MARGIN = re.compile(r"(.+?) (?:of )?plating[ _]margin", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_SYMBOLS = {"a": "current", "w": "power", "v": "voltage", "c": "c_rate"}
_SYMBOLS |= dict.fromkeys(("ohm", "ohms", "ω"), "resistance")
_ELECTRIC_UNITS = {
    prefix + symbol: (quantity, factor)
    for symbol, quantity in _SYMBOLS.items()
    for prefix, factor in _PREFIXES.items()
}
# No cell takes megaamperes or megavolts, so "MA" and "MV" are "mA" and "mV" in capitals.
_MEGA = re.compile("M(?i:w|ohms?|ω)")
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("ms millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("m min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86400.0),
        ("week weeks", 604800.0),
    )
    for name in names.split()
}


def amount(text: str, capacity: float) -> tuple[str, float]:
    """The quantity and the signed value of '2.5 A', 'C/20', '45 degC', '80% SOC' and their like.

    A "c_rate" is in amperes, of which 1C is `capacity`. Charge is in A.h, and a state of charge is
    a fraction.
    """
    if re.fullmatch(TEMPERATURE, text, re.IGNORECASE):
        return "temperature", kelvin(text)
    if found := _SOC.fullmatch(text):
        soc = float(found[1]) / (100 if found[2] else 1)
        if not 0 <= soc <= 1:
            raise InputError(f"a state of charge must be from 0% to 100%, not {text!r}")
        return "state of charge", soc
    if found := _MARGIN.fullmatch(text):
        quantity, value = _electric(found[1], capacity)
        if quantity != "voltage" or not abs(value) < 1:
            raise InputError(f"a plating margin is some millivolts, not {found[1]!r}")
        return "plating margin", value
    if found := _CHARGE.fullmatch(text):
        known = "charge", float(found[1]) * _PREFIXES[found[2].lower()]
    else:
        known = _electric(text, capacity)
    if not math.isfinite(known[1]):
        raise InputError(f"{text!r} is not finite")
    return known


def kelvin(text: str) -> float:
    """Of a `TEMPERATURE`."""
    value = float(re.findall(NUMBER, text, re.IGNORECASE)[0]) + 273.15 * (text[-1].lower() != "k")
    if not COLDEST <= value <= HOTTEST:
        raise InputError(f"a temperature must be from 150 to 500 K, not {value:g} K")
    return value


def seconds(text: str) -> float:
    found = _AMOUNT.fullmatch(text)
    if not found or found[2].lower() not in _SECONDS:
        raise InputError(f"{text!r} is not a number of seconds, minutes, hours or days")
    value = float(found[1]) * _SECONDS[found[2].lower()]
    if not 0 < value < math.inf:
        raise InputError(f"the time {text!r} must be positive and finite")
    return value


def _electric(text: str, capacity: float) -> tuple[str, float]:
    if fraction := _C_FRACTION.fullmatch(text):
        divisor = float(fraction[2])
        return "c_rate", capacity * float(fraction[1] or 1) / divisor if divisor else math.inf
    if not ((found := _AMOUNT.fullmatch(text)) and found[2].lower() in _ELECTRIC_UNITS):
        raise InputError(
            f"{text!r} is not a C-rate, nor a number with a unit of A, W, Ohm or V. An end may "
            "also be in A.h, % SOC, degC, K or mV plating margin"
        )
    quantity, factor = _ELECTRIC_UNITS[found[2].lower()]
    factor *= capacity if quantity == "c_rate" else 1
    return quantity, float(found[1]) * (1e6 if _MEGA.fullmatch(found[2]) else factor)
