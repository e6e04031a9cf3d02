"""From the words of a command line to checked arguments, and from those to their command."""

import argparse
import difflib
import importlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from dfn_fenicsx import __version__, values
from dfn_fenicsx.cases import log
from dfn_fenicsx.cases.options import COMMANDS as CASE_COMMANDS
from dfn_fenicsx.cases.options import OVERWRITE, Command, Option
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError

COMMANDS = CASE_COMMANDS | {
    "run": Command(
        "run the command in a case file, or a batch of them",
        {
            "case": (
                Option("case", "CASE.toml", "a command and its options"),
                Option("--out", "DIR", "the folder for the results, in place of the case's"),
                OVERWRITE,
                Option("--part", "I/N", "run only this share of a batch, like 3/10", values.part),
            )
        },
    ),
    "doctor": Command("check DOLFINx, the compiler and mpirun, and name the cure for a fault", {}),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`")

    def print_help(self, file: Any = None) -> None:
        log.say(self.format_help().rstrip())


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Options that were not given are None, False or empty. `base` is where paths start."""
    if not argv or argv[0].startswith("-"):
        _without_command(argv)
    command = one_of("the command", argv[0], COMMANDS)
    words = _checked_words(command, argv[1:])
    texts = vars(_parser(command).parse_intermixed_args(words))
    options = COMMANDS[command].options
    parsed = {key: one.read(texts[key], one.name) for key, one in options.items()}
    return argparse.Namespace(command=command, base=Path(), **parsed)


def run_command(arguments: argparse.Namespace) -> None:
    """Each command loads only what it needs: `inspect` runs without MPI or DOLFINx."""
    if arguments.command in ("simulate", "calibrate", "impedance", "sensitivity"):
        from dfn_fenicsx.cases.job import Job
        from dfn_fenicsx.cli.progress_bar import progress_bar

        Job(arguments).run(progress_bar)
    elif arguments.command == "run":
        from dfn_fenicsx.cases.running import run_file

        run_file(arguments.case, arguments.out, arguments.overwrite, arguments.part, run_command)
    else:
        importlib.import_module(f"{__package__}.{arguments.command}").run(arguments)


def _without_command(argv: Sequence[str]) -> NoReturn:
    about = "Simulate and calibrate lithium-ion cells with the Doyle-Fuller-Newman model."
    parser = _Parser("dfn", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, command in COMMANDS.items():
        commands.add_parser(name, help=command.help)
    if parser.parse_known_args(argv[:1])[0].version:
        log.say(f"dfn-fenicsx {__version__}")
        parser.exit()
    parser.error(f"begin with a command: {', '.join(COMMANDS)}")


def _parser(name: str) -> _Parser:
    options = COMMANDS[name].options.values()
    positional = [one.metavar + "..." * one.many for one in options if one.name[0] != "-"]
    required = [f"{one.name} {one.metavar}" for one in options if one.required]
    fit = [
        f"{one.name} {one.metavar}" for one in options if one.key == "fit" and name == "calibrate"
    ]
    usage = " ".join(["dfn", name, *positional, *fit, *required, "[options]"])
    parser = _Parser(f"dfn {name}", usage, COMMANDS[name].help, allow_abbrev=False)
    for title, members in COMMANDS[name].groups.items():
        group = parser.add_argument_group(title)
        for one in members:
            how: dict[str, Any] = {"metavar": one.metavar}
            if not one.metavar:
                how = {"action": "store_true"}
            elif one.metavar.endswith("..."):
                how = {"metavar": one.metavar[:-3], "action": "extend", "nargs": "+"}
            elif one.name.startswith("-"):
                how |= {"action": "append", "required": one.required}
            elif one.many:
                how |= {"nargs": "+"}
            group.add_argument(one.name, help=one.help.replace("%", "%%"), **how)
    return parser


def _checked_words(command: str, words: Sequence[str]) -> list[str]:
    """Names an unknown option, and joins values like -10C, which argparse takes for options."""
    flags = {one.name: one for one in COMMANDS[command].options.values() if one.name[0] == "-"}
    checked: list[str] = []
    for word in words:
        flag, previous = word.partition("=")[0], flags.get(checked[-1]) if checked else None
        if "--" not in checked:
            if previous and previous.metavar and re.match(r"-\.?\d", word):
                word = f"{checked.pop()}={word}"
            elif flag.startswith("--") and flag not in (*flags, "--", "--help"):
                advice = _advice(command, flag, [*flags])
                raise InputError(f"{command} has no option {flag[:80]}. {advice}")
        checked.append(word)
    return checked


def _advice(command: str, flag: str, flags: list[str]) -> str:
    for name, other in COMMANDS.items():
        if any(one.name == flag for one in other.options.values()):
            return f"It is for `dfn {name}`"
    nearest = difflib.get_close_matches(flag, flags, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"See `dfn {command} --help`"
