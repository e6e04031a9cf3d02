"""The `dfn` command."""

import importlib
import sys
import time
import traceback
from collections.abc import Sequence

from dfn_fenicsx.cli import console, ranks
from dfn_fenicsx.cli.arguments import parse_arguments
from dfn_fenicsx.errors import InputError, SolverError

__all__ = ["main"]

_SOLVER_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        with console.plain_warnings():
            _run(sys.argv[1:] if argv is None else argv)
    except SystemExit as finished:  # From --help and --version.
        return int(finished.code or 0)
    except (InputError, ImportError) as error:
        return _fail(str(error), _BAD_INPUT)
    except SolverError as error:
        return _fail(str(error), _SOLVER_FAILED)
    except KeyboardInterrupt:
        console.complain("interrupted")
        ranks.abort(_INTERRUPTED)
        return _INTERRUPTED
    except Exception:
        if ranks.in_company():
            traceback.print_exc()
            ranks.abort(_SOLVER_FAILED)
        raise
    return 0


def _run(argv: Sequence[str]) -> None:
    arguments = parse_arguments(argv)
    if arguments.command == "run":
        from dfn_fenicsx.cli.case_file import run_case

        run_case(arguments)
    else:
        # Each command loads only what it needs: `inspect` runs without MPI or DOLFINx.
        importlib.import_module(f"{__name__}.{arguments.command}").run(arguments)


def _fail(message: str, status: int) -> int:
    if not ranks.all_arrive():
        console.complain(f"error: {message}", any_rank=True)
        ranks.abort(status)
    console.complain(f"error: {message}")
    if not (ranks.is_root() or ranks.in_company()):
        time.sleep(1)  # A launcher may end the job at the first failure, before rank 0 says why.
    return status
