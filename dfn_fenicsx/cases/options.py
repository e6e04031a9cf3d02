"""The commands that a case file can hold, and their options, which are also the flags."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from dfn_fenicsx import values
from dfn_fenicsx.cell import BUILT_IN_CELLS
from dfn_fenicsx.cell.parameters import OPTIONAL
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.measurements import CHECKUP_OPTIONS, READ_OPTIONS, SPECTRUM_OPTIONS


@dataclass(frozen=True)
class Option:
    """A name without dashes is positional, and an option without a `metavar` is a switch.

    A `metavar` that ends in ... takes all the words up to the next option.
    """

    name: str
    metavar: str
    help: str
    parse: Callable[[str], Any] = values.path
    many: bool = False
    required: bool = False

    @property
    def key(self) -> str:
        return self.name.lstrip("-").replace("-", "_")

    def read(self, texts: Any = None, name: str = "") -> Any:
        """The value of what was typed once, several times or never. Errors begin with `name`."""
        if not self.metavar:
            return bool(texts)
        with naming(name):
            parsed = [self.parse(text) for text in ([texts] if type(texts) is str else texts or ())]
        if self.many:
            return parsed
        if len(parsed) > 1:
            raise InputError(f"{name} is given {len(parsed)} times, but takes one value")
        return parsed[0] if parsed else None


@dataclass(frozen=True)
class Command:
    help: str
    groups: dict[str, tuple[Option, ...]]

    @property
    def options(self) -> dict[str, Option]:
        return {option.key: option for group in self.groups.values() for option in group}


_CELL = Option("cell", "CELL", f"a BPX file, pybamm:NAME, or one of {', '.join(BUILT_IN_CELLS)}")
OVERWRITE = Option("--overwrite", "", "replace earlier results in the folder")
_OUTPUT = (
    Option("--out", "DIR", "the folder for the results", required=True),
    OVERWRITE,
    Option("--no-plots", "", "draw no pictures"),
)
_SOC = Option("--soc", "X", "start at this state of charge, 0 to 1", values.state_of_charge)
_INITIAL = Option(
    "--initial", "START", "start at a rest voltage, like 3.7V, or from a results folder"
)
_AMBIENT = Option(
    "--ambient", "T", "ambient and initial temperature: 298.15K or 25C", values.temperature
)
FOR_EACH_FILE = (
    replace(_SOC, many=True),
    replace(
        _INITIAL, help=f"{_INITIAL.help}, or `measured` for the file's first voltage", many=True
    ),
    replace(
        _AMBIENT,
        help=f"{_AMBIENT.help}, or `measured` for the file's first",
        parse=values.temperature_or_measured,
        many=True,
    ),
    Option("--weight", "W", "a fitted file's weight in the mean error", values.factor, many=True),
    Option("--group", "LABEL", "files of one label share their --per-file values", many=True),
)
_DIFFERENCES = (
    Option(
        "--per-file",
        "NAME[=LABELS]",
        "fit this parameter for each file or --group, or by labels of its own, like NAME=a,a,b; "
        "may be repeated",
        values.labels,
        many=True,
    ),
    Option(
        "--set-per-file",
        "NAME=VALUES",
        "a known value for each file, like NAME=10,10,25; may be repeated",
        values.settings,
        many=True,
    ),
    Option(
        "--weight-by",
        "WHAT",
        "row (the default), or time: a row counts by the time that it stands for",
        values.choice("row", "time"),
    ),
    Option(
        "--robust",
        "MV",
        "a miss far beyond this counts by its size and not by its square, like 10mV",
        values.error_level,
    ),
    Option(
        "--segments",
        "SECONDS",
        "cut each file after every rest this long, and start each part from its rest voltage",
        values.seconds,
    ),
)
_MESH_UNITS = Option(
    "--mesh-units",
    "UNIT",
    "of a .msh file: m (the default), cm, mm or um",
    values.choice("m", "cm", "mm", "um", "µm"),
)
HALF = Option(
    "--half",
    "ELECTRODE",
    "put the negative or the positive electrode against lithium foil, before any --set",
    values.choice("negative", "positive"),
)
_MODEL = (
    HALF,
    Option(
        "--geometry",
        "NAME",
        "p2d (the default), p3d, pouch, stack, jelly-roll, flat-roll, or a .toml or .msh file",
    ),
    Option(
        "--columns", "NxM", "in-plane cells of a pouch or a roll, across and up", values.columns
    ),
    _MESH_UNITS,
    Option(
        "--set",
        "NAME=VALUE",
        "change a parameter, or with NAME=@FILE read its table; may be repeated",
        values.setting,
        many=True,
    ),
    Option(
        "--thermal",
        "MODEL",
        "none (the default), lumped (one temperature) or resolved (a field)",
        values.choice("none", "lumped", "resolved"),
    ),
    Option(
        "--physics",
        "NAME",
        f"add a submodel: {', '.join(OPTIONAL)}; may be repeated",
        values.choice(*OPTIONAL),
        many=True,
    ),
)
_PROBE = Option(
    "--probe",
    "NAME=FIELD",
    "add an output, like face=temperature:front, peak=temperature:front:highest, "
    "hot=temperature:front@0.075,0.167 or core=temperature@0.002,0,0.03; may be repeated",
    values.probe,
    many=True,
)
_ACCURACY = (
    Option(
        "--accuracy",
        "VOLTS",
        "the RMS error to pick the mesh for, 1mV by default",
        values.tolerance,
    ),
    Option(
        "--resolution", "X", "fix the layers and particles, at X times the default", values.factor
    ),
    Option("--tolerance", "VOLTS", "the error a time step may add, like 0.1mV", values.tolerance),
    Option("--time-step", "SECONDS", "a fixed time step, without error control", values.seconds),
    Option(
        "--scheme",
        "NAME",
        "second-order (the default), or backward-euler with a --time-step",
        values.choice("second-order", "backward-euler"),
    ),
)
_SEARCH = (
    Option(
        "--method",
        "NAME",
        "l-bfgs-b (the default), least-squares or differential-evolution",
        values.choice("l-bfgs-b", "least-squares", "differential-evolution"),
    ),
    Option(
        "--starts", "N", "keep the best of N searches, from all over the bounds", values.whole(1)
    ),
    Option(
        "--restarts",
        "N",
        "short searches for a better minimum: by default 4 in P2D, unless only noise is left",
        values.whole(0),
    ),
    Option("--cross-validate", "", "predict each file by a fit to the others"),
    Option("--warm-start", "", "fit P2D first, and go on from there on the geometry"),
    Option("--two-stage", "", "first fit capacities to the slowest test, the rest to the others"),
    Option("--start", "middle", "start in the middle of the bounds", values.choice("middle")),
    Option("--stagnation", "MV", "stop when the error moves less, like 0.09mV", values.error_level),
    Option("--target", "MV", "stop when the error is below this, like 5mV", values.error_level),
    Option("--max-iterations", "N", "stop after this many iterations", values.whole(1)),
    Option("--seed", "N", "of --starts, --restarts and differential-evolution", values.whole(0)),
    Option(
        "--profile",
        "NAME",
        "a parameter, or all, whose profile likelihood is wanted; may be repeated",
        values.name,
        many=True,
    ),
)
FOR_A_GEOMETRY = (
    Option("--cell", "CELL", "the cell whose layers and area it takes: marquis2019 by default"),
    _MESH_UNITS,
    Option("--picture", "FILE.png", "where to draw it: by default here, under its own name"),
    replace(OVERWRITE, help="replace that picture"),
)
# Their text is kept, since `read_measurement` parses it.
READING = tuple(Option(one.flag, one.metavar, one.help, str) for one in READ_OPTIONS)
READING_SPECTRA = tuple(
    Option(one.flag, one.metavar, one.help, str)
    for one in SPECTRUM_OPTIONS
    if one not in READ_OPTIONS
)
READING_CHECKUPS = tuple(
    Option(one.flag, one.metavar, one.help, str)
    for one in CHECKUP_OPTIONS
    if one not in READ_OPTIONS
)
AGEING_STEPS = (
    Option("--cycle", "STEP", "a step of the cycle that aged the cell; may be repeated", str, True),
    Option("--checkup", "STEP", "a step of its check-up; may be repeated", str, True),
)

COMMANDS = {
    "simulate": Command(
        "run a protocol on a cell",
        {
            "protocol": (
                _CELL,
                Option(
                    "protocol",
                    "STEP",
                    "a sentence in quotes, like 'Discharge at 1C until 3.0 V' or 'Follow FILE'",
                    str,
                    many=True,
                ),
                Option(
                    "--repeat", "N", "run the steps as a cycle, this many times", values.whole(1)
                ),
                Option(
                    "--skip-cycles", "", "run only some cycles, and integrate the ageing between"
                ),
                Option("--checkup", "STEP", "a step of a check-up between cycles", str, many=True),
                Option(
                    "--checkup-every", "N", "cycles from one check-up to the next", values.whole(1)
                ),
                Option(
                    "--checkup-after", "N", "or the cycles before each", values.whole(0), many=True
                ),
                Option("--until-capacity", "END", "end the cycles at 80%, or at '4 A.h'", str),
            ),
            "results": (
                *_OUTPUT,
                Option("--fields", "", "write fields for ParaView"),
                Option("--losses", "", "add the voltage's losses to timeseries.csv"),
            ),
            "conditions": (_SOC, _INITIAL, _AMBIENT),
            "model": (*_MODEL, _PROBE),
            "accuracy": _ACCURACY,
            "reading the file of a Follow step": READING,
        },
    ),
    "calibrate": Command(
        "fit a cell's parameters to measured voltages",
        {
            "problem": (
                _CELL,
                Option(
                    "data", "DATA", "a cycler's export, a table, spectra or check-ups", many=True
                ),
                Option(
                    "--fit",
                    "NAME=LOW:HIGH",
                    "a parameter to fit, and its bounds; may be repeated. `auto` chooses them all",
                    values.bounds,
                    many=True,
                ),
                Option(
                    "--fit-function",
                    "NAME[:OPTIONS]",
                    "a material's ocp, lithiation_ocp, delithiation_ocp, diffusivity or "
                    "entropic_change, to fit as a curve, like negative.ocp or "
                    "negative.ocp:points=32,limit=0.2,smoothness=1",
                    values.function,
                    many=True,
                ),
                Option(
                    "--prior",
                    "NAME=MEAN:DEVIATION",
                    "what is known of a fitted parameter beforehand; may be repeated",
                    values.prior,
                    many=True,
                ),
                Option("--held-out", "DATA...", "measurements to predict, and not fit", many=True),
                Option(
                    "--sensor",
                    "COLUMN=PROBE",
                    "a column of temperatures, and the probe that is fitted to it; may be repeated",
                    values.sensor,
                    many=True,
                ),
                Option(
                    "--temperature-weight",
                    "MV",
                    "with --thermal, what 1 K of error counts as: 10mV, or 0 to fit voltage only",
                    values.volts_a_kelvin,
                ),
                Option(
                    "--potential-weight",
                    "W",
                    "the weight of each electrode's error against a reference: 1 by default",
                    values.weight,
                ),
                Option(
                    "--held-out-spectra",
                    "LIST",
                    "the spectra among DATA to predict, and not fit, like 3 or 50%",
                    str,
                ),
            ),
            "results": _OUTPUT,
            "conditions, once for all files or once for each (the held-out last)": FOR_EACH_FILE,
            "how the files differ, and how their rows count": _DIFFERENCES,
            "search": _SEARCH,
            "model": (*_MODEL, _PROBE),
            "accuracy": _ACCURACY,
            "reading the measurements": READING,
            "reading impedance spectra": READING_SPECTRA,
            "tables of check-ups": (*AGEING_STEPS, *READING_CHECKUPS),
        },
    ),
    "impedance": Command(
        "work out a cell's impedance at rest",
        {
            "spectrum": (
                _CELL,
                Option(
                    "--frequencies",
                    "HERTZ",
                    "LOW:HIGH (1e-3:1e4 by default), LOW:HIGH:N for N a decade, or a list",
                    values.hertz,
                ),
            ),
            "results": _OUTPUT,
            "conditions, with a spectrum for each state": (
                replace(_SOC, help="a state of charge, 0.5 by default; may be repeated", many=True),
                replace(
                    _INITIAL,
                    help="a rest voltage, like 3.7V, or `cell` for its own state; may be repeated",
                    many=True,
                ),
                _AMBIENT,
            ),
            "model": _MODEL,
            "accuracy": (
                replace(
                    _ACCURACY[0],
                    metavar="SHARE",
                    help="the error to pick the mesh for, as a share of |Z|: 0.001 by default",
                ),
                replace(_ACCURACY[1], help="fix the layers, at X times the default"),
            ),
        },
    ),
    "inspect": Command(
        "show how a cell, a measurement or a geometry is understood",
        {
            "input": (
                Option(
                    "file",
                    "FILE",
                    "a cell, a measurement, spectra, check-ups, a profile, a table or a geometry",
                ),
                Option("--json", "", "print JSON"),
            ),
            "a cell": (HALF,),
            "a geometry": FOR_A_GEOMETRY,
            "reading a measurement": READING,
            "reading impedance spectra": READING_SPECTRA,
            "reading a table of check-ups": READING_CHECKUPS,
        },
    ),
}
COMMANDS["sensitivity"] = Command(
    "show what measurements can determine, and which further test would help most",
    {title: one for title, one in COMMANDS["calibrate"].groups.items() if one is not _SEARCH}
    | {
        "results": (
            Option("--noise", "MV", "the error left in each file: 5mV", values.error_level),
            Option("--out", "DIR", "a folder for sensitivity.json"),
            OVERWRITE,
        )
    },
)
