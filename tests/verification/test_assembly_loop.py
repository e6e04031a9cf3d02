"""The package's assembly loop against DOLFINx's assembler, differences and NumPy."""

import itertools

import basix.ufl
import numpy as np
import pytest
import ufl
from scipy import sparse

import dfn_fenicsx as dfn
from dfn_fenicsx.cell import Formula
from dfn_fenicsx.forms.calls import Call
from dfn_fenicsx.forms.equations import WeakForm
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.model import setup_of
from dfn_fenicsx.physics.catalogue import MAIN_FIELDS as NAMES
from dfn_fenicsx.runs.uniform_start import UniformStart
from dfn_fenicsx.solver.assembly.forms import Forms
from dfn_fenicsx.solver.schemes import END
from dfn_fenicsx.stack import MPI, dolfinx

# As wide as thick, so that no coupling is small, with tabs that make the cells unequal.
POUCH = dfn.Pouch(
    300e-6,
    200e-6,
    [dfn.Tab("negative", "top", 50e-6, 100e-6), dfn.Tab("positive", "left", 130e-6, 140e-6)],
    dfn.Collectors(30e-6, 20e-6, 30.0, 20.0),
    columns=(2, 2),
)


def disturbed(cell, geometry):
    """A discretisation whose workspace holds a random state and history, and stretched layers."""
    model = dfn.Model(cell, geometry, resolution=dfn.Resolution(2, 1, 2, 8), comm=MPI.COMM_SELF)
    made = setup_of(model).discretisation
    cell = cell.with_values({"negative.thickness": 70e-6, "cell.contact_resistance": 1e3})
    rest, inputs = (
        UniformStart(made).snapshot(cell, made.parameters(cell))[END],
        made.workspace.inputs,
    )
    inputs.scalars[-len(made.index) :] = made.parameters(cell)
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, (2, made.layout.size))
    noise[:, made.layout.zero] = 0
    inputs.state[:], inputs.history[:] = rest + noise
    stage = {"tau": 5.0, "setpoint": 1.0, "by_current": 0.2, "by_voltage": 0.3, "by_power": 0.5}
    for name, value in stage.items():
        inputs.scalars[made.workspace.scalar_index[f"stage.{name}"]] = value
    return made


def residual(made, forms):
    forms.residual()
    return made.workspace.tests[: made.layout.owned].copy()


def jacobian(made, forms):
    rows, columns, values, fill = forms.jacobian()
    fill()
    return sparse.coo_array((values, (rows, columns)), (made.layout.owned,) * 2).toarray()


def assert_same_blocks(made, found, expected, names, tolerance):
    """Each block is held to its own size, so that a large one cannot hide a small one."""
    masks = {name: made.layout.mask(name)[: made.layout.owned] for name in names}
    for row in names:
        for column in names:
            block = np.ix_(masks[row], masks[column])
            allowed = tolerance * np.abs(expected[block]).max()
            assert np.abs(found[block] - expected[block]).max() <= allowed, (row, column)


class PlainProblem:
    """The same terms as one ordinary DOLFINx form on a mixed space, cell by cell."""

    def __init__(self, made, terms):
        self.made, domain = made, made.domain
        element = basix.ufl.element("Lagrange", domain.mesh.basix_cell(), 1)
        self.space = dolfinx.fem.functionspace(domain.mesh, basix.ufl.mixed_element([element] * 4))
        self.scalar_space = dolfinx.fem.functionspace(domain.mesh, element)
        #: The package's slot for each of DOLFINx's unknowns.
        self.slots = np.zeros(self.space.dofmap.index_map.size_local, dtype=int)
        for index, name in enumerate(NAMES):
            dofs = self.space.sub(index).dofmap.list
            self.slots[dofs] = made.layout.slots[name][domain.cell_nodes, 0]
        self.state = dolfinx.fem.Function(self.space)
        self.state.x.array[:] = made.workspace.inputs.state[self.slots]

        domain.mesh.topology.create_connectivity(domain.dimension - 1, domain.dimension)
        self.cells = [
            (i, cells.astype(np.int32)) for i, cells in enumerate(domain.regions.values())
        ]
        self.tab = [(0, domain.tabs["positive"].astype(np.int32).ravel())]
        forms = [
            form
            for term in terms
            for region in domain.among(term.regions)
            for axis in (range(3) if term.where == "edges" else [None])
            for form in made.equations._term(PlainPlace(self, term.where, region, axis), term)
        ]
        self.form = sum(form for form in forms if form.arguments())

    def symbol(self, role, name, component):
        inputs, layout, mesh = self.made.workspace.inputs, self.made.layout, self.made.domain.mesh
        if role == "scalar":
            return dolfinx.fem.Constant(
                mesh, inputs.scalars[self.made.workspace.scalar_index[name]]
            )
        if name in NAMES and role != "history":
            mixed = self.state if role == "value" else ufl.TestFunction(self.space)
            return mixed[NAMES.index(name)]
        values = inputs.history if role == "history" else inputs.state
        values = values[layout.slots[name][:, component]]
        if not layout.variables[name].regions:
            return dolfinx.fem.Constant(mesh, values[0])
        function = dolfinx.fem.Function(self.scalar_space)
        function.x.array[self.scalar_space.dofmap.list] = values[self.made.domain.cell_nodes]
        return function

    def assemble(self, cache):
        """The residual and the Jacobian, in the package's numbering."""
        options = {"cache_dir": cache, "cffi_extra_compile_args": ["-O0"]}
        forms = [self.form, ufl.derivative(self.form, self.state)]
        linear, bilinear = dolfinx.fem.form(forms, jit_options=options)
        live = np.equal.outer(np.arange(self.made.layout.owned), self.slots).astype(float)
        matrix = dolfinx.fem.assemble_matrix(bilinear).to_dense()
        return live @ dolfinx.fem.assemble_vector(linear).array, live @ matrix @ live.T


