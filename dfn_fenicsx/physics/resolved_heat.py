"""The temperature as a field: in the layers, in passive regions, and in a casing."""

from collections.abc import Iterator
from functools import partial

import ufl
from ufl import dot

from dfn_fenicsx.cell.conduction import anisotropic_in
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.cell.thermal_parameters import CONTACT, DIRECTIONS
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import (
    Expr,
    Output,
    State,
    Term,
    Variable,
)
from dfn_fenicsx.geometry.domain import REGIONS
from dfn_fenicsx.physics.grouped_heat import in_series
from dfn_fenicsx.physics.heat import KELVIN_A_VOLT, Flow, LumpedHeat

_CASING = "casing_temperature"


class ResolvedHeat(LumpedHeat):
    """A field over all the layers, and another over the casing."""

    _STATE, _REGIONS = "temperature", REGIONS

    def states(self) -> Iterator[State]:
        yield Variable("temperature", self._solids, "K", KELVIN_A_VOLT, self._initial)
        if self._built.has_casing:
            own = self._solids, "K", KELVIN_A_VOLT, self._initial
            yield Variable(_CASING, *own, is_field=False, only_on="casing")
        yield from super().states()

    def outputs(self) -> Iterator[Output]:
        yield from super().outputs()
        if self._built.has_casing:
            meaning = "The casing's where there is one, and else the cell's"
            yield Output("surface_temperature", self._solids, "K", _outermost, "field", meaning)

    def _storage(self) -> Iterator[Term]:
        yield Term(REGIONS, self._storage_and_mean)
        if anisotropic_in(self._built.cell.values):
            for direction in DIRECTIONS:
                yield Term(REGIONS, partial(self._conduction, direction), f"edges.{direction}")
        else:
            yield Term(REGIONS, partial(self._conduction, "through"), "edges")
        yield Term(ELECTRODES, self._foil_storage, "faces")
        for name in filter(("back", "front").__contains__, self.apart):
            yield Term(ELECTRODES, self._foil_storage, f"faces.{name}")
        if passive := self._built.passive:
            yield Term(passive, self._passive_storage)
            yield Term(passive, self._passive_conduction, "edges")
        if self._built.has_casing:
            yield from (Term(x, law, where) for x, where, law in self._on_sites(self._in_casing))
            for group in ("faces", "rim"):
                yield Term(self._solids, self._along_casing, f"edges.{group}")

    def _storage_and_mean(self, at: Place) -> list[Expr]:
        """ρc dT/dt; and ∫ (T_mean - T) dx = 0, at about the size of that balance."""
        capacity = self.data.layer_capacity(at, at.region)
        return [
            capacity * at.rate("temperature") * at.test("temperature"),
            1e5 * (at["mean_temperature"] - at["temperature"]) * at.test("mean_temperature"),
        ]

    def _conduction(self, direction: str, at: Place) -> Expr:
        """div q, with q = -k grad T."""
        conductivity = in_series(at, partial(self.data.conduction.of, at, direction))
        return conductivity * _gradients(at, "temperature")

    def _foil_storage(self, at: Place) -> Expr:
        """P2D does not mesh the foils, but they hold heat."""
        if (foil := f"{at.region}_collector") in at.domain.regions or foil not in self.data.layers:
            return 0.0
        capacity = self.data.layer_capacity(at, foil) * self.data.thickness(at, foil)
        return capacity * at.rate("temperature") * at.test("temperature")

    def _passive_storage(self, at: Place) -> Expr:
        return self.data.capacity(at, at.region) * at.rate("temperature") * at.test("temperature")

    def _passive_conduction(self, at: Place) -> Expr:
        conductivity = self.data.value(at, f"{at.region}.thermal_conductivity")
        return conductivity * _gradients(at, "temperature")

    def _in_casing(self, at: Place, site: str) -> Expr:
        """ρc d dT_c/dt, and the flux (T - T_c) / R that passes from the cell to its casing."""
        if not self.data.cooling.is_cased(site):
            return 0.0
        flux = (at["temperature"] - at[_CASING]) / self._outside.value(at, site, CONTACT)
        stored = self._casing_capacity(at, site) * at.rate(_CASING)
        return flux * at.test("temperature") + (stored - flux) * at.test(_CASING)

    def _along_casing(self, at: Place) -> Expr:
        sheet = at["casing.thermal_conductivity"] * at["casing.thickness"]
        return sheet * _gradients(at, _CASING) / self._sharers(at, at.where)

    def _cooling(self) -> Iterator[tuple[Flow, str]]:
        def loss(state: str, at: Place, site: str) -> Expr:
            is_outermost = self.data.cooling.is_cased(site) == (state == _CASING)
            return self._outside.loss(at, site, at[state]) if is_outermost else 0.0

        for state in ("temperature", *[_CASING] * self._built.has_casing):
            yield from ((("cooling", *one), state) for one in self._on_sites(partial(loss, state)))


def _gradients(at: Place, state: str) -> Expr:
    return dot(at.grad(at[state]), at.grad(at.test(state)))


def _outermost(at: Place) -> Expr:
    # Away from the casing its state reads 0.
    return ufl.conditional(ufl.gt(at[_CASING], 0), at[_CASING], at["temperature"])
