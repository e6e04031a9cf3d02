"""Reads and writes the sentence of a step that is no replay. PyBaMM's are among them."""

import math
import re
import warnings
from dataclasses import replace

from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.protocol.amounts import NUMBER, TEMPERATURE, amount, kelvin, seconds
from dfn_fenicsx.protocol.step import Step, StepControl

EXAMPLES = {
    "discharge": "'Discharge at 1C for 1 hour or until 3.0 V'",
    "charge": "'Charge at 2.5 A for 30 minutes or until 4.2 V'",
    "hold": "'Hold at 4.2 V until C/50'",
    "rest": "'Rest for 10 minutes'",
    "follow": "'Follow drive_cycle.csv'",
}
# As in PyBaMM, a hold or a rest lasts so long at most, if it has only ends that may never come.
_A_DAY = 86400.0
_MOST_WORDS = 50

_SENTENCE = re.compile(
    r"(?:rest(?:ing)?|(?P<verb>discharge|charge|hold) at (?P<level>.+?))"
    r"(?: for (?P<duration>.+?))?(?:,?(?: or)? until (?P<ends>.+?))?"
    r"(?: ?\((?P<period>[^()]+) period ?\))?\.?",
    re.IGNORECASE,
)
_AMBIENT = re.compile(rf",? at ({TEMPERATURE})(?!\w)", re.IGNORECASE)
_COMPARISON = re.compile(r"([a-z]\w*)? ?([<>]) ?(.+)", re.IGNORECASE)
_CONTROLS: dict[str, StepControl] = {
    "current": "current",
    "power": "power",
    "resistance": "resistance",
    "voltage": "voltage",
    "plating margin": "plating_margin",
}
_UNITS = {"current": "A", "power": "W", "resistance": "Ohm", "voltage": "V"}
_UNITS["plating_margin"] = "V plating margin"
#: The field of `Step` for each end, and how its value is written.
_ENDS = {
    "voltage": ("end_voltage", "V"),
    "current": ("end_current", "A"),
    "temperature": ("end_temperature", "K"),
    "charge": ("end_charge", "A.h"),
    "state of charge": ("end_soc", "SOC"),
}


def read_sentence(text: str, capacity: float) -> Step:
    """1C is `capacity` amperes."""
    words = text.split()
    try:
        if len(ambients := _AMBIENT.findall(plain := " ".join(words))) > 1:
            raise InputError("it has two ambient temperatures")
        parts = _SENTENCE.fullmatch(_AMBIENT.sub("", plain)) if len(words) < _MOST_WORDS else None
        if parts is None:
            raise InputError("not understood")
        step = _action(text, (parts["verb"] or "rest").lower(), parts["level"], capacity)
        if parts["period"]:
            seconds(parts["period"].strip())  # PyBaMM's spacing of rows, which changes no value.
        duration = seconds(parts["duration"]) if parts["duration"] else None
        step = replace(step, duration=duration, ambient=kelvin(ambients[0]) if ambients else None)
        ends = re.split(r"(?i),? or (?:until )?", parts["ends"]) if parts["ends"] else []
        return _with_ends(step, ends, capacity)
    except InputError as error:
        example = EXAMPLES.get(words[0].lower() if words else "") or ", ".join(EXAMPLES.values())
        raise InputError(f"{error}. Write it like {example}") from None


def written(step: Step) -> str:
    """A sentence that reads back as this step."""
    verb = ("Hold", "Discharge", "Charge")[step.direction]
    level = step.value if step.is_hold else abs(step.value)
    action = f"{verb} at {level:.10g} {_UNITS[step.control]}" if level or step.is_hold else "Rest"
    ends = [f"for {step.duration:.10g} s"] if step.duration else []
    own = ((getattr(step, field), unit) for field, unit in _ENDS.values())
    ends += [f"until {end:.10g} {unit}" for end, unit in own if end is not None]
    ends += [f"until {name} {'<>'[sign > 0]} {end:.10g}" for name, sign, end in step.end_outputs]
    ambient = f"at {step.ambient:.10g} K" if step.ambient else ""
    return " ".join(filter(None, (action, " or ".join(ends), ambient)))


