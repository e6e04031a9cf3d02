"""A lithium reference electrode in the middle of the separator. It reads φ_e, and draws no current.

Each potential is that of a collector where the coating lies on it. So the resistance along the
collectors, and that of the contact, belong to neither electrode.
"""

from collections.abc import Collection, Iterator
from operator import itemgetter

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.submodel import Output

POTENTIALS = tuple(f"{side}_potential" for side in ELECTRODES)


def electrode_potentials() -> Iterator[Output]:
    for name, side in zip(POTENTIALS, ELECTRODES, strict=True):
        meaning = f"The {side} collector against lithium in the middle of the separator"
        yield Output(name, side, "V", itemgetter("phi_s"), "integral", meaning, where="level")
        yield Output(name, "separator", "V", lambda at: -at["phi_e"], "integral", where="level")


def checked_output(label: str, name: str, names: Collection[str]) -> str:
    """As `one_of`, with the reason why a run may lack the reference electrode."""
    if isinstance(name, str) and name in POTENTIALS and name not in names:
        raise InputError(
            f"there is no {name}: a mesh from a file has no layers, and so no middle of the "
            "separator for a reference electrode. A folder of release 0.1.0 lacks it too"
        )
    return one_of(label, name, names)
