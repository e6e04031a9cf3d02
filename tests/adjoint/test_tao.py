import pytest
import tao_job
from launch import answers_of, on_ranks


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.long)])
def test_tao_finds_graded_scalar_and_mixed_controls(ranks):
    pytest.importorskip("petsctools", reason="pyadjoint's TAOSolver needs petsctools")
    for minima in answers_of(on_ranks(ranks, tao_job)) if ranks > 1 else [tao_job.minima()]:
        assert minima == pytest.approx([0.32, 1.5, 1.5, 0.32], rel=1e-6)
