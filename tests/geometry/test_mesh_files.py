import itertools
from pathlib import Path

import gmsh
import numpy as np
import pytest
import ufl
from scipy import sparse

import dfn_fenicsx as dfn
from dfn_fenicsx.geometry.measures import edge_shares
from dfn_fenicsx.geometry.msh_file import read_msh
from dfn_fenicsx.solver.linear import choice
from dfn_fenicsx.stack import dolfinx

CELL = dfn.load_cell("marquis2019")
PILLARS = dfn.MeshFile(Path(__file__).parents[2] / "meshes" / "interdigitated.msh", "um")
SLABS = 8 * ["negative"] + 2 * ["separator"] + 8 * ["positive"]
STEPS, TIMES = "Discharge at 2C for 300 s", np.linspace(0, 300, 7)
_TETRAHEDRA = [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)]


def write_slab(file, tetrahedra=False, slabs=SLABS, jitter=0.0, change=lambda groups: None):
    """2 by 2 columns of 12.5 µm cubes in gmsh's format 2.2, in micrometres."""
    number = np.arange(9 * (len(slabs) + 1)).reshape(-1, 3, 3) + 1
    points = 12.5 * np.array(list(np.ndindex(number.shape)), dtype=float)[:, ::-1]
    points += jitter * np.random.default_rng(0).uniform(-1, 1, points.shape)
    groups = {}
    for k, j, i in itertools.product(range(len(slabs)), range(2), range(2)):
        box = number[k : k + 2, j : j + 2, i : i + 2].ravel()[[0, 1, 3, 2, 4, 5, 7, 6]]
        groups.setdefault(slabs[k], []).extend(box[_TETRAHEDRA,] if tetrahedra else [box])
        for name, face, end in (("negative_tab", box[:4], 0), ("positive_tab", box[4:], 17)):
            if k == end:
                facets = [face[:3], face[[0, 2, 3]]] if tetrahedra else [face]
                groups.setdefault(name, []).extend(facets)
    change(groups)
    names, elements = [], []
    for tag, (name, members) in enumerate(groups.items(), 1):
        is_tab = name.lower().endswith("tab")
        names.append(f'{3 - is_tab} {tag} "{name}"')
        kind = (3 if is_tab else 5) - tetrahedra
        elements += [f"{kind} 2 {tag} {tag} {' '.join(map(str, one))}" for one in members]
    nodes = [" ".join(map(repr, point)) for point in points.tolist()]
    sections = {
        "MeshFormat": ["2.2 0 8"],
        "PhysicalNames": [len(names), *names],
        "Nodes": [len(nodes), *(f"{i} {one}" for i, one in enumerate(nodes, 1))],
        "Elements": [len(elements), *(f"{i} {one}" for i, one in enumerate(elements, 1))],
    }
    lines = (line for name, body in sections.items() for line in (f"${name}", *body, f"$End{name}"))
    file.write_text("\n".join(map(str, lines)) + "\n")
    return dfn.MeshFile(file, "um")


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
    assert len(read_msh(dfn.MeshFile(tmp_path / "0.msh", "um")).cells) == 4 * len(SLABS)
    with pytest.raises(dfn.InputError, match=r"Mesh\.SaveAll = 0"):
        read_msh(dfn.MeshFile(tmp_path / "1.msh", "um"))


def invert(groups):
    groups["positive"][3] = np.roll(groups["positive"][3], 4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"change": lambda g: g.pop("positive_tab")}, "no physical surface 'positive_tab'"),
        ({"change": lambda g: g.pop("separator")}, "no physical volume 'separator'"),
        ({"change": invert}, r"cell of positive at \(1.875e-05, .* is inverted"),
        ({"change": lambda g: g["negative"].append(g["separator"].pop())}, "shorts the cell"),
        ({"change": lambda g: g["negative"].append(g["negative"][0])}, "twice"),
        ({"change": lambda g: g.update(separator=g["separator"][:4])}, "touches nothing"),
        ({"change": lambda g: g.update(negative_tab=g["positive_tab"])}, "not on the surface"),
        ({"slabs": [*SLABS[:12], "separator", *SLABS[13:]]}, "leads to positive_tab"),
        ({"slabs": [*SLABS[:-1], "can"]}, "'can' is none of"),
    ],
)
def test_a_mesh_that_is_no_cell_is_refused_by_name(tmp_path, options, cause):
    with pytest.raises(dfn.InputError, match=f"slab.msh: .*{cause}"):
        dfn.Model(CELL, write_slab(tmp_path / "slab.msh", **options))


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
