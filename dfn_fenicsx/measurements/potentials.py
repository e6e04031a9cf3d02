"""Each electrode's potential against a reference electrode, where a file has them."""

import numpy as np

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.measurement import POTENTIALS, Flags, Floats
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.quantities import Quantities
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.text import count

# Three channels of one cycler agree to well within this, in volts.
_DISAGREEMENT = 0.02


def electrode_potentials(
    quantities: Quantities, usable: Flags, time: Floats, voltage: Floats | None, report: Report
) -> dict[str, Floats]:
    """By their roles. A column that the user did not name is left out if it is in any doubt."""
    table, found = quantities.table, {}
    for role in filter(table.columns.__contains__, POTENTIALS):
        try:
            found[role] = _filled(quantities.potential(role)[usable], time, role, report)
        except InputError:
            if role in table.named:
                raise
            report.warn(f"{quote(table.columns[role].title)} is not usable, and is left out.")
    if len(found) < 2 or voltage is None:
        return found
    negative, positive = (found[role] for role in POTENTIALS)
    if (miss := float(np.median(np.abs(positive - negative - voltage)))) < _DISAGREEMENT:
        return found
    first, second = (quote(table.columns[role].title) for role in POTENTIALS)
    doubt = f"{second} less {first} misses the cell's voltage by {1e3 * miss:.0f} mV"
    kept = {role: values for role, values in found.items() if role in table.named}
    options = " and ".join(option(f"{role}_column") for role in POTENTIALS if role not in kept)
    report.warn(f"{doubt}. To use them all the same, give {options}." if options else f"{doubt}.")
    return kept


def _filled(volts: Floats, time: Floats, role: str, report: Report) -> Floats:
    known, name = ~np.isnan(volts), role.replace("_", " ")
    if not volts[known].any():
        raise report.error(f"{option(role + '_column')} holds no potential")
    if not known.all():
        report.warn(f"Interpolated the {name} in {count(int((~known).sum()), 'row')}.")
    return np.where(known, volts, np.interp(time, time[known], volts[known]))
