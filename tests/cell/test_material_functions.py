import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy import interpolate

from dfn_fenicsx.cell import Formula, Table, load_cell
from dfn_fenicsx.errors import InputError


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", -9),
        ("(-2)**2 * x", 12),
        ("2**x**2", 512),
        ("1 - x - 1 / 2 / x", -2 - 1 / 6),
        ("+x\n  * T", 900),
        ("sqrt(abs(1 - x)) * log(x)", math.sqrt(2) * math.log(3)),
        ("sinh(x) / cosh(x) - tanh(x) + arctan(x / 3) + exp(0)", math.pi / 4 + 1),
        ("1 / cosh(1000 * x)", 0),
        ("table(2 * table(x, [2, 4], [1, 2]), [0, 1], [1, 0]) * table(1, [0, 2], [0, 8])", -8),
    ],
)
def test_a_formula_follows_the_rules_of_arithmetic(text, expected):
    formula = Formula(text)
    assert formula([3, 3], 300) == pytest.approx([expected] * 2, rel=1e-14)
    assert Formula(formula.text) == formula
    assert hash(Formula(formula.text)) == hash(formula)


def test_evaluate_uses_only_operators_and_the_given_functions():
    value = Formula("exp(x / x) * sqrt(4)").evaluate(Fraction(1, 3), None, {"exp": lambda u: 7 * u})
    assert value == 14


@pytest.mark.parametrize(
    "text",
    [
        *("exit(7)", "__import__('os')", "x.real", "x[0]", "x if x else 1", "lambda: 1", "y"),
        *("x^2", "1,5", "", "x +", "True", "1j", "x // 2", "exp()", "exp(*x)", "exp", "x # a"),
        *("table(x)", "table(x)(_0)", "table(x, [0], [1])", "table(x, [0, x], [1, 2])"),
        *("exp(x, [0, 1], [1, 2])", "table(x, [0, 1], [1, nan])", "table(x, [0, 1])"),
        *("9**9**9", "1e999", "x / 0", "x + (-1)**0.5", "log(0) * x", "9" * 5000, "x\0", 3),
        *("(" * 5000 + "x" + ")" * 5000, "-" * 15000 + "x", "x" + "+x" * 9000, "x" * 30000),
    ],
    ids=lambda text: repr(text)[:20],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        Formula(text)


def test_a_table_is_linear_between_and_beyond_its_points():
    table = Table([2, 1, 0], [3, 1, 0])
    assert table([-1, 0.5, 1, 1.5, 3]) == pytest.approx([-1, 0.5, 1, 2, 5])
    assert {table} == {Table([0, 1, 2], [0, 1, 3])}
    with pytest.raises(ValueError, match="read-only"):
        table.y[0] = 1


@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [
        ([0, 1, 1], [1, 2, 3], "x = 1 twice"),
        ([0, 1], [1, math.nan], "nan at point 2"),
        ([0, 1, 2], [1, 2], "3 values of x but 2"),
        ([0], [1], "needs 2"),
        ([0, [1]], [1, 2], "list of numbers"),
        ([0, 1], [1.5, True], "list of numbers"),
    ],
)
def test_a_bad_table_is_refused(x, y, cause):
    with pytest.raises(InputError, match=cause):
        Table(x, y)


def traced(function):
    cell = load_cell("chen2020").with_values({"negative.diffusivity": function})
    return cell.functions["negative.diffusivity"]


@pytest.mark.parametrize(
    "function",
    [
        lambda x, t: np.float64(2) * np.exp(-x) * 10 ** (-300 / t),
        lambda x, t: np.polyval([1, -2, 3], x),
        lambda x, t: 3 - (-2.0) ** 2 * np.log10(1 + x) / np.square(2 + x),
        lambda x, t: np.maximum(x, 0.5) + np.minimum(0.3, x) + abs(-x),
    ],
)
def test_a_python_function_is_traced(function):
    x = np.linspace(0.01, 0.99, 23)
    assert traced(function)(x, 310) == pytest.approx(function(x, 310), rel=1e-13)


def test_only_a_temperature_is_passed_as_the_second_argument():
    assert traced(lambda x, a=2: a + x)(0.5, 310) == 2.5
    assert traced(lambda x, T=298: T + x)(0.5, 310) == 310.5
    assert traced(np.exp)(1) == pytest.approx(math.e)


def squared_often(x):
    for _ in range(100):
        x = x * x
    return x


