"""Units, as headers spell them."""

import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """The SI value is `scale * value + offset`."""

    quantity: str
    symbol: str
    scale: float
    offset: float = 0.0


def normal_unit(text: str) -> str:
    """Without case, but for the one unit whose size depends on it."""
    unit = unicodedata.normalize("NFKC", text)
    if (bare := unit.strip("[]() \t\n")) in ("mW", "MW"):
        return bare
    return "".join(unit.casefold().split()).strip("[]()")


_SPELLINGS = {
    Unit("time", "ms", 1e-3): "msec millisecond milliseconds",
    Unit("time", "s", 1.0): "sec secs second seconds ss.xxx",
    Unit("time", "min", 60.0): "mins minute minutes",
    Unit("time", "h", 3600.0): "hr hrs hour hours",
    Unit("time", "d", 86400.0): "day days",
    Unit("current", "nA", 1e-9): "",
    Unit("current", "µA", 1e-6): "ua microamps microampere microamperes",
    Unit("current", "mA", 1e-3): "mamp mamps milliamp milliamps milliampere milliamperes",
    Unit("current", "A", 1.0): "amp amps ampere amperes",
    Unit("current", "kA", 1e3): "",
    Unit("voltage", "µV", 1e-6): "uv",
    Unit("voltage", "mV", 1e-3): "mvolts millivolt millivolts",
    Unit("voltage", "V", 1.0): "volt volts",
    Unit("power", "µW", 1e-6): "uw",
    Unit("power", "mW", 1e-3): "milliwatt milliwatts",
    Unit("power", "W", 1.0): "watt watts",
    Unit("power", "kW", 1e3): "kilowatt kilowatts",
    Unit("power", "MW", 1e6): "megawatt megawatts",
    Unit("temperature", "K", 1.0): "kelvin",
    Unit("temperature", "degC", 1.0, 273.15): "c °c oc celsius",
    Unit("temperature", "degF", 5 / 9, 273.15 - 32 * 5 / 9): "f °f of fahrenheit degreef degreesf",
}
UNITS = {
    normal_unit(spelling): unit
    for unit, spellings in _SPELLINGS.items()
    for spelling in (unit.symbol, *spellings.split())
}