def _action(text: str, verb: str, level: str, capacity: float) -> Step:
    if verb == "rest":
        return Step(text, "current", 0.0)
    quantity, value = amount(level, capacity)
    quantity = quantity.replace("c_rate", "current")
    if quantity not in _CONTROLS:
        raise InputError(f"a step can end on a {quantity}, but cannot be driven by one")
    if quantity == "resistance" and not value:
        raise InputError("a resistance of zero is a short circuit")
    step = Step(text, _CONTROLS[quantity], value)
    if step.is_hold:
        return step
    if not value:
        return Step(text, "current", 0.0)
    step = replace(step, value=-value if verb == "charge" else value)
    if verb == "hold" or value < 0:
        _warn(text, f"{'discharges' if step.value > 0 else 'charges'} the cell, as in PyBaMM")
    return step


def _with_ends(step: Step, texts: list[str], capacity: float) -> Step:
    is_rest, is_capped = not (step.direction or step.is_hold), False
    for text in texts:
        found = _COMPARISON.fullmatch(text)
        name, sign, rest = found.groups() if found else ("", "", text)
        if name:
            step = _with_output(step, name.lower(), sign, _bare_number(name, rest))
            continue
        quantity, value = amount(rest, capacity)
        if sign:
            step, is_capped = _with_comparison(step, sign, quantity, value), True
            continue
        quantity = quantity.replace("c_rate", "current")
        if reason := _why_never(step, quantity, value):
            _warn(step.text, f"does not end on {text}: {reason}")
            is_capped = True
        else:
            step = _with_end(step, quantity, value)
    if step.duration or step.end_current or step.end_temperature:
        return step
    if is_capped and (is_rest or step.control == "voltage"):
        return replace(step, duration=_A_DAY)
    if is_rest:
        raise InputError("a step without a current needs a duration")
    if step.control == "voltage" and not texts:
        raise InputError("a hold needs a duration, an end current or another end")
    return step


def _why_never(step: Step, quantity: str, value: float) -> str:
    """For the ends that PyBaMM takes, and then passes over."""
    if quantity == "voltage" and not (step.direction or step.control == "plating_margin"):
        return "it neither charges nor discharges. Say 'until > 4 V' or 'until < 4 V'"
    if quantity == "current" and value <= 0:
        return "the current's magnitude never falls below that. Say 'until > -1 A' for a signed one"
    return ""


def _with_end(step: Step, quantity: str, value: float) -> Step:
    if not (step.direction or step.is_hold) and quantity not in ("current", "temperature"):
        raise InputError(f"a step without a current cannot end on a {quantity}")
    if quantity == "plating margin":
        if step.control == "plating_margin":
            raise InputError("a held plating margin cannot end on a plating margin")
        return _with_output(step, "plating_margin", "<", value)
    if quantity not in _ENDS:
        raise InputError(f"a step cannot end on a {quantity}")
    if getattr(step, field := _ENDS[quantity][0]) is not None:
        raise InputError(f"it has two ends on a {quantity}")
    if quantity == "charge" and value <= 0:
        raise InputError("the charge to pass must be above zero: the first word sets its direction")
    if quantity == step.control == "current":
        _warn(step.text, "ends on its own current at once or never. A temperature is '45 degC'")
    return replace(step, **{field: value})  # type: ignore[arg-type]


def _with_comparison(step: Step, sign: str, quantity: str, value: float) -> Step:
    """As in PyBaMM, amperes have a sign there, and a C-rate has none."""
    direction = -1 if step.control == "plating_margin" else step.direction
    if quantity == "voltage" and direction == (1 if sign == "<" else -1):
        return _with_end(step, quantity, value)
    if quantity in ("voltage", "current", "plating margin"):
        return _with_output(step, quantity.replace(" ", "_"), sign, value)
    if quantity != "c_rate":
        raise InputError(f"an end on a {quantity} takes no {sign}")
    if value <= 0:
        raise InputError(f"a C-rate after {sign} is a magnitude, and must be above zero")
    if sign == "<":
        return _with_end(step, "current", value)
    step = _with_output(step, "current", ">", value)
    return _with_output(step, "current", "<", -value)


def _with_output(step: Step, name: str, sign: str, value: float) -> Step:
    return replace(step, end_outputs=(*step.end_outputs, (name, 1 if sign == ">" else -1, value)))


def _bare_number(name: str, text: str) -> float:
    if not (re.fullmatch(NUMBER, text, re.IGNORECASE) and math.isfinite(float(text))):
        raise InputError(f"the end of {name} must be a bare number in its unit, not {text!r}")
    return float(text)


def _warn(text: str, message: str) -> None:
    warnings.warn(f"{text[:200]!r} {message}", InputWarning, stacklevel=1)