class PlainPlace(Place):
    """On the whole hexahedra. With an `axis`, it is that axis's part of an "edges" term."""

    def __init__(self, problem, where, region, axis):
        self._problem, self._axis = problem, axis
        super().__init__(problem.made.equations._vocabulary, "nodes", region, "stage")
        self._kind, self.mesh = where, problem.made.domain.mesh

    def _symbol(self, symbol):
        if symbol not in self.symbols:
            self.symbols[symbol] = self._problem.symbol(*symbol[:3])
        return self.symbols[symbol]

    def call(self, call, x, second=None, plus=None):
        """In UFL's own functions, which it differentiates itself."""
        functions = {"exp": ufl.exp, "tanh": ufl.tanh, "sqrt": ufl.sqrt, "cosh": ufl.cosh}
        value = call.function.evaluate(x, second, functions) if call.function else 0
        return value + (self[plus] if plus else 0)

    def rate(self, name):
        assert name == "salt"
        return self["porosity"] * self.state_rate("c_e")

    def grad(self, field):
        stretch = self.stretch(self.region) if self._axis == 2 else 1
        return ufl.as_vector([field.dx(self._axis) / stretch])

    def integral(self, integrand, rule=None):
        if self._kind == "terminal":
            return integrand * self.ds
        gauss = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
        points = itertools.product(*(gauss if i == self._axis else (0.0, 1.0) for i in range(3)))
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": np.array(list(points)),
            "quadrature_weights": np.full(8, 1 / 8),
        }
        region = list(self._problem.made.domain.regions).index(self.region)
        measure = ufl.dx(region, rule, self.mesh, self._problem.cells)
        return self.stretch(self.region) * integrand * measure

    @property
    def ds(self):
        return ufl.ds(0, domain=self.mesh, subdomain_data=self._problem.tab, scheme="GLL", degree=1)


def test_residual_and_jacobian_equal_those_of_dolfinx(plain_cell, tmp_path):
    made = disturbed(plain_cell, POUCH)
    terms = [term for term in made.equations.declared.terms if term.regions != ("cell",)]
    vector, matrix = PlainProblem(made, terms).assemble(tmp_path)

    ours = residual(made, made.stage.equations)
    for name in NAMES:
        rows = made.layout.mask(name)[: made.layout.owned]
        assert np.abs(ours - vector)[rows].max() < 1e-11 * np.abs(vector[rows]).max(), name
    # DOLFINx keeps whole element matrices, so an entry that was wrongly dropped shows here.
    assert_same_blocks(made, jacobian(made, made.stage.equations), matrix, NAMES, 1e-11)


@pytest.mark.parametrize("geometry", [None, POUCH], ids=["1D", "3D"])
def test_jacobian_equals_differences_of_the_residual(plain_cell, geometry):
    # One particle of each kind, and a table.
    varying = f"{plain_cell['negative.diffusivity']} * exp(3 * x - 2)"
    table = dfn.Table([0, 0.3, 0.9, 1], [4.4, 4.1, 3.7, 3.0])
    cell = plain_cell.with_values({"negative.diffusivity": varying, "positive.ocp": table})
    made = disturbed(cell, geometry)
    state, forms, step = made.workspace.inputs.state, made.stage.equations, 2e-6

    def residual_at(slot, value):
        kept, state[slot] = state[slot], value
        found = residual(made, forms)
        state[slot] = kept
        return found

    differences = np.column_stack(
        [
            (residual_at(slot, value + step) - residual_at(slot, value - step)) / (2 * step)
            for slot, value in enumerate(state[: made.layout.owned].tolist())
        ]
    )
    solved = [name for name, variable in made.layout.variables.items() if not variable.update]
    assert_same_blocks(made, jacobian(made, forms), differences, solved, 1e-6)


