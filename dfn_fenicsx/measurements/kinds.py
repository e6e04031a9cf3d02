"""The kinds of data that a file may hold, and the options for reading each."""

from collections.abc import Collection, Iterable

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.ageing_test import AgeingTest
from dfn_fenicsx.measurements.checkup_reader import CHECKUP_OPTIONS
from dfn_fenicsx.measurements.measurement import Measurement
from dfn_fenicsx.measurements.options import READ_OPTIONS, SPECTRUM_OPTIONS, option
from dfn_fenicsx.measurements.spectrum import Spectrum

_OPTIONS = {Measurement: READ_OPTIONS, Spectrum: SPECTRUM_OPTIONS, AgeingTest: CHECKUP_OPTIONS}
_WORDS = {Measurement: "a series in time", Spectrum: "impedance spectra", AgeingTest: "check-ups"}
_INSTEAD: dict[type, dict[str, str]] = {
    Spectrum: {"units": "impedance_units", "sign": "imaginary_sign", "cycles": "spectra"},
    AgeingTest: {
        "units": "checkup_units",
        "cycles": "rows",
        "temperature_column": "checkup_columns",
    },
}


def refuse_other_kinds(keywords: Iterable[str], kinds: Collection[type]) -> None:
    """An option must not seem to act on files of these kinds, if it is for none of them."""
    for keyword in keywords:
        owners = [x for x, own in _OPTIONS.items() if keyword in (one.keyword for one in own)]
        if not any(one in kinds for one in owners):
            had = [one for one in _WORDS if one in kinds]
            instead = [_INSTEAD[x][keyword] for x in had if keyword in _INSTEAD.get(x, ())]
            raise InputError(
                f"{option(keyword)} is for {_WORDS[owners[0]]}, but the data are "
                + " and ".join(_WORDS[one] for one in had)
                + "".join(f": use {option(one)}" for one in instead[:1])
            )
