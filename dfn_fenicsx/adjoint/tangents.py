"""The tangents of a tape in many directions at once, which share each time step's factors."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.step_blocks import StepBlock
from dfn_fenicsx.solver.assembly.layout import Array


def jacobian(tape: Any, controls: Sequence[Any], output: Any) -> Array:
    """Of a taped array by some numbers, with the controls first. All blocks are `ArrayBlock`s."""
    blocks, count = tape.get_blocks(), len(controls)
    uses = Counter(one for block in blocks for one in block.get_dependencies())
    changes = {one.block_variable: row for one, row in zip(controls, np.eye(count), strict=True)}
    for block in blocks:
        sources, targets = block.get_dependencies(), block.get_outputs()
        given, found = [changes.get(one) for one in sources], []
        inputs = [one.saved_output for one in sources]
        if isinstance(block, StepBlock):
            found = [*block.tangents(inputs, given, count)]
        elif any(one is not None for one in given):
            each = [
                block.tangent(inputs, [None if one is None else one[n] for one in given])
                for n in range(count)
            ]
            found = [None if one[0] is None else np.array(one) for one in zip(*each, strict=True)]
        changes.update(zip(targets, found, strict=False))
        if output.block_variable in changes:
            return np.asarray(changes[output.block_variable])
        uses.subtract(sources)
        for one in sources:
            if not uses[one]:
                changes.pop(one, None)
    return np.zeros((count, *output.value.shape))
