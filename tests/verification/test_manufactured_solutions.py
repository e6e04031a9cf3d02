"""The orders of convergence of the whole coupled system."""

import numpy as np
import pytest
from manufactured import (
    DURATION,
    FOILS,
    HEIGHT,
    THICKNESSES,
    WIDTH,
    Solution,
    Sources,
    errors,
)

import dfn_fenicsx as dfn

STEP = f"Discharge at 1C for {DURATION} seconds"


def geometry(dimension, has_foils, cells):
    collectors = FOILS if has_foils else "ideal"
    if dimension < 3:
        return dfn.Section(HEIGHT, collectors, cells) if dimension == 2 else None
    tabs = [dfn.Tab(electrode, "top", WIDTH / 2, WIDTH) for electrode in ("negative", "positive")]
    return dfn.Pouch(WIDTH, HEIGHT, tabs, collectors, (cells, cells))


@pytest.fixture
def manufacture(plain_cell):
    def build(dimension, has_foils, cells):
        solution = Solution(plain_cell, dimension, has_foils)
        resolution = dfn.Resolution(cells, cells // 2, cells, particle=8)
        model = dfn.Model(
            plain_cell,
            geometry(dimension, has_foils, cells),
            resolution=resolution,
            physics=[Sources(solution)],
        )
        thicknesses = {f"{layer}.thickness": value for layer, value in THICKNESSES.items()}
        return solution, model.with_values(thicknesses)

    return build


def assert_order(runs, order):
    """Each run has half the spacing of the one before."""
    rates = {name: -np.diff(np.log2([run[name] for run in runs])) for name in runs[0]}
    assert all(np.abs(rate - order).max() < 0.15 for rate in rates.values()), rates


@pytest.mark.parametrize(
    ("dimension", "has_foils", "meshes"),
    [(1, False, (8, 16, 32)), (2, False, (4, 8, 16)), (2, True, (4, 8, 16)), (3, True, (4, 8))],
    ids=["1D", "2D", "2D with collectors", "3D with collectors"],
)
def test_second_order_in_space(manufacture, dimension, has_foils, meshes):
    runs = []
    for cells in meshes:
        solution, model = manufacture(dimension, has_foils, cells)
        result = model.solve(STEP, time_step=DURATION / (2 * cells))
        runs.append(errors(solution, result))
    assert_order(runs, 2)


@pytest.mark.parametrize(("scheme", "order"), [("second-order", 2), ("backward-euler", 1)])
def test_order_in_time(manufacture, scheme, order):
    solution, model = manufacture(1, False, 2000)
    results = [model.solve(STEP, time_step=DURATION / n, scheme=scheme) for n in (16, 32, 64)]
    assert_order([errors(solution, result) for result in results], order)
