"""A cell's parameters as immutable data in SI units: built-in sets, material functions and BPX."""

from dfn_fenicsx.cell.cell import Cell
from dfn_fenicsx.cell.constants import FARADAY, GAS_CONSTANT
from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.loading import BUILT_IN_CELLS, is_named, load_cell
from dfn_fenicsx.cell.table import Table

__all__ = [
    "BUILT_IN_CELLS",
    "FARADAY",
    "GAS_CONSTANT",
    "Cell",
    "Formula",
    "Table",
    "is_named",
    "load_cell",
]
