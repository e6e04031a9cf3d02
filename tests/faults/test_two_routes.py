"""A quick sample of validation/random_runs.py."""

import warnings

import launch
import numpy as np
import pytest
import routes_job
from differential import invariants, routes
from differential.cases import Kinds, draw

# The cells whose forms other tests compile anyway.
KINDS = Kinds(("chen2020", "marquis2019"), meshed=0.1)
pytestmark = pytest.mark.filterwarnings("ignore::dfn_fenicsx.InputWarning")


@pytest.mark.parametrize("seed", range(30))
def test_a_random_run_keeps_its_limits_and_balances(seed):
    case = draw(seed, KINDS)
    invariants.check(case, routes.solved(case))


@pytest.mark.parametrize("seed", range(100, 104))
@pytest.mark.parametrize("route", routes.ROUTES)
def test_two_routes_give_one_answer(route, seed, tmp_path):
    routes.ROUTES[route](draw(seed, Kinds(KINDS.cells, ("none", "lumped"), 0.1)), tmp_path)


@pytest.mark.parametrize("seed", range(200, 206))
def test_added_physics_keeps_the_balances_and_the_routes(seed, tmp_path):
    case = draw(seed, Kinds(["chen2020"], ("none", "lumped"), meshed=0.1, extended=1))
    invariants.check(case, routes.solved(case))
    list(routes.ROUTES.values())[seed % len(routes.ROUTES)](case, tmp_path)


@pytest.mark.parametrize("seed", range(300, 307))
def test_a_half_cell_keeps_the_balances_and_the_routes(seed, tmp_path):
    case = draw(seed, Kinds(["marquis2019"], ["none"], meshed=0.1, halved=1))
    invariants.check(case, routes.solved(case))
    list(routes.ROUTES.values())[seed % len(routes.ROUTES)](case, tmp_path)


def test_one_rank_and_two_give_one_answer():
    assert launch.answers_of(launch.on_ranks(2, routes_job, "3")) == ["agree"] * 2


@pytest.mark.parametrize("broken", ["voltage", "discharge_capacity", "temperature"])
def test_the_invariants_see_a_wrong_result(broken):
    with warnings.catch_warnings(action="ignore"):
        case = draw(4, Kinds(["chen2020"], ["lumped"], 0))
    result = routes.solved(case)
    invariants.check(case, result)
    if broken == "voltage":
        result.voltage[1:] -= 2 * np.sign(result.current[1:])
    elif broken == "temperature":
        result.temperature[-1] = result.max_temperature[-1] = result.temperature[-1] + 5
    else:
        result.discharge_capacity[-1] += 1e-4 * case.capacity
    with pytest.raises(AssertionError):
        invariants.check(case, result)
