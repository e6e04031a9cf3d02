"""Piecewise-linear tables inside UFL forms.

UFL has no look-up, and a chain of conditionals costs time for every row, to compile and to run.
So a table borrows a Bessel function of an order that no one needs. UFL differentiates J(n) into
(J(n - 1) - J(n + 1)) / 2, and `c_source` makes those three the value and plus and minus the slope.
Only first derivatives are defined.
"""

import zlib

import ufl
from ufl.corealg.traversal import unique_pre_traversal

from dfn_fenicsx.cell import Table
from dfn_fenicsx.forms.submodel import Expr

_FIRST_ORDER = 1 << 20
_tables: dict[int, Table] = {}

_LOOK_UP = """
INLINE double look_up(int side, double at, int rows, const double* x, const double* y)
{
  int low = 0;
  UNROLL for (int span = rows - 1; span > 1; span -= span / 2)
    low += x[low + span / 2] <= at ? span / 2 : 0;
  const double slope = (y[low + 1] - y[low]) / (x[low + 1] - x[low]);
  return side ? -side * slope : y[low] + slope * (at - x[low]);
}
"""


def look_up(table: Table, x: Expr) -> Expr:
    # The order follows from the contents, so that equal tables share their compiled forms.
    order = _FIRST_ORDER + 4 * (zlib.crc32(table.x.tobytes() + table.y.tobytes()) >> 4)
    while _tables.setdefault(order, table) != table:
        order += 4
    return ufl.bessel_J(order, x)


def c_source(form: ufl.Form) -> str:
    """The C that must precede the generated code of `form` and of its derivatives."""
    orders = {
        int(node.ufl_operands[0])
        for integral in form.integrals()
        for node in unique_pre_traversal(integral.integrand())
        if isinstance(node, ufl.classes.BesselJ)
    }
    data, cases = [], []
    for order in sorted(orders & _tables.keys()):
        table = _tables[order]
        for axis, numbers in (("x", table.x), ("y", table.y)):
            listed = ", ".join(map(repr, numbers.tolist()))
            data.append(f"static const double {axis}_{order}[] = {{{listed}}};\n")
        cases.append(
            f"  if (n >= {order - 1} && n <= {order + 1})\n"
            f"    return look_up(n - {order}, at, {len(table.x)}, x_{order}, y_{order});\n"
        )
    if not cases:
        return ""
    return (
        f"{''.join(data)}{_LOOK_UP}"
        f"INLINE double table_or_jn(int n, double at)\n{{\n{''.join(cases)}"
        "  return jn(n, at);\n}\n#define jn table_or_jn\n"
    )