KNOTS = np.linspace(0, 1, 12)
SPLINE = interpolate.CubicSpline(KNOTS, 2 + np.sin(9 * KNOTS))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: math.exp(-20 * x),
        lambda x: 1 if x > 0.5 else 2,
        lambda x: 1 + x if isinstance(x, float) else 2,
        lambda x: np.interp(x, [0, 0.3, 1], [1, 5, 2]),
        SPLINE,
        interpolate.interp1d([0.01, 0.4, 0.97], [1, 3, 2]),  # It raises beyond its points.
    ],
)
def test_a_function_that_cannot_be_traced_becomes_a_table_with_a_note(function):
    cell = load_cell("chen2020")
    with warnings.catch_warnings(action="ignore"):
        cell = cell.with_values({"negative.diffusivity": function})
    table, x = cell["negative.diffusivity"], np.linspace(0.02, 0.96, 333).tolist()
    assert isinstance(table, Table)
    assert table(x) == pytest.approx([float(function(one)) for one in x], rel=2e-5, abs=0)
    assert [note for note in cell.notes if "negative.diffusivity" in note and "a table" in note]
    assert not cell.with_values({"negative.diffusivity": 1e-14}).notes


GRID = interpolate.RegularGridInterpolator(
    ([0, 500, 1500, 4000], [250, 280, 300, 340]),
    [[0.01, 0.02, 0.03, 0.1], [0.2, 0.5, 0.8, 1.5], [0.1, 0.6, 1.0, 2.0], [0.02, 0.1, 0.4, 1.2]],
)


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("negative.diffusivity", lambda x, T: 1e-14 * SPLINE(x) * np.exp(4000 / 298 - 4000 / T)),
        ("electrolyte.conductivity", lambda x, T: GRID((x, T))),
        # It has a pole at 249 K and 4 mol/L.
        (
            "electrolyte.diffusivity",
            lambda x, T: math.pow(10, -8.43 - 54 / (T - 229 - 5e-3 * x) - 2.2e-4 * x),
        ),
        ("positive.exchange_current", lambda c, x, T: SPLINE(x) * (c * x) ** 0.4 * T / 298 + x),
        ("separator.specific_heat_capacity", lambda T: np.interp(T, [250, 350], [600, 900])),
    ],
)
def test_a_function_of_several_arguments_is_sampled(name, function, written, load):
    cell = load_cell("chen2020").with_values({name: function})
    random = np.random.default_rng(1)
    x, salt, kelvin = random.uniform([0.01, 50, 265], [0.99, 2900, 339], (200, 3)).T
    if name.endswith("capacity"):
        found, rows = cell[name](kelvin, kelvin), [kelvin]
    elif name.endswith("current"):
        found, rows = cell[name](x, kelvin, salt), [salt, x, kelvin]
    else:
        x = salt if name.startswith("electrolyte") else x
        found, rows = cell[name](x, kelvin), [x, kelvin]
    assert found == pytest.approx(np.array(list(map(function, *rows))), rel=2e-3, abs=0)
    assert load(written(cell)) == cell


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: None, "gives None.*give a table"),
        (lambda x, t, more: x, "missing 1 required.*give a table"),
        (lambda x: math.sqrt(x - 0.5), "values only from 0.50"),
        (lambda x: 1 if x < 0.5 else unknown, "'unknown' is not defined"),  # noqa: F821
        (lambda x, t: 2 + math.sin(50 * x * t), "cannot follow it"),
        (squared_often, "must be above 0"),
    ],
)
def test_a_function_that_cannot_be_sampled_either_is_refused_with_its_cause(function, cause):
    with pytest.raises(InputError, match=rf"negative\.diffusivity.*{cause}"):
        traced(function)


@pytest.mark.parametrize(
    ("name", "function", "order"),
    [
        ("electrolyte.diffusivity", lambda T: 1.8e-10 * T / 298.15, "x, T"),
        ("electrolyte.conductivity", lambda T, c_e: T * c_e / 3e5, "x, T"),
        ("negative.diffusivity", lambda c_e, T: 1e-14 * c_e, "x, T"),
        ("negative.diffusivity", lambda temperature: 1e-16 * temperature, "x, T"),
        ("negative.exchange_current", lambda x, c_e, T: x * c_e / T, "c_e, x, T"),
        ("negative.density", lambda c_e: 2000 + c_e, "T"),
    ],
)
def test_an_argument_that_is_named_for_another_variable_is_refused(name, function, order):
    with pytest.raises(InputError, match=rf"by position, so write it as a function of \({order}\)"):
        load_cell("chen2020").with_values({name: function})


def test_other_names_of_arguments_go_by_position():
    changes = {"electrolyte.conductivity": lambda c_e, t: c_e * t / 3e5}
    cell = load_cell("chen2020").with_values(changes | {"negative.density": lambda x: 6 * x})
    assert cell["electrolyte.conductivity"](500, 300) == pytest.approx(0.5)
    assert cell["negative.density"](0, 300) == pytest.approx(1800)
