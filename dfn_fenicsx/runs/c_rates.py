"""Loads whose C-rates follow 1C, while a control of the shape changes the electrodes' area."""

from collections.abc import Sequence
from dataclasses import replace

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.physics.circuit import GROWN_C_RATE, GROWTH
from dfn_fenicsx.protocol import Step
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.loads import Load, constant_load
from dfn_fenicsx.solver.outputs import C_RATE
from dfn_fenicsx.solver.time.ramps import Limit


def following_one_c(
    loads: Sequence[Load],
    steps: Sequence[tuple[Step, Step]],
    discretisation: Discretisation,
    cell: Cell,
) -> list[Load]:
    """Each load has its step, and the same as read for a cell of another size.

    Whatever differs between the two was given as a C-rate.
    """
    assert discretisation.metric
    growth = discretisation.metric.scalar(GROWTH, cell)
    reading = discretisation.stepper.outputs.index[GROWN_C_RATE]

    def as_c_rate(limit: Limit) -> Limit:
        size = growth * (1 if limit.reading == C_RATE else discretisation.unit_current(cell))
        return replace(
            limit, reading=reading, threshold=limit.threshold / size, unit=limit.unit / size
        )

    def marked(load: Load, step: Step, other: Step) -> Load:
        if step.measurement and other.measurement:
            differs = (step.measurement.current != other.measurement.current).any()
            return replace(load, follows_one_c=bool(differs))
        if load.step is None:
            return load
        others = constant_load(replace(other, ambient=load.step.ambient), discretisation, cell)
        pairs = zip(load.ramps.limits, others.ramps.limits, strict=True)
        limits = [a if a.threshold == b.threshold else as_c_rate(a) for a, b in pairs]
        ramps = replace(load.ramps[0], limits=(*limits,)).alone()
        return replace(load, ramps=ramps, follows_one_c=step.value != other.value)

    known = {id(load): (load, *pair) for load, pair in zip(loads, steps, strict=True)}
    found = {key: marked(*one) for key, one in known.items()}
    return [found[id(load)] for load in loads]
