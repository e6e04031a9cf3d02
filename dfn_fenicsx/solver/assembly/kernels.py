"""Derives a term's residual, Jacobian, tangent and adjoint with UFL, and has FFCx write them."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal
from zlib import crc32

import basix.ufl
import ffcx.options
import ufl
from ufl.algorithms import expand_derivatives

from dfn_fenicsx.forms import calls, reverse
from dfn_fenicsx.forms.equations import WeakForm
from dfn_fenicsx.forms.place import Symbol
from dfn_fenicsx.solver.assembly.compiler import Source, c_file, defines

type Form = Any
type Operation = Literal["residual", "jacobian", "tangent", "adjoint"]

# With a form, these determine its kernels.
_WRITERS = (
    ffcx.__version__,
    ufl.__version__,
    basix.__version__,
    crc32(b"".join(Path(one).read_bytes() for one in (__file__, reverse.__file__))),
    crc32(c_file("assembly/calls.c").encode()),
)


class TermKernels:
    """One term as the scalar L(inputs, tests), which is linear in the tests.

    The inputs are its scalars and then its fields.

    | operation | is                       | reads                   | one entry for each |
    | residual  | dL/dtests                | inputs                  | test               |
    | jacobian  | d residual / d unknowns  | inputs                  | test and unknown   |
    | tangent   | d residual / d inputs, δ | inputs, their changes δ | test               |
    | adjoint   | dL/dinputs               | inputs, tests           | input              |
    """

    def __init__(self, term: WeakForm, condensed: Collection[str] = ()) -> None:
        self.form, symbols = term.form, term.symbols
        self._mesh, self.coefficients = term.at.mesh, term.at.symbols
        self.tests = [symbol for symbol in symbols if symbol.role in ("test", "target")]
        self.scalars = [symbol for symbol in symbols if symbol.role == "scalar"]
        self.fields = [one for one in symbols if one.role not in ("test", "target", "scalar")]
        self.unknowns = [
            one for one in self.fields if one.role == "value" and one.name not in condensed
        ]
        self._parts = term.parts
        self._has_loops = term.at.where == "cells" or any(
            symbol.component is None for symbol in self.fields
        )
        self.calls, self._points = [call for call, *_ in term.at.calls], term.at.points
        #: By a scalar's place among the inputs: the number of the call that it is added to.
        self._marked = {
            self.scalars.index(symbol): number
            for symbol, number in term.at.marked.items()
            if symbol in self.scalars
        }
        self._arguments = [arguments for _, *arguments in term.at.calls]
        roles = [(symbol.role, symbol in self.unknowns) for symbol in symbols]
        facts = roles, len(self.calls), self._marked
        self._identity = f"{_WRITERS} {self.form.signature()} {facts}"

    def size(self, symbol: Symbol) -> int:
        return int(self.coefficients[symbol].ufl_element().dim)

    def couples(self, test: Symbol, unknown: Symbol) -> bool:
        pair = {self.coefficients[test], self.coefficients[unknown]}
        return any(pair <= {*part.coefficients()} for part in self._parts)

    def source(self, operation: Operation) -> Source:
        return Source(
            f"{operation} {self._identity}", lambda: self._write(operation), self._has_loops
        )

    def _write(self, operation: Operation) -> str:
        import ffcx.compiler

        # Not `get_options`, which obeys any ffcx_options.json that was meant for other work.
        options: Any = {name: one[1] for name, one in ffcx.options.FFCX_DEFAULT_OPTIONS.items()}
        options["scalar_type"] = "float64"
        logging.getLogger("ffcx").setLevel(options["verbosity"])
        form = self._derive(operation)
        (_, code), _ = ffcx.compiler.compile_ufl_objects([form], options, namespace="term")
        (kernel,) = re.findall(
            r"(?ms)^void tabulate_tensor_\w+(\(.*?)^(?:bool enabled_|ufcx_)", code
        )
        if not self._has_loops:
            # Straight-line code can be spread over vector lanes. Long loops compile too slowly.
            kernel = re.sub(r"(?m)^(\s*)for \(", r"\1UNROLL for (", kernel)
        return f"{self._for_calls(operation, kernel)}INLINE void kernel{kernel}"

    def _for_calls(self, operation: Operation, kernel: str) -> str:
        """The C that must precede this kernel."""
        orders = [int(one) + 1 - calls.FIRST_ORDER for one in re.findall(r"\bjn\((\d+),", kernel)]
        orders = [one for one in orders if one >= 0]
        # The kernel tells a call's quadrature points apart by counting.
        assert len(orders) == len({*orders})
        numbers, sums = range(len(self.calls) + 1), {k: i for i, k in self._marked.items()}
        is_made = [int(any(one // calls.ORDERS_A_CALL == k for one in orders)) for k in numbers]
        macros = {
            "FIRST_ORDER": calls.FIRST_ORDER,
            "CALLS": len(self.calls),
            "POINTS": self._points,
            "IS_MADE": ", ".join(map(str, is_made)),
            "SUM_OF": ", ".join(str(sums.get(k, 0)) for k in numbers),
            "IS_TANGENT": int(operation == "tangent"),
            "IS_ADJOINT": int(operation == "adjoint"),
            "NESTING": calls.nesting(self.form) if orders else 0,
            "WITH_SLOPES": int(operation != "residual"),
        }
        return defines(macros) + c_file("assembly/calls.c")

    def _derive(self, operation: Operation) -> Form:
        inputs, tests, unknowns = (
            [self.coefficients[symbol] for symbol in symbols]
            for symbols in (self.scalars + self.fields, self.tests, self.unknowns)
        )
        marks = {i: calls.mark(k, *self._arguments[k]) for i, k in self._marked.items()}
        if operation == "adjoint":
            return self._packed(self._vary(self.form, inputs, 0, marks), [*inputs, *tests])
        residual = self._vary(self.form, tests, 0)
        if operation == "residual":
            return self._packed(residual, inputs)
        if operation == "jacobian":
            return self._packed(self._vary(residual, unknowns, 1), inputs)
        changes = [ufl.Coefficient(one.ufl_function_space()) for one in inputs]
        directions = [one + marks.get(i, 0) for i, one in enumerate(changes)]
        return self._packed(ufl.derivative(residual, inputs, directions), [*inputs, *changes])

    def _space(self, coefficients: Sequence[Any]) -> Any:
        elements = [coefficient.ufl_element() for coefficient in coefficients]
        return ufl.FunctionSpace(self._mesh, basix.ufl.mixed_element(elements))

    def _vary(
        self,
        form: Form,
        coefficients: Sequence[Any],
        number: int,
        marks: Mapping[int, Any] | None = None,
    ) -> Form:
        """An adjoint has `marks`."""
        is_adjoint, factors = marks is not None, marks or {}
        argument = ufl.Argument(self._space(coefficients), number)
        parts = [argument[i] * factors.get(i, 1) for i in range(len(coefficients))]
        if is_adjoint and (backwards := reverse.derivative(form, coefficients, parts)):
            return backwards
        return expand_derivatives(ufl.derivative(form, coefficients, parts))

    def _packed(self, form: Form, coefficients: Sequence[Any]) -> Form:
        """The form on one mixed coefficient, so that its kernel reads them in this order."""
        if not coefficients:
            return form
        packed = ufl.Coefficient(self._space(coefficients))
        places = {coefficient: packed[i] for i, coefficient in enumerate(coefficients)}
        return ufl.replace(expand_derivatives(form), places)
