import math
from fractions import Fraction

import numpy as np
import pytest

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


@pytest.mark.parametrize(
    "function",
    [
        lambda x: math.exp(x),
        lambda x: 1 if x > 0.5 else 2,
        lambda x: 1 if x == 0.123 else 2,
        lambda x: 1 if isinstance(x, float) else 2,
        lambda x: np.interp(x, [0, 1], [1, 2]),
        lambda x: np.sin(x),
        lambda x: None,
        lambda x, t, more: x,
        squared_often,
    ],
)
def test_a_function_that_cannot_be_traced_is_refused_with_advice(function):
    with pytest.raises(InputError, match=r"negative\.diffusivity.*give a table"):
        traced(function)
