"""What a result knows of its run, for the package's own use."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.forms.declarations import PROBES
from dfn_fenicsx.physics.reference import POTENTIALS
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.rows import Description
from dfn_fenicsx.runs.saved_state import SavedState, what_a_state_means
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.runs.trajectory import Trajectory
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.schemes import END


def described_outputs(discretisation: Discretisation) -> dict[str, Description]:
    """In the order of a CSV file's columns. The current in the solver's own unit is left out."""
    outputs = (discretisation.equations.outputs[name][0] for name in discretisation.output_names)
    own = {one.name: Description(one.unit, one.meaning) for one in outputs}
    # Last, so that the columns of release 0.1.0 keep their places.
    own |= {name: own.pop(name) for name in POTENTIALS if name in own}
    return {
        "time": Description("s", "Since the run began"),
        **{name: own[name] for name in ("current", "voltage", "discharge_capacity")},
        "step": Description("", "The protocol's step, counted from 0"),
        **own,
    }


def added_outputs(discretisation: Discretisation) -> list[str]:
    """Those of added submodels, which a table of cycles has at each cycle's end."""
    owners, plain = (
        discretisation.equations.declared.owners,
        ("circuit", "heat", "reactions", PROBES),
    )
    return [name for name in discretisation.output_names if owners["output", name] not in plain]


@dataclass(frozen=True)
class RunRecord:
    cell: Cell
    discretisation: Discretisation
    #: The model's. A P2D mesh has its own, since each rank solves all of it.
    comm: Any
    #: What was asked for.
    inputs: dict[str, Any]
    trajectory: Trajectory

    @cached_property
    def trace(self) -> Trace:
        """Once the run has ended."""
        return self.trajectory.trace()

    def kept_times(self) -> Array:
        """Those at which a field costs no solve."""
        ends, kept = self.trace.ends, np.array(self.trajectory.kept()[1:], dtype=int) - 1
        # A time stands for the first of the rows that have it.
        return np.asarray(ends[kept[ends.searchsorted(ends[kept]) == kept]])

    def end_state(self) -> SavedState:
        state = SavedState.of(self.discretisation, self.trajectory.last[END])
        return replace(state, cell=what_a_state_means(self.discretisation, self.cell))
