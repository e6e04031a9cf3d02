"""The files of `dfn impedance`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dfn_fenicsx.measurements import Spectrum
from dfn_fenicsx.output.figures import label
from dfn_fenicsx.output.folder import IMPEDANCE_FILES
from dfn_fenicsx.output.records import write_csv
from dfn_fenicsx.output.saving import Output, Writer, drawing
from dfn_fenicsx.stack import MPI


def impedance_output(
    spectra: Sequence[Spectrum], record: Mapping[str, Any], plots: bool, comm: Any
) -> Output:
    alone, title = MPI.COMM_SELF, f"Impedance of {label(record['inputs']['cell'])}"

    def numbers(draft: Path) -> None:
        parts = [_columns(number, one) for number, one in enumerate(spectra, 1)]
        names = [name for name in parts[0] if all(name in part for part in parts)]
        table = {name: np.concatenate([part[name] for part in parts]) for name in names}
        write_csv(draft / "impedance.csv", table)

    def draw(file: Path) -> None:
        from dfn_fenicsx.output.spectrum_plots import draw_bode, draw_nyquist

        (draw_bode if file.stem == "bode" else draw_nyquist)(spectra, file, title)

    def rest() -> dict[str, Writer]:
        return dict.fromkeys(("nyquist.png", "bode.png"), drawing(alone, draw))

    return Output(IMPEDANCE_FILES, dict(record), numbers, rest if plots else None, comm, alone)


def _columns(number: int, spectrum: Spectrum) -> dict[str, Any]:
    """As `read_spectra` takes them."""
    ohms, soc = spectrum.impedance, spectrum.soc
    state = {
        "Spectrum": number,
        "SOC [%]": None if soc is None else round(100 * soc, 10),
        "OCV [V]": spectrum.voltage,
        "Temperature [K]": spectrum.temperature,
    }
    return {name: np.full(len(ohms), one) for name, one in state.items() if one is not None} | {
        "Frequency [Hz]": spectrum.frequency,
        "Re Z [Ohm]": ohms.real,
        "Im Z [Ohm]": ohms.imag,
        "|Z| [Ohm]": np.abs(ohms),
        "Phase [deg]": np.angle(ohms, deg=True),
    }
