"""The usual tests of a lab, as the model foresees them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfn_fenicsx.calibration.replay import FAILURES
from dfn_fenicsx.calibration.statement import Statement
from dfn_fenicsx.cell.composition import is_half
from dfn_fenicsx.cell.notes import TEMPERATURES
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.measurements.measurement import POTENTIALS
from dfn_fenicsx.model import model_of, setup_of

_REST = "Rest for 20 minutes"
_PULSES = 4 * [
    "Discharge at 1C for 10 minutes",
    _REST,
    "Discharge at 2C for 10 seconds",
    "Rest for 40 seconds",
    "Charge at 1C for 10 seconds",
    "Rest for 40 seconds",
]
# Tests start and end this share of the voltage window inside its limits, short of the last fall.
_TOP, _BOTTOM = 0.02, 0.2
_ROWS_A_STEP = 25


class _Test(NamedTuple):
    description: str
    steps: list[str]
    is_charge: bool = False
    kelvin: float | None = None
    has_reference: bool = False


def further_tests(given: Statement, values: Mapping[str, float]) -> Iterator[tuple[str, Statement]]:
    """Each one's description, and the calibration of it alone. Those that fail are left out."""
    setup = setup_of(given.model).pinned()
    acting = {}
    for name, value in values.items():
        with suppress(InputError):  # A double layer, say, acts only on the spectra.
            setup = setup.with_controls([name]).revised({name: value})
            acting[name] = given.bounds[name]
    given = replace(given, bounds=acting, priors=None)
    low, high = (setup.cell[f"cell.{side}_voltage_limit"] for side in ("lower", "upper"))
    empty, full = low + _BOTTOM * (high - low), high - _TOP * (high - low)

    def discharge(rate: str) -> list[str]:
        return [f"Discharge at {rate} until {empty:.4f} V", _REST]

    tests = [
        _Test("a discharge at C/20", discharge("C/20")),
        _Test("a discharge at 2C, and a rest", discharge("2C")),
        _Test("a charge at 1C, and a rest", [f"Charge at 1C until {full:.4f} V", _REST], True),
        _Test("pulses of 2C at four states of charge", _PULSES),
        _Test("a discharge at C/2 and 0 °C", discharge("C/2"), kelvin=273.15),
        _Test("a discharge at 1C and 45 °C", discharge("1C"), kelvin=318.15),
    ]
    if not is_half(setup.cell.values):
        tests.append(_Test("pulses with a reference electrode", _PULSES, has_reference=True))
    for test in tests:
        held = [name for name in TEMPERATURES if name in setup.cell and test.kelvin]
        model = model_of(setup.revised(dict.fromkeys(held, test.kelvin)), given.model)
        start = f"{empty if test.is_charge else full:.4f} V"
        try:
            run = model.solve(test.steps, initial=start)
            ends = np.r_[0, run.time[np.diff(run.step, append=np.inf) > 0]]
            times = np.linspace(ends[:-1] + 1e-3, ends[1:], _ROWS_A_STEP).T.ravel()
            names = ["current", "voltage", *["temperature"] * (setup.thermal != "none")]
            names += POTENTIALS * test.has_reference
            columns = {name: np.interp(times, run.time, run[name]) for name in names}
            file = Measurement(times, name=test.description, **columns)
        except FAILURES:
            continue
        yield (
            test.description,
            given.of_one_file(model_of(setup, given.model), file, start, test.kelvin),
        )
