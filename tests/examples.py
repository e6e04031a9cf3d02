"""Users' submodels for the tests: the demo's, and ones put together from a few declarations."""

import runpy
from pathlib import Path

import dfn_fenicsx as dfn

DEMO = Path(__file__).resolve().parents[1] / "demos" / "own_submodel.py"
Film = runpy.run_path(str(DEMO))["Film"]


def submodel(*declared, name="mine", **parameters):
    def of(*kinds):
        return lambda self: [one for one in declared if isinstance(one, kinds)]

    members = {
        "name": name,
        "parameters": lambda self: {key.replace("__", "."): one for key, one in parameters.items()},
        "states": of(dfn.State),
        "quantities": of(dfn.Quantity, dfn.Reaction),
        "terms": of(dfn.Term),
        "outputs": of(dfn.Output),
    }
    return type("Mine", (dfn.Submodel,), members)()
