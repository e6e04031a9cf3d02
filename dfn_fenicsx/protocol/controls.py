"""A step's duration, value or ambient as a control, named as in "step2.current"."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.protocol.amounts import COLDEST, HOTTEST
from dfn_fenicsx.protocol.sentences import written
from dfn_fenicsx.protocol.step import Step


def step_control(name: object) -> tuple[int, str] | None:
    """The step's number and the field of `Step`, if the name is of this kind."""
    match = re.fullmatch(r"step(0|[1-9]\d{0,8})\.(\w+)", name) if isinstance(name, str) else None
    if not match:
        return None
    return int(match[1]), match[2] if match[2] in ("duration", "ambient") else "value"


def step_values(steps: Sequence[Step], names: Sequence[str]) -> dict[str, float]:
    """The present values of those names that belong to steps."""
    values = {}
    for name in names:
        if (control := step_control(name)) is None:
            continue
        number, field = control
        if number >= len(steps):
            raise InputError(f"{name}: the protocol's steps count from 0 to {len(steps) - 1}")
        step = steps[number]
        own = {"duration": step.duration, step.control: step.value, "ambient": step.ambient}
        own = {} if step.control == "replay" else own
        if not own.get(name.partition(".")[2]):
            offered = " and ".join(f"step{number}.{key}" for key in own if own[key]) or "nothing"
            raise InputError(f"{name} cannot be varied: {step.text!r} offers {offered}")
        values[name] = float(getattr(step, field))
    return values


def with_step_values(steps: Sequence[Step], values: Mapping[str, float]) -> list[Step]:
    changed = list(steps)
    for name, value in values.items():
        if control := step_control(name):
            number, field = control
            if not 0 < value / getattr(steps[number], field) < math.inf:
                raise InputError(f"{name} must keep its sign and be finite, not {value:g}")
            if field == "ambient" and not COLDEST <= value <= HOTTEST:
                raise InputError(f"{name} must be from 150 to 500 K, not {value:g}")
            changed[number] = replace(changed[number], **{field: value})  # type: ignore[arg-type]
            changed[number] = replace(changed[number], text=written(changed[number]))
    return changed
