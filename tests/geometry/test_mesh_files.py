from pathlib import Path

import gmsh
import meshio
import numpy as np
import pytest
import ufl
from scipy import sparse
from slabs import FAULTS, SLABS, write_slab

import dfn_fenicsx as dfn
from dfn_fenicsx.geometry import msh_file
from dfn_fenicsx.geometry.measures import edge_shares
from dfn_fenicsx.solver.linear import choice
from dfn_fenicsx.stack import MPI, dolfinx

CELL = dfn.load_cell("marquis2019")
PILLARS = dfn.MeshFile(Path(__file__).parents[2] / "meshes" / "interdigitated.msh", "um")
STEPS, TIMES = "Discharge at 2C for 300 s", np.linspace(0, 300, 7)


def read_msh(file):
    return msh_file.read_msh(file, MPI.COMM_SELF)


@pytest.mark.parametrize("tetrahedra", [False, True])
def test_a_slab_gives_the_p2d_voltage(tmp_path, tetrahedra):
    found = dfn.Model(CELL, write_slab(tmp_path / "slab.msh", tetrahedra)).solve(STEPS, times=TIMES)
    expected = dfn.Model(CELL, resolution=dfn.Resolution(8, 2, 8)).solve(STEPS, times=TIMES)
    assert found.voltage == pytest.approx(expected.voltage, abs=5e-5 if tetrahedra else 1e-7)


@pytest.mark.parametrize("tetrahedra", [False, True])
def test_edges_of_skewed_cells_give_the_stiffness_matrix_of_dolfinx(tmp_path, tetrahedra):
    model = dfn.Model(CELL, write_slab(tmp_path / "slab.msh", tetrahedra, jitter=2.0))
    domain = model._setup.discretisation.domain
    pairs, sizes = edge_shares(domain, np.arange(len(domain.cell_nodes)))
    rows = np.repeat(np.arange(len(pairs)), 2)
    difference = sparse.coo_array((np.tile([1, -1], len(pairs)), (rows, pairs.ravel())))
    ours = (difference.T * (sizes[:, 0] / sizes[:, 1] ** 2) @ difference).toarray()

    space = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1))
    dx = ufl.dx(degree=1, scheme="default" if tetrahedra else "GLL")
    form = ufl.dot(ufl.grad(ufl.TrialFunction(space)), ufl.grad(ufl.TestFunction(space))) * dx
    options = {"cache_dir": tmp_path, "cffi_extra_compile_args": ["-O0"]}
    theirs = dolfinx.fem.assemble_matrix(dolfinx.fem.form(form, jit_options=options)).to_dense()
    dofs = np.zeros(len(ours), dtype=int)
    dofs[domain.cell_nodes] = space.dofmap.list
    assert np.abs(ours - theirs[np.ix_(dofs, dofs)]).max() < 1e-10 * theirs.max()


def test_multigrid_agrees_with_a_direct_solver_in_few_iterations(monkeypatch):
    def run():
        model = dfn.Model(CELL, PILLARS, tolerance=5e-3)
        steps = ["Discharge at 2C for 60 s", "Hold at 3.7 V for 1 s"]
        functional = model.reduced_functional(
            steps, lambda run: run.energy, ["positive.bruggeman"], time_step=60
        )
        return [
            functional.functional,
            *functional.derivative(),
        ], model._setup.discretisation.stage.counts

    expected, _ = run()
    monkeypatch.setitem(choice._MOST_FOR_DIRECT, 3, 0)
    found, counts = run()
    assert found == pytest.approx(expected, rel=1e-5, abs=0)
    assert 1 < counts["krylov iterations"] / counts["newton iterations"] <= 10


