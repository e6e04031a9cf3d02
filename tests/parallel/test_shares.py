"""No rank holds a whole mesh file, state or field, and the number of ranks changes none."""

import re

import meshio
import numpy as np
import pytest
import share_jobs
from launch import answers_of, on_ranks
from slabs import FAULTS, write_slab

RANKS = (1, 3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shares")
    for number, (options, _) in enumerate(FAULTS):
        write_slab(folder / f"{number:02}.msh", **options)
    return folder


@pytest.fixture(scope="module")
def answers(folder):
    """By job and count of ranks, each rank's answer."""
    found = {n: answers_of(on_ranks(n, share_jobs, str(folder))) for n in RANKS}
    return {job: {n: [one[job] for one in found[n]] for n in RANKS} for job in found[1][0]}


@pytest.mark.parametrize("ranks", RANKS)
def test_the_ranks_hold_between_them_the_mesh_that_meshio_reads(answers, ranks):
    whole, shares = meshio.read(share_jobs.PILLARS.path, "gmsh"), answers["mesh_files"][ranks]

    def joined(key):
        return [row for share in shares for row in share[key]]

    assert sorted(joined("ids")) == list(range(len(whole.points)))
    np.testing.assert_array_equal(joined("points"), 1e-6 * whole.points[joined("ids")])
    for name in whole.field_data:
        blocks = zip(whole.cells, whole.cell_sets[name], strict=True)
        expected = [row for block, members in blocks for row in block.data[members].tolist()]
        assert sorted(map(sorted, joined(name))) == sorted(map(sorted, expected))


def test_a_faulty_mesh_gets_the_same_message_on_every_rank(answers):
    (alone,), *shared = answers["mesh_files"].values()
    for message, (_, cause) in zip(alone["errors"], FAULTS, strict=True):
        assert re.search(cause, message)
    assert all(one["errors"] == alone["errors"] for ranks in shared for one in ranks)


def test_the_memory_for_a_mesh_file_divides_among_the_ranks(answers):
    peaks = {n: max(one["peak"] for one in answers["mesh_files"][n]) for n in RANKS}
    assert peaks[3] < 0.45 * peaks[1]


@pytest.mark.parametrize("name", ["stack", "roll", "pillars"])
def test_states_and_pictures_are_the_same_on_any_number_of_ranks(answers, folder, name):
    found = answers["pictures_and_states"]
    assert min(one["stack"]["positive nodes"] for one in found[3]) == 0
    for ranks in RANKS[1:]:
        assert found[ranks][0][name]["drawn"] == pytest.approx(found[1][0][name]["drawn"], abs=1e-4)
        expected, state = (dict(np.load(folder / f"{name}{n}/state.npz")) for n in (1, ranks))
        assert [*state] == [*expected]
        for key, values in expected.items():
            np.testing.assert_allclose(state[key], values, 1e-6, 1e-8, strict=True)


def test_a_state_passes_through_in_blocks_and_in_the_order_of_its_nodes(answers, folder):
    state = dict(np.load(folder / "large3.npz"))
    whole, particles = sum(one.nbytes for one in state.values()), state["negative.particle"]
    nodes = np.flatnonzero(particles[:, 0])
    assert len(nodes) >= 9 * 17 * 17
    assert particles[nodes] / particles[nodes[0], 0] * nodes[0] == pytest.approx(
        np.repeat(nodes[:, None], particles.shape[1], axis=1)
    )
    for one in answers["large_state"][3]:
        assert one["is_same"]
        assert one["write"] < 0.2 * whole
        assert one["read"] < 0.7 * whole


def test_a_graded_function_sees_all_points_and_its_values_are_then_dealt_out(answers):
    found = {n: [one["grading"] for one in answers["large_state"][n]] for n in RANKS}
    ((alone, count, _),) = found[1]
    assert count >= 9 * 17 * 17
    for size, asked, is_same in found[3]:
        assert asked == count and is_same
        assert size < 0.45 * alone


def test_a_full_disk_and_a_damaged_state_are_told_to_every_rank_and_lose_nothing(answers):
    for rank, one in enumerate(answers["failures"][3]):
        assert "No space left" in one["full"]
        assert one["is_kept"]
        assert any("No space left" in text for text in one["warnings"]) == (rank == 0)
        assert "is not a saved state" in one["damaged"]
