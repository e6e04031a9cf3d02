"""The open-circuit voltage of a state, and the losses that take it down to the terminals'.

Each loss is a difference of two neighbours in this chain of potentials, so they add up exactly:
U at the mean stoichiometry, and then the means over an electrode of U at the particles' surface,
φ_s - φ_e, φ_s, and φ_s on its foil. The electrolyte joins the two electrodes' chains.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.declarations import CELL
from dfn_fenicsx.forms.submodel import Output
from dfn_fenicsx.geometry.domain import LITHIUM
from dfn_fenicsx.physics.losses import IN_ELECTRODES, IN_MATERIALS, LOSSES, OF_THE_CELL
from dfn_fenicsx.physics.populations import summed
from dfn_fenicsx.runs.bulk import BulkPotentials
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.rows import OPEN_CIRCUIT
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import NodalValues

#: What is averaged, and where: in a region, or in a material.
type _Key = tuple[str, str]


class Losses:
    """`Functionals` of a state, by their `names`: the open-circuit voltage, and the losses."""

    def __init__(self, discretisation: Discretisation) -> None:
        workspace, equations = discretisation.workspace, discretisation.equations
        self._discretisation, added = discretisation, equations.declared.losses
        domain = discretisation.domain
        # Where each electrode reacts.
        sides = dict(zip(domain.among(("negative", LITHIUM, "positive")), ELECTRODES, strict=True))
        outputs = {
            (name, side): Output(name, (region,), "", law, "field")
            for region, side in sides.items()
            for name, law in IN_ELECTRODES.items()
        }
        outputs |= {
            (x, CELL): Output(x, (CELL,), "", law, "field") for x, law in OF_THE_CELL.items()
        }
        for side in (x for x in ELECTRODES if f"{x}_collector" in domain.having("conducting")):
            outputs["foil", side] = Output("foil", (side,), "", IN_ELECTRODES["phi_s"], "field")
        for material in discretisation.materials:
            own = [one for one in discretisation.populations if one.material == material]
            for name, law in IN_MATERIALS.items():
                if name != "hysteresis" or own[0].has_hysteresis:
                    parts = (own[0].electrode,), "", summed(own, law), "field"
                    outputs[name, material] = Output(f"{material}.{name}", *parts)
        for name, one in added.items():
            if name in (OPEN_CIRCUIT, *LOSSES):
                owner = equations.declared.owners["loss", name]
                raise InputError(
                    f"the submodel {owner} must rename its loss {name}, which is taken"
                )
            loss = replace(one, name=f"loss.{name}")
            outputs |= {
                (loss.name, sides[x]): replace(loss, regions=(x,))
                for x in domain.among(one.regions)
            }
        self._nodal = NodalValues(workspace, equations, [*outputs.values()])
        self.has_rates = self._nodal.has_rates
        self._keys = [*outputs]
        self._averaging = _Averaging(discretisation, [*outputs.values()], self._nodal)
        keys = [*self._keys, *(("bulk", side) for side in ELECTRODES)]
        differences = _differences(dict(zip(keys, np.eye(len(keys)), strict=True)), added)
        self.names, self._differences = tuple(differences), np.array([*differences.values()])

    @classmethod
    def of(cls, discretisation: Discretisation) -> "Losses":
        return discretisation.once("losses", lambda: cls(discretisation))

    def values(self, moment: Any, parameters: Array) -> Array:
        means, bulk = self._means(moment, parameters)
        return np.asarray(self._differences @ np.concatenate([means, bulk.values]))

    def gradient(self, moment: Any, parameters: Array, seeds: Array) -> tuple[Array, Array]:
        means, bulk = self._means(moment, parameters)
        by_means, by_potentials = np.split(seeds @ self._differences, [len(means)])
        through_bulk, direct = bulk.gradient(by_potentials)
        weights = self._averaging.by_values(by_means + through_bulk)
        by_moment, shares = self._nodal.gradient(moment, parameters, weights)
        self._averaging.add_by_volumes(by_means + through_bulk, shares)
        shares[: len(direct)] += direct / self._discretisation.layout.comm.size
        return by_moment, shares

    def _means(self, moment: Any, parameters: Array) -> tuple[Array, BulkPotentials]:
        means = self._averaging.means(self._nodal.shares(moment, parameters), parameters)
        return means, BulkPotentials(self._discretisation, self._keys, means, parameters)


class _Averaging:
    """Each output's mean over its volume, from its `nodal` values."""

    def __init__(
        self, discretisation: Discretisation, outputs: Sequence[Output], nodal: NodalValues
    ) -> None:
        domain, workspace, rows = discretisation.domain, discretisation.workspace, []
        self._comm, self._volumes = domain.comm, np.ones(len(nodal.results))
        #: If the shape has controls: the values whose volumes are parameters, and where those lie.
        self._moving, self._slots = np.zeros((2, 0), dtype=int)
        for output, start in zip(outputs, nodal.starts.tolist(), strict=True):
            entities = workspace.entities("nodes", region := output.regions[0])
            places, counts = start + np.arange(len(entities.nodes)), np.ones(len(entities.nodes))
            if output.name == "foil":
                counts *= domain.members[f"{region}_collector"][entities.nodes.ravel()]
            if region != CELL:
                self._volumes[places] = entities.sizes.ravel()
            if region != CELL and domain.is_moving:
                self._moving = np.append(self._moving, places)
                self._slots = np.append(self._slots, workspace.size_slots("nodes", region))
            shape = 1, len(nodal.results)
            rows.append(sparse.coo_array((counts, (0 * places, places)), shape=shape))
        self._members = sparse.vstack(rows, format="csr")

    def means(self, values: Array, parameters: Array) -> Array:
        self._volumes[self._moving] = parameters[self._slots]
        shares = self._members @ np.column_stack([self._volumes * values, self._volumes])
        sums, self._totals = self._comm.allreduce(shares).T
        self._latest = values[self._moving], sums / self._totals
        return np.asarray(self._latest[1])

    def by_values(self, seeds: Array) -> Array:
        """Of seeds · the latest means."""
        return np.asarray(seeds / self._totals @ self._members * self._volumes)

    def add_by_volumes(self, seeds: Array, shares: Array) -> None:
        """To this rank's `shares` of the gradient by the parameters."""
        values, means = self._latest
        plain, weighted = (np.array([seeds, seeds * means]) / self._totals) @ self._members
        np.add.at(shares, self._slots, plain[self._moving] * values - weighted[self._moving])