def in_a_kernel(cell, function):
    """Gives its value and its two slopes, at the voltage and the C-rate as its arguments."""
    made = disturbed(cell, None)
    at = Place(made.equations._vocabulary, "nodes", "cell", "stage")
    value = at.call(Call("tried", function), at["voltage"], at["c_rate"] / 10)
    forms = Forms(
        made.workspace, [WeakForm(at, [at.pointwise(value * at.weight("test", "voltage"))])]
    )
    slots = [made.layout.slots[name][0, 0] for name in ("voltage", "c_rate")]
    *_, slopes, fill_slopes = forms.jacobian()

    def evaluate(x, second=0.0):
        made.workspace.inputs.state[slots] = x, second
        fill_slopes()
        return residual(made, forms)[slots[0]], *slopes

    return evaluate


@pytest.mark.parametrize(
    "text",
    [
        "x",
        "T",
        "2 - 3 * x + 0 * T - -x / 4",
        "1 / x - (T - x) / (x * T + 3)",
        "exp(-x * T) + log(x) * sqrt(T)",
        "tanh(3 * (x - 0.5)) * tanh(900 * x) + tanh(-900 * T)",
        "cosh(x) / sinh(T) + arctan(x / T)",
        "abs(x - 0.5) * abs(T)",
        "x**0 + x**1 + x**2 + x**-3 + x**0.5 + x**-1.5 + x**2.37",
        "(x - 1)**3 + (x - 2)**41 / 1e9 + (x - 2)**-40",
        "10**(x - T) + x**T + T**x + 1**x",
        "x + 1 / (1 + exp(2000 * (x - 0.4))) + T / cosh(1000 * (x - 0.75)**2 + 800 * T)**2",
        "x + sqrt(abs(x - 0.45) + x - 0.45)**3",
        "1e13 * tanh(3e-14 * x) + 1e13 * sinh(2e-14 * T) + 1e3 * tanh(x / 500)",
        "table(x * T, [0, 0.4, 2], [1, 3, 2]) * exp(table(T, [0, 1, 2], [0, 1, 0.5]))",
        "+".join(f"{k} * tanh({k} * x - T)" for k in range(1, 150)),
    ],
    ids=lambda text: text[:30],
)
def test_a_formula_in_a_kernel_has_the_value_and_slopes_that_numpy_gives(plain_cell, text):
    formula, step = Formula(text), 1e-6
    evaluate = in_a_kernel(plain_cell, formula)
    for x, second in ((0.3, 1.7), (0.8, 0.4)):
        by_x = (formula(x + step, second) - formula(x - step, second)) / (2 * step)
        by_second = (formula(x, second + step) - formula(x, second - step)) / (2 * step)
        value, *slopes = evaluate(x, second)
        assert value == pytest.approx(formula(x, second), rel=1e-13)
        assert slopes == pytest.approx([by_x, by_second], rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("rows", [2, 3, 8, 37, 1000])
def test_table_in_a_form_has_the_value_and_slope_of_straight_lines(plain_cell, rows):
    random = np.random.default_rng(rows)
    # Crowded towards 0, so that some buckets hold many rows and some none.
    knots, heights = np.sort(random.uniform(0.2, 1, rows) ** 4), random.normal(size=rows)
    evaluate = in_a_kernel(plain_cell, dfn.Table(knots, heights))

    # np.interp holds its end values, so give it the first and last lines drawn further out.
    slopes = np.diff(heights) / np.diff(knots)
    far_knots = np.r_[knots[0] - 5, knots, knots[-1] + 5]
    far_heights = np.r_[heights[0] - 5 * slopes[0], heights, heights[-1] + 5 * slopes[-1]]
    between = far_knots[:-1] + 0.3 * np.diff(far_knots)
    points = np.r_[between, knots]
    found = np.array([evaluate(x) for x in points])
    np.testing.assert_allclose(found[:, 0], np.interp(points, far_knots, far_heights), atol=1e-7)
    np.testing.assert_allclose(found[: len(between), 1], np.diff(far_heights) / np.diff(far_knots))
