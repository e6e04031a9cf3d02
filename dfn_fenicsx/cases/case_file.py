"""One command as a TOML table, whose keys mirror the flags."""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dfn_fenicsx.cases.options import (
    AGEING_STEPS,
    COMMANDS,
    FOR_EACH_FILE,
    READING,
    READING_CHECKUPS,
    READING_SPECTRA,
    Option,
)
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.toml_file import check_keys

# What stands between a list's members in the flag's own text, where it is not a comma.
_JOINERS = {"columns": "x", "window": ":", "band": ":", "fit": ":", "prior": ":"}
_FOR_FILES = ("per_file", "set_per_file")
_LISTS = (
    *_FOR_FILES,
    *("cycles", "steps", "units", "frequencies", "spectra", "held_out_spectra"),
    *("impedance_units", "impedance_columns", "rows"),
)
_READING = READING + READING_SPECTRA + READING_CHECKUPS


def as_arguments(case: Mapping[str, Any], base: Path) -> Namespace:
    """As if they had been typed in the folder `base`."""
    table = dict(case)
    if "command" not in table:
        raise InputError(f"the key `command` is missing: it is one of {', '.join(COMMANDS)}")
    command = one_of("command", str(table.pop("command")).strip().lower(), COMMANDS)
    options = COMMANDS[command].options

    # In a simulation, `steps` is the protocol. The file's steps to keep go under [measurement].
    keys = {key: key for key in options} | ({"steps": "protocol"} if "protocol" in options else {})
    keys.pop("protocol", None)
    reading = table.pop("measurement", {})
    needed = [k for k, own in keys.items() if options[own].required or options[own].name[0] != "-"]
    check_keys(table, keys, needed)
    entries = {keys[key]: (key, value) for key, value in table.items()}
    with naming("[measurement]"):
        if not isinstance(reading, dict):
            raise InputError("it is a table of options for reading, like sign and units")
        check_keys(reading, [one.key for one in _READING if one.key in options], ())
        if twice := entries.keys() & reading.keys():
            raise InputError(f"the key `{min(twice)}` is also given outside it")
    entries |= {key: (f"measurement.{key}", value) for key, value in reading.items()}

    parsed = {key: option.read() for key, option in options.items()}
    for key, (name, value) in entries.items():
        if key == "geometry" and isinstance(value, dict):
            parsed[key] = value or "pouch"
            continue
        if key in ("data", "held_out") and isinstance(value, list) and value:
            parsed[key] = [_data_file(options[key], n, one) for n, one in enumerate(value, 1)]
            continue
        with naming(name):
            texts = _texts(options[key], value)
            if name in needed and not texts:
                raise InputError("it is empty")
        parsed[key] = options[key].read(texts, name)
    return Namespace(command=command, base=base, **parsed)


def _data_file(option: Option, number: int, entry: Any) -> str | dict[str, Any]:
    """A file's name, or a table of it and of the options that are its own."""
    with naming(f"{option.key}, entry {number}"):
        if not isinstance(entry, dict):
            return str(option.parse(_scalar(entry)))
        own = {"file": option} | {
            one.key: one for one in (*FOR_EACH_FILE, *AGEING_STEPS, *_READING)
        }
        if option.key == "held_out":
            del own["weight"]
        check_keys(entry, own, ["file"])
        parsed = {}
        for key, value in entry.items():
            with naming(key):
                if own[key] in AGEING_STEPS:
                    parsed[key] = _texts(own[key], value)
                else:
                    parsed[key] = own[key].parse(_text(own[key], value))
        return parsed


def _texts(option: Option, value: Any) -> Any:
    """The value as it would be typed after the option's flag, once or several times."""
    if not option.metavar:
        if not isinstance(value, bool):
            raise InputError(f"it is true or false, not {value!r:.80}")
        return value
    if option.key in ("set", "fit", "prior", "sensor", *_FOR_FILES) and isinstance(value, dict):
        return [f"{name}={_text(option, member)}" for name, member in dotted(value)]
    if option.key == "probe" and isinstance(value, dict):
        return [f"{name}={_probe(name, one)}" for name, one in value.items()]
    if option.key == "fit_function" and isinstance(value, dict):
        return [*_functions(value)]
    if option.many and isinstance(value, list):
        return [_scalar(member) for member in value]
    return [_text(option, value)]


def _probe(name: str, given: Any) -> str:
    """From the flag's own text, or from a table of a `Probe`'s arguments."""
    if not isinstance(given, dict):
        return _scalar(given)
    with naming(name[:80]):
        check_keys(given, ("field", "surface", "kind", "point"), ["field"])
        kind = one_of("kind", given.get("kind", "mean"), ("mean", "highest", "least"))
        text = ":".join([*(_scalar(given[x]) for x in ("field", "surface") if x in given), kind])
        if (point := given.get("point")) is None:
            return text
        return f"{text}@{','.join(map(_scalar, point if isinstance(point, list) else [point]))}"


def _functions(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, member in table.items():
        if not isinstance(member, dict):
            raise InputError(f"`{key[:80]}` is a table of options, like {{ points = 32 }} or {{}}")
        if any(isinstance(inner, dict) for inner in member.values()):
            yield from _functions(member, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}:" + ",".join(f"{k}={_scalar(one)}" for k, one in member.items())


def _text(option: Option, value: Any) -> str:
    if isinstance(value, dict) and option in READING_CHECKUPS:
        return ",".join(f"{key}={_scalar(member)}" for key, member in value.items())
    if isinstance(value, list) and option.key in (*_JOINERS, *_LISTS):
        return _JOINERS.get(option.key, ",").join(map(_scalar, value))
    return _scalar(value)


def _scalar(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"it takes text or a number, not {value!r:.80}")
    return str(value)


def dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted `negative.bruggeman` as a table inside a table."""
    for key, member in table.items():
        if isinstance(member, dict):
            yield from dotted(member, f"{prefix}{key}.")
        else:
            yield prefix + key, member
