import pytest
import tao_job
from launch import answers_of, on_ranks


def test_tao_finds_graded_scalar_and_mixed_controls_on_one_rank_and_two():
    pytest.importorskip("petsctools", reason="pyadjoint's TAOSolver needs petsctools")
    for minima in [tao_job.minima(), *answers_of(on_ranks(2, tao_job))]:
        assert minima == pytest.approx([0.32, 1.5, 1.5, 0.32], rel=1e-6)
