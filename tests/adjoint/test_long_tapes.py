import gc
import tracemalloc

import numpy as np
import pytest

from dfn_fenicsx.runs.history import History

NAMES = ["negative.diffusivity", "positive.rate_constant"]
STEPS = ["Discharge at 2C until 3.6 V", "Rest for 100 seconds"]


def objective(run):
    return run.time[-1] / 1e3 + run.mean("c_surf", 200.0, region="negative") / 1e4


def derivatives(model):
    functional = model.reduced_functional(STEPS, objective, NAMES, time_step=2.0)
    values = [1.01 * model.cell[name] for name in NAMES]
    return [functional(values), *functional.derivative(), functional.tlm(values)]


def test_a_small_budget_changes_no_derivative(marquis, monkeypatch):
    expected, held, solved = derivatives(marquis), [], []
    redo = History._redo

    def watched(self, *arguments):
        held.append(self.held)
        solved.append(len(self.steps))
        return redo(self, *arguments)

    monkeypatch.setattr(History, "_redo", watched)
    snapshot_megabytes = 24e-6 * marquis._setup.discretisation.layout.size
    monkeypatch.setenv("DFN_TAPE_MB", str(12.5 * snapshot_megabytes))
    assert derivatives(marquis) == pytest.approx(expected, rel=1e-7)
    assert 0 < max(held) <= 12
    # Four sweeps. The binomial schedule takes each step three times in one, with 6 spare states.
    assert len(solved) <= 4 * 3 * solved[0]


def growth(work, warm_up, repeats):
    tracemalloc.start()
    sizes = []
    for count in (warm_up, repeats):
        for _ in range(count):
            work()
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return sizes[1] - sizes[0]


def test_memory_stays_flat_over_gradients(marquis):
    functional = marquis.reduced_functional(STEPS[1:], lambda run: run.voltage[-1], NAMES)
    random = np.random.default_rng(0)

    def evaluate():
        functional([marquis.cell[name] * random.uniform(0.9, 1.1) for name in NAMES])
        functional.derivative()

    assert growth(evaluate, 5, 100) < 100 * 500
