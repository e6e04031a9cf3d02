"""Lists what programs may rely on: the public names, their members and arguments, and the flags."""

import contextlib
import dataclasses
import inspect
import io
import re

import dfn_fenicsx as dfn
from dfn_fenicsx.calibration import fit
from dfn_fenicsx.cli import main

COMMANDS = ("simulate", "calibrate", "inspect", "run", "doctor")
# Users are given these, and never make them.
NOT_CALLED = ("Result", "Fit", "Optimum")
PARTS_OF_A_FIT = (fit.Attempt, fit.Curve, fit.FittedFunction, fit.Iteration, fit.Profile)


def names():
    """By dotted name, the arguments of what users call, and None for all else."""
    public = {name: getattr(dfn, name) for name in dfn.__all__}
    listed = {name: None if name in NOT_CALLED else arguments(one) for name, one in public.items()}
    owners = {name: one for name, one in public.items() if inspect.isclass(one)}
    owners |= {part.__name__: part for part in PARTS_OF_A_FIT} | instances()
    for owner_name, owner in owners.items():
        for name in members(owner):
            member = inspect.getattr_static(owner, name, None)
            is_method = inspect.isfunction(member)
            listed[f"{owner_name}.{name}"] = arguments(member) if is_method else None
    return listed


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        main([*command.split(), "--help"])
    return sorted(re.findall(r"(?m)^  (--[a-z-]+)", text.getvalue()))


def arguments(function):
    """Each as it would be declared, without its type. A star stands before keywords."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # An exception that takes what all do.
        return None
    listed = []
    for one in signature.parameters.values():
        text = re.sub("=<.*>", "=...", str(one.replace(annotation=one.empty)))
        listed.append(f"*, {text}" if one.kind is one.KEYWORD_ONLY else text)
    return listed


def members(owner):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    found = {*dir(owner), *(field.name for field in fields)} - {*dir(Exception)}
    return sorted(name for name in found if not name.startswith("_"))


def instances():
    """Of the classes whose attributes are set as they are made."""
    model = dfn.Model(dfn.load_cell("marquis2019"), resolution=0.25)
    result = model.solve("Rest for 1 s")
    found = {
        "Result": result,
        "StepEnd": result.step_ends[0],
        "Extreme": result.least_plating_margin,
        "SolverError": dfn.SolverError("failed", result),
    }

    def objective(taped):
        found["TapedResult"] = taped
        return taped.energy

    model.reduced_functional("Rest for 1 s", objective, ["negative.porosity"])
    return found
