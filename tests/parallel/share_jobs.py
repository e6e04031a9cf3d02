"""For test_shares.py: files and pictures on one rank and on three, and each rank's memory."""

import errno
import json
import os
import sys
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import scipy.sparse.csgraph  # noqa: F401 (so that loading it counts in no peak)

import dfn_fenicsx as dfn
from dfn_fenicsx.geometry import build_domain, msh_file, msh_parser
from dfn_fenicsx.output.views import Views
from dfn_fenicsx.runs import archive
from dfn_fenicsx.runs.saved_state import SavedState
from dfn_fenicsx.stack import MPI

CELL, WORLD = dfn.load_cell("marquis2019"), MPI.COMM_WORLD
PILLARS = dfn.MeshFile(Path(__file__).parents[2] / "meshes" / "interdigitated.msh", "um")


def peak(work):
    tracemalloc.start()
    work()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def failure(work):
    try:
        work()
    except dfn.InputError as error:
        return str(error)


def meshed(file):
    return build_domain(CELL, dfn.MeshFile(file, "um"), dfn.Resolution(), WORLD)


def mesh_files(folder):
    domain = meshed(PILLARS.path)
    mine, ids = domain.node_owners == WORLD.rank, domain.node_ids
    return {
        "ids": ids[mine].tolist(),
        "points": domain.points[mine].tolist(),
        **{name: ids[domain.cell_nodes[one]].tolist() for name, one in domain.regions.items()},
        **{f"{k}_tab": ids[domain.facet_nodes(one)].tolist() for k, one in domain.tabs.items()},
        "peak": peak(lambda: meshed(PILLARS.path)),
        "errors": [failure(lambda one=one: meshed(one)) for one in sorted(folder.glob("*.msh"))],
    }


def drawn(result):
    views = Views(result)
    views.gather()
    frames = [*views.profiles.values(), views.current, views.collectors, views.plating]
    # Sorted, since a solid's facets come in the order of the ranks.
    parts = (np.sort(one) for field in frames for at in field.values() for one in at.values())
    return np.nan_to_num(np.concatenate([*parts])).tolist()


def pictures_and_states(folder):
    """On three ranks one has no node of the stack's electrodes."""
    tabs = [dfn.Tab("negative", "top", 0.05, 0.1, 0.01), dfn.Tab("positive", "left", 0.04, 0.08)]
    answers = {}
    for name, geometry in {
        "stack": dfn.Stack(0.1, 0.08, tabs, columns=(1, 1), layers=2),
        "roll": dfn.JellyRoll(turns=1.5, columns=(4, 1)),
        "pillars": PILLARS,
    }.items():
        model = dfn.Model(CELL, geometry, resolution=dfn.Resolution(2, 1, 2))
        result = model.solve("Charge at 1C for 10 s", time_step=10, initial=0.5)
        dfn.write_result(result, folder / f"{name}{WORLD.size}", plots=False)
        nodes = len(model._setup.discretisation.domain.nodes("positive"))
        answers[name] = {"drawn": drawn(result), "positive nodes": nodes}
    return answers


def kept_by_grading(model):
    """The bytes that stay, and how many points the function was given. It needs no kernels."""
    asked, setup = [], model._setup

    def porosity(x):
        asked.append(x.shape[1])
        return 0.3 + x[0] * x[1]

    setup.discretisation.workspace.entities("nodes", "negative")
    tracemalloc.start()
    graded = setup._with_graded({"negative.porosity": porosity})
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    expected = porosity(model.points("negative").T)
    return size, asked[0], np.array_equal(graded.graded["negative.porosity"], expected)


def large_state(folder):
    model = dfn.Model(CELL, dfn.Pouch(columns=(16, 16)), resolution=dfn.Resolution(8, 2, 8, 24))
    discretisation, file = model._setup.discretisation, folder / f"large{WORLD.size}.npz"
    slots, ids = discretisation.layout.slots, discretisation.domain.node_ids
    state, found = np.zeros(discretisation.layout.size), []
    state[slots["negative.particle"]] = ids[:, None]
    state[discretisation.layout.zero] = 0
    return {
        "grading": kept_by_grading(model),
        "write": peak(lambda: SavedState.of(discretisation, state).write(file, WORLD)),
        "read": peak(lambda: found.append(SavedState.read(file, WORLD).on(discretisation))),
        "is_same": np.allclose(found[0], state, rtol=1e-15, atol=0),
    }


def failures(folder):
    """The disk fills up in the middle of a state, and a state is damaged in the middle."""
    model = dfn.Model(CELL, dfn.Section(rows=3), resolution=0.3)
    own = folder / f"full{WORLD.size}"
    dfn.write_result(first := model.solve("Rest for 1 s", time_step=1), own, plots=False)
    before, write = (own / "state.npz").read_bytes(), zipfile._ZipWriteFile.write

    def until_full(member, data):
        if "phi_e" in member._zinfo.filename and not data.startswith(b"\x93NUMPY"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(member, data)

    zipfile._ZipWriteFile.write = until_full
    refused = failure(lambda: dfn.write_result(first, own, plots=False, overwrite=True))
    with warnings.catch_warnings(record=True) as said:
        model.solve("Rest for 2 s", time_step=1, checkpoint=own / "checkpoint.npz")
    is_kept = (own / "state.npz").read_bytes() == before and len(os.listdir(own)) == 3
    damaged, middle = folder / f"damaged{WORLD.size}.npz", len(before) // 3
    if WORLD.rank == 0:
        damaged.write_bytes(before[:middle] + b"\xff" * 100 + before[middle + 100 :])
    return {
        "full": refused,
        "is_kept": is_kept,
        "warnings": [str(one.message) for one in said],
        "damaged": failure(lambda: model.solve("Rest for 1 s", initial=damaged)),
    }


if __name__ == "__main__":
    # So that small files take many blocks.
    archive._BLOCK_NUMBERS, msh_parser.BLOCK_ROWS, msh_file.BLOCK_ROWS = 1000, 500, 500
    jobs = mesh_files, pictures_and_states, large_state, failures
    answers = WORLD.gather({job.__name__: job(Path(sys.argv[1])) for job in jobs})
    if answers:
        print("\nANSWERS" + json.dumps(answers))