def _differences(of: Mapping[_Key, Array], added: Mapping[str, Output]) -> dict[str, Array]:
    """Each loss as a sum of the means. All are positive in a steady discharge."""
    terminals = {
        "negative": 0 * of["voltage", CELL],
        "positive": of["voltage", CELL] + of["contact", CELL],
    }
    found: dict[str, Any] = dict.fromkeys((OPEN_CIRCUIT, *LOSSES, *added), 0.0)
    found["contact"] = of["contact", CELL]
    for side, sign in zip(ELECTRODES, (1, -1), strict=True):
        bulk, surface, phi_e, junction, phi_s = (
            of[name, side] for name in ("bulk", "surface", "phi_e", "junction", "phi_s")
        )
        foil = of.get(("foil", side), terminals[side])
        films = {name: of[key] for name in added if (key := (f"loss.{name}", side)) in of}
        drops = {
            OPEN_CIRCUIT: -bulk,
            f"{side}_diffusion": surface - bulk,
            f"{side}_reaction": phi_s - phi_e - surface - sum(films.values()),
            **films,
            "electrolyte_concentration": junction,
            "electrolyte_resistance": phi_e - junction,
            "solid_resistance": foil - phi_s,
            "collectors": terminals[side] - foil,
        }
        for name, drop in drops.items():
            found[name] = found[name] + sign * drop
    return found
