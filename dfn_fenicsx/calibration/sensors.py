"""Which of a model's outputs stands for each of a measurement's temperatures."""

from collections.abc import Mapping, Sequence
from typing import Any

from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement, Spectrum
from dfn_fenicsx.measurements.columns import chosen, parse_header
from dfn_fenicsx.measurements.report import quote
from dfn_fenicsx.runs.setup import Setup

#: The name of an output, by the title of a column. None if the cell's `temperature` is fitted.
type Sensors = Mapping[str, str] | None


def sensors_for(given: Any, files: Sequence[Measurement | Spectrum], setup: Setup) -> list[Sensors]:
    """For each file, those of the `given` sensors that it has."""
    if given is None or (isinstance(given, Mapping) and not given):
        return [None] * len(files)
    if not isinstance(given, Mapping) or not all(isinstance(one, str) for one in given):
        raise InputError(f"sensors must be a dict of columns' titles and probes, not {given!r:.80}")
    if setup.thermal == "none":
        raise InputError("sensors need a model with thermal='lumped' or 'resolved'")
    outputs = setup.discretisation.equations.outputs
    in_kelvin = [name for name, parts in outputs.items() if parts[0].unit == "K"]
    titles = [[*file.temperatures] if isinstance(file, Measurement) else [] for file in files]
    found: list[dict[str, str]] = [{} for _ in files]
    for column, probe in given.items():
        if not isinstance(probe, str):
            raise InputError(
                f"sensors: give {quote(column)} the name of one of the model's probes, "
                f"not {probe!r:.80}"
            )
        one_of(f"sensors: the probe for {quote(column)}", probe, in_kelvin)
        matches = [_matches(column, own) for own in titles]
        if not any(matches):
            known = ", ".join(map(quote, dict.fromkeys(x for own in titles for x in own)))
            raise InputError(
                f"sensors: no measurement has the temperature {quote(column)}. They have "
                f"{known or 'none by name'}; their notes say what was left out"
            )
        for file, own, match in zip(files, found, matches, strict=True):
            if len(match) > 1:
                raise InputError(f"sensors: in {file.name}, {quote(column)} fits several columns")
            if own.keys() & match:
                raise InputError(f"sensors: {quote(match[0])} is named twice")
            own |= dict.fromkeys(match, probe)
    return [*found]


def _matches(column: str, titles: list[str]) -> list[str]:
    """The case, the punctuation and the unit may be left out. A number is no title."""
    if column in titles or column.strip().isdecimal():
        return [title for title in titles if title == column]
    return [titles[one.position] for one in chosen(parse_header(titles), column)]
