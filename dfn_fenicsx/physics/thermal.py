"""The two thermal models: which terms of `heat.py` act where, and with which of a cell's data."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import cast

from dfn_fenicsx.cell.parameters import COLLECTORS, ELECTRODES, LAYERS
from dfn_fenicsx.cell.thermal_data import ThermalData
from dfn_fenicsx.forms.place import Expr, Form, Place, Term, Variable, Where, merged
from dfn_fenicsx.geometry import Domain
from dfn_fenicsx.physics import heat, transport
from dfn_fenicsx.physics.materials import Materials
from dfn_fenicsx.physics.particle import Particle
from dfn_fenicsx.physics.temperature import temperature_variable
from dfn_fenicsx.physics.terminals import meshed_share

#: The flows of heat. The last one leaves the cell.
FLOWS = ("ohmic", "reaction", "reversible", "cooling")
# A time step's tolerance of 0.2 mV stands for 5 mK.
_KELVIN_A_VOLT = 25.0

#: One of `FLOWS`, where and in which region it acts, and its density there.
type _Flow = tuple[str, Where, str, Callable[[Place], Expr]]


class Thermal:
    """One temperature for the cell or, if `data.resolved`, a field over all its layers."""

    def __init__(
        self,
        data: ThermalData,
        domain: Domain,
        materials: Materials,
        particles: Mapping[str, Particle],
        solid_current: Callable[[Place], Expr],
    ) -> None:
        self._data, self._domain, self._materials = data, domain, materials
        self._particles, self._solid_current = particles, solid_current
        self.variables = [Variable("mean_temperature", scale=_KELVIN_A_VOLT)]
        if data.resolved:
            self.variables.insert(0, Variable("temperature", (*domain.regions,), _KELVIN_A_VOLT))

    def balance(self) -> list[Term]:
        """Storage + conduction + cooling - sources = 0."""

        def test(at: Place, flow: str) -> Expr:
            return (1 if flow == "cooling" else -1) * at.test(str(temperature_variable(at)))

        if self._data.resolved:
            return [*self._storage_and_conduction(), *self.flows(test)]
        return [Term("once", "cell", self._lumped_storage), *self.flows(test)]

    def flows(self, weight: Callable[[Place, str], Expr]) -> list[Term]:
        """The integral of each flow of heat, times `weight` for that flow."""

        def term(flow: str, where: Where, region: str, density: Callable[[Place], Expr]) -> Term:
            return Term(where, region, lambda at: [density(at) * weight(at, flow) * at.dx])

        return merged(term(*source) for source in (*self._sources(), *self._sinks()))

    def _sources(self) -> Iterator[_Flow]:
        materials = self._materials

        def ionic(at: Place) -> Expr:
            return heat.ohmic(at, transport.ionic_current(at, materials), "phi_e")

        def electronic(at: Place) -> Expr:
            return heat.ohmic(at, self._solid_current(at), "phi_s")

        def at_surface(source: Callable[[Place, Materials, Expr], Expr], at: Place) -> Expr:
            return source(at, materials, self._particles[at.region].surface(at))

        for region in self._domain.regions:
            if region in LAYERS:
                yield "ohmic", "edges", region, ionic
            if region in transport.conductors(self._domain):
                yield "ohmic", "edges", region, electronic
            if region in ELECTRODES:
                yield "reaction", "nodes", region, partial(at_surface, heat.reaction)
                yield "reversible", "nodes", region, partial(at_surface, heat.reversible)
        yield "ohmic", "tab", "positive", heat.contact

    def _sinks(self) -> Iterator[_Flow]:
        def cooling(surface: str, at: Place) -> Expr:
            flux = heat.cooling(at, *self._data.cooling(surface))
            if surface == "faces" and not self._domain.is_whole:
                # The pairs of a cell are taken to be alike, so they share its two outer faces.
                return flux / at["cell.electrode_pairs"]
            return flux

        def whole(at: Place) -> Expr:
            flux = heat.cooling(at, *self._data.cooling("faces"))
            return flux * self._data.cooled_area(at) * meshed_share(at)

        if not self._data.resolved:
            yield "cooling", "once", "cell", whole
            return
        for surface, region in self._domain.surfaces:
            yield "cooling", cast(Where, surface), region, partial(cooling, surface)

    def _lumped_storage(self, at: Place) -> list[Form]:
        """C dT/dt, with the heat capacity of the meshed part."""
        capacity = self._data.heat_capacity(at) * at["mesh.area_ratio"] * meshed_share(at)
        return [capacity * at.rate("mean_temperature") * at.test("mean_temperature") * at.dx]

    def _storage_and_conduction(self) -> list[Term]:
        data, terms = self._data, []

        def layer(at: Place) -> list[Form]:
            return [heat.storage(at, data.layer_capacity(at, at.region)), heat.mean_temperature(at)]

        def conduction(at: Place) -> list[Form]:
            return [heat.conduction(at, data.conductivity(at, at.region))]

        def foil(name: str, at: Place) -> list[Form]:
            return [heat.storage(at, data.layer_capacity(at, name) * data.thickness(at, name))]

        for region in self._domain.regions:
            terms += [Term("nodes", region, layer), Term("edges", region, conduction)]
        for electrode, name in zip(ELECTRODES, COLLECTORS, strict=True):
            # P2D does not mesh the foils, but they hold heat.
            if name not in self._domain.regions and name in data.layers:
                terms.append(Term("faces", electrode, partial(foil, name)))
        return terms