def test_groups_may_have_other_names(tmp_path):
    def rename(groups):
        for old, new in (
            ("negative", "Anode"),
            ("positive_tab", "Cathode Tab"),
            ("separator", "PE"),
        ):
            groups[new] = groups.pop(old)

    file = write_slab(tmp_path / "slab.msh", change=rename).path
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    model = dfn.Model(CELL, dfn.MeshFile(file, "um", {"separator": "PE"}))
    assert model.unknowns == dfn.Model(CELL, write_slab(tmp_path / "plain.msh")).unknowns


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encoding_line_ends_and_letter_case_do_not_matter(tmp_path, encoding, ending):
    plain, file = write_slab(tmp_path / "plain.msh", jitter=2.0), tmp_path / "SLAB.MSH"
    text = "\n" + plain.path.read_text().replace("separator", "SÉPARATEUR").replace("tab", "TAB")
    file.write_bytes(text.replace("\n", ending).encode(encoding))
    found = read_msh(dfn.MeshFile(file, "um", {"separator": "Séparateur"}))
    np.testing.assert_equal(vars(found), vars(read_msh(plain)))


def test_decimal_commas_are_refused(tmp_path):
    slab = write_slab(tmp_path / "slab.msh")
    slab.path.write_text(slab.path.read_text().replace(".5", ",5"))
    with pytest.raises(dfn.InputError, match="cannot be read as a gmsh mesh"):
        read_msh(slab)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_mesh_saved_with_all_its_elements_is_told_so(tmp_path, version, binary):
    slab = write_slab(tmp_path / "slab.msh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.open(str(slab.path))
        gmsh.model.mesh.addElementsByType(gmsh.model.addDiscreteEntity(1), 1, [], [1, 2])
        for save_all in (0, 1):
            options = {"MshFileVersion": version, "Binary": binary, "SaveAll": save_all}
            for name, value in options.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.write(str(tmp_path / f"{save_all}.msh"))
    finally:
        gmsh.finalize()
    found, plain = read_msh(dfn.MeshFile(tmp_path / "0.msh", "um")), read_msh(slab)
    assert len(found.cells) == 4 * len(SLABS)
    np.testing.assert_equal([found.corners, found.regions], [plain.corners, plain.regions])
    with pytest.raises(dfn.InputError, match=r"Mesh\.SaveAll = 0"):
        read_msh(dfn.MeshFile(tmp_path / "1.msh", "um"))


@pytest.mark.parametrize(("options", "cause"), FAULTS)
def test_a_mesh_that_is_no_cell_is_refused_by_name(tmp_path, options, cause):
    with pytest.raises(dfn.InputError, match=f"slab.msh: .*{cause}"):
        dfn.Model(CELL, write_slab(tmp_path / "slab.msh", **options))


def test_a_binary_file_that_lost_a_byte_is_refused(tmp_path):
    file = tmp_path / "cell.msh"
    meshio.write(file, meshio.read(PILLARS.path, "gmsh"), "gmsh22", binary=True)
    whole = file.read_bytes()
    assert read_msh(dfn.MeshFile(file, "um")).node_count == 846
    for place in (whole.index(b"$Nodes") + 500, whole.index(b"$Elements") + 500):
        file.write_bytes(whole[:place] + whole[place + 1 :])
        with pytest.raises(dfn.InputError, match="cannot be read as a gmsh mesh"):
            read_msh(dfn.MeshFile(file, "um"))


def test_wrong_units_are_refused():
    with pytest.raises(dfn.InputError, match="state the units"):
        dfn.Model(CELL, dfn.MeshFile(PILLARS.path))


def test_a_script_is_not_run_and_a_damaged_file_gives_our_own_error(tmp_path):
    file, whole = tmp_path / "cell.msh", PILLARS.path.read_bytes()
    script = f'Printf("ran") > "{tmp_path / "ran"}";'.encode()
    for content in (script, b"", whole[:200], whole[: len(whole) // 2], whole[:-2000]):
        file.write_bytes(content)
        with pytest.raises(dfn.InputError, match=r"cell\.msh"):
            dfn.Model(CELL, dfn.MeshFile(file, "um"))
    assert not (tmp_path / "ran").exists()
