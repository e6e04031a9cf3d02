"""Turn a Python function that cannot be traced into a table, or a formula made of tables.

A function of several arguments becomes a short sum of products of tables, by cross approximation:
f(a, b) ≈ f(a, B) f(A, B)⁻¹ f(A, b), for a few pivots A and B.
"""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.cell.formula import VARIABLES, Formula, table_text
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.errors import InputError

type Array = NDArray[np.float64]
#: Gives a value for each row of arguments.
type _OnRows = Callable[[Array], Array]

# The errors that are sought for one argument and for several, and the most that is accepted.
_FINE, _COARSE, _WORST = 5e-6, 1e-4, 1e-2
_MOST_TERMS, _MOST_HALVINGS, _MOST_ROWS = 12, 16, 20_000


@dataclass(frozen=True)
class Axis:
    variable: str
    low: float
    high: float
    usual: float

    def points(self, count: int) -> Array:
        """Crowded towards the ends, where properties are steep."""
        share = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        return np.asarray(self.low + (self.high - self.low) * share)


@dataclass(frozen=True)
class Sampled:
    value: float | Formula
    axes: Sequence[Axis]
    #: The largest relative error at some other points.
    error: float

    def __str__(self) -> str:
        ranges = (f"{one.variable} from {one.low:.4g} to {one.high:.4g}" for one in self.axes)
        kind = "a table" if len(self.axes) == 1 else "tables"
        return f"sampled into {kind} for {' and '.join(ranges)}, within {100 * self.error:.1g}%"


def sample(function: Callable[..., Any], domains: Sequence[Sequence[Axis]]) -> Sampled:
    """On the first of the domains where that succeeds. Each has an axis for each argument."""
    on_rows = _on_rows(function)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for domain in domains:
            axes = [_where_finite(on_rows, domain, k) for k in range(len(domain))]
            best = min(_candidates(on_rows, axes), key=lambda one: one.error, default=None)
            if best and best.error < _WORST:
                return best
    raise InputError(f"tables cannot follow it within {_WORST:.0%}")


def refined(function: Callable[[Array], Array], x: Array, floor: float | None = None) -> Table:
    """With more points than x, wherever straight lines would stray. See `_knots` for `floor`."""
    x = _knots(function, x, _FINE, np.median(np.abs(function(x))) if floor is None else floor)
    return Table(x, function(x))


def _knots(function: Callable[[Array], Array], x: Array, error: float, floor: Any) -> Array:
    """`error` is relative to the values, or to `floor` if that is more. Without one, absolute."""
    y = function(x).reshape(len(x), -1)
    doubted = np.arange(len(x) - 1)
    for _ in range(_MOST_HALVINGS):
        middle = (x[doubted] + x[doubted + 1]) / 2
        found, chord = function(middle).reshape(len(middle), -1), (y[doubted] + y[doubted + 1]) / 2
        allowed = error * (1 if floor is None else np.maximum(np.abs(found), floor))
        strays = (np.abs(found - chord) > allowed).any(axis=1)
        if not 0 < strays.sum() < _MOST_ROWS - len(x):
            break
        after = doubted[strays] + 1
        x, y = np.insert(x, after, middle[strays]), np.insert(y, after, found[strays], axis=0)
        new = after + np.arange(len(after))
        doubted = np.union1d(new - 1, new)
    return x


def _on_rows(function: Callable[..., Any]) -> _OnRows:
    def one(*row: float) -> float:
        try:
            value = function(*row)
        except (ValueError, ArithmeticError):  # As an interpolant does beyond its data.
            return np.nan
        # PyBaMM's functions make a symbol of a number.
        value = value.evaluate() if hasattr(value, "evaluate") else value
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "fiu":
            raise TypeError(f"it gives {value!r:.60}, and not one real number")
        return float(np.asarray(value).item())

    def on_rows(rows: Array) -> Array:
        with contextlib.suppress(Exception):  # Many functions take no arrays.
            values = np.asarray(function(*rows.T.copy()))
            tried = np.linspace(0, len(rows) - 1, 5).astype(int)
            if values.shape == (len(rows),) and values.dtype.kind == "f":
                expected = [one(*row) for row in rows[tried].tolist()]
                if np.allclose(values[tried], expected, rtol=1e-12, atol=0, equal_nan=True):
                    return values.astype(float)
        return np.array([one(*row) for row in rows.tolist()])

    return on_rows


