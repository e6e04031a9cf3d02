"""The whole model: its variables, and which terms act where. A new term is added here."""

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameters import COLLECTORS, ELECTRODES, LAYERS
from dfn_fenicsx.cell.thermal_data import ThermalData
from dfn_fenicsx.forms.place import Expr, Form, Place, Term, Variable, merged
from dfn_fenicsx.geometry import Domain
from dfn_fenicsx.physics import reaction, terminals, transport
from dfn_fenicsx.physics.materials import Materials
from dfn_fenicsx.physics.particle import particle_of
from dfn_fenicsx.physics.thermal import Thermal

# In the order of elimination at a node. j is first because it ties φ_e to φ_s, either of which
# is singular alone.
FIELDS = (
    Variable(
        "j",
        ELECTRODES,
        scale=100.0,
        limits_step=False,
        is_local=True,
        mismatch_weight=reaction.KINETIC_WEIGHT,
    ),
    Variable("c_e", LAYERS, scale=2e4),
    Variable("phi_e", LAYERS),
    Variable("phi_s", ELECTRODES + COLLECTORS, carries_current=True),
)
PARTICLE_FIELDS = ("c_surf", "c_mean")
TERMINALS = (
    Variable("voltage"),
    Variable("c_rate", scale=10.0),
    Variable("charge", scale=0.05),
)


class Equations:
    """The terms for a cell's material functions on a domain. All its numbers stay symbols."""

    def __init__(
        self, cell: Cell, domain: Domain, modes: int, heat: ThermalData | None = None
    ) -> None:
        self.materials = materials = Materials(cell.functions)
        self.particles = {side: particle_of(side, materials, modes) for side in ELECTRODES}
        particles = self.particles.values()
        self._own_exponent = {e for e in ELECTRODES if f"{e}.solid_bruggeman" in cell.values}
        terms = [
            *(Term("nodes", layer, self._storage) for layer in LAYERS),
            *(Term("edges", layer, self._electrolyte) for layer in LAYERS),
            *(Term("edges", name, self._solid) for name in transport.conductors(domain)),
            *(Term("nodes", electrode, self._reaction) for electrode in ELECTRODES),
            Term("tab", "positive", self._tab),
            Term("once", "cell", self._cycler),
        ]
        self.variables = [*(particle.variable for particle in particles), *FIELDS, *TERMINALS]
        self.thermal: Thermal | None = None
        if heat:
            self.thermal = Thermal(heat, domain, materials, self.particles, self._solid_current)
            self.variables += self.thermal.variables
            terms += self.thermal.balance()
        self.terms = [*merged(terms), *(term for one in particles for term in one.equations)]
        #: The new values of the condensed variables, each times its test function.
        self.updates = [term for particle in particles for term in particle.updates]

    def field(self, at: Place, name: str) -> Expr:
        """A nodal variable, or a particle's concentration at its surface or on average."""
        if name not in PARTICLE_FIELDS:
            return at.value(name)
        particle = self.particles[at.region]
        stoichiometry = particle.stored_surface if name == "c_surf" else particle.stored_mean
        return at["max_concentration"] * stoichiometry(at)

    def _storage(self, at: Place) -> list[Form]:
        return [transport.salt_storage(at)]

    def _electrolyte(self, at: Place) -> list[Form]:
        return [
            transport.salt_diffusion(at, self.materials),
            transport.conduction(at, transport.ionic_current(at, self.materials), "phi_e"),
        ]

    def _solid(self, at: Place) -> list[Form]:
        return [transport.conduction(at, self._solid_current(at), "phi_s")]

    def _solid_current(self, at: Place) -> Expr:
        if at.region in COLLECTORS:
            return transport.collector_current(at)
        exponent = "solid_bruggeman" if at.region in self._own_exponent else "bruggeman"
        return transport.electrode_current(at, exponent)

    def _reaction(self, at: Place) -> list[Form]:
        surface = self.particles[at.region].surface(at)
        kinetics = reaction.butler_volmer(at, self.materials, surface)
        return [*reaction.reaction_sources(at), kinetics]

    def _tab(self, at: Place) -> list[Form]:
        return [terminals.tab_current(at), terminals.terminal_voltage(at)]

    def _cycler(self, at: Place) -> list[Form]:
        return [terminals.cycler_control(at), terminals.charge_passed(at)]