def _where_finite(function: _OnRows, axes: Sequence[Axis], k: int) -> Axis:
    """The longest such part of an axis, while the other arguments have their usual values."""
    rows = np.tile([axis.usual for axis in axes], (1025, 1))
    rows[:, k] = axes[k].points(len(rows))
    gaps = np.flatnonzero(np.r_[True, ~np.isfinite(function(rows)), True])
    longest = np.diff(gaps).argmax()
    first, last = gaps[longest], gaps[longest + 1] - 2
    if last <= first:
        raise InputError("it gives no finite values")
    return replace(axes[k], low=rows[first, k], high=rows[last, k])


def _candidates(function: _OnRows, axes: Sequence[Axis]) -> list[Sampled]:
    low, high = np.array([[axis.low, axis.high] for axis in axes]).T
    rows = np.random.default_rng(0).uniform(low, high, (500, len(axes)))
    exact = function(rows)
    if not np.isfinite(exact).all():
        return []
    floor = 0.0 if (exact > 0).all() else float(np.median(np.abs(exact)) or np.abs(exact).max())
    named = {axis.variable: rows[:, k] for k, axis in enumerate(axes)}

    def judged(value: Formula) -> Sampled:
        found = value(*(named.get(name, 0.0) for name in VARIABLES))
        errors = np.abs(found - exact) / np.maximum(np.abs(exact), floor)
        return Sampled(value, axes, float(np.nan_to_num(errors, nan=np.inf).max()))

    if not np.ptp(function(_grid([axis.points(9) for axis in axes]))) and not np.ptp(exact):
        return [Sampled(float(exact[0]), axes, 0.0)]
    if len(axes) == 1:
        table = refined(lambda x: function(x[:, None]), axes[0].points(1025), floor)
        return [judged(Formula(table_text(axes[0].variable, table)))]
    # An Arrhenius factor or a power law is a sum in the logarithm.
    size, found = float(np.median(np.abs(exact)) or 1), []
    for form, inverse in (("exp({})", np.log), ("({})", np.asarray))[bool(floor) :]:
        with contextlib.suppress(InputError):  # The other form may do.
            inner = _sum_of_products(lambda rows, f=inverse: f(function(rows) / size), axes)  # type: ignore[misc]
            found.append(judged(Formula(f"{size!r} * {form.format(inner)}")))
            if found[-1].error < 10 * _COARSE:
                break
    return found


def _sum_of_products(function: _OnRows, axes: Sequence[Axis]) -> str:
    first, *rest = axes
    tried = first.points(65)
    others = _grid([axis.points(33 // len(rest)) for axis in rest])
    matrix = function(_pairs(tried, others)).reshape(len(tried), -1)
    if not np.isfinite(matrix).all():
        raise InputError("it is not finite")
    rows, columns = _pivots(matrix)
    if not rows:
        return "0"

    def lines(x: Array) -> Array:
        return function(_pairs(x, others[columns])).reshape(len(x), -1)

    x = _knots(lines, first.points(257), _COARSE, None)
    weights = lines(x) @ (np.linalg.inv(matrix[np.ix_(rows, columns)]) if rest else np.eye(1))
    terms = []
    for row, weight in zip(rows, weights.T, strict=True):
        is_flat = np.ptp(weight) < 1e-12
        term = repr(float(weight[0])) if is_flat else table_text(first.variable, Table(x, weight))
        if rest:
            held = tried[row : row + 1]
            term += f" * ({_sum_of_products(lambda b, a=held: function(_pairs(a, b)), rest)})"  # type: ignore[misc]
        terms.append(term)
    return " + ".join(terms)


def _pivots(matrix: Array) -> tuple[list[int], list[int]]:
    """By Gaussian elimination with complete pivoting, until little is left."""
    rows: list[int] = []
    columns: list[int] = []
    while len(rows) < _MOST_TERMS and np.abs(matrix).max() > _COARSE:
        row, column = divmod(int(np.abs(matrix).argmax()), matrix.shape[1])
        matrix = matrix - np.outer(matrix[:, column], matrix[row]) / matrix[row, column]
        rows, columns = [*rows, row], [*columns, column]
    if np.abs(matrix).max() > _WORST:
        raise InputError("it needs too many terms")
    return rows, columns


def _grid(points: Sequence[Array]) -> Array:
    return np.array(list(itertools.product(*points)))


def _pairs(first: Array, others: Array) -> Array:
    return np.column_stack([np.repeat(first, len(others)), np.tile(others, (len(first), 1))])
