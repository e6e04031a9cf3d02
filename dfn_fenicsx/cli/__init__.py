"""The `dfn` command."""

import atexit
import contextlib
import gc
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dfn_fenicsx import address_space
from dfn_fenicsx.cases import log, ranks
from dfn_fenicsx.cli.arguments import parse_arguments, run_command
from dfn_fenicsx.cli.console import printing
from dfn_fenicsx.errors import InputError, SolverError

__all__ = ["main"]

_SOLVER_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


@printing()
def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if argv is None:
        # Collecting among the modules, as they load and at exit, is a sixth of a short run.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    try:
        with _ending_at_interrupt(), log.plain_warnings():
            address_space.claim("NumPy's BLAS", 40, lambda: np.ones((300, 300)) @ np.eye(300))
            run_command(parse_arguments(sys.argv[1:] if argv is None else argv))
    except SystemExit as finished:  # From --help and --version.
        return int(finished.code or 0)
    except Exception as error:
        traceback.clear_frames(error.__traceback__)  # They may hold all the memory there is.
        if shortage := address_space.shortage(error):
            return _fail(shortage, _BAD_INPUT)
        if isinstance(error, InputError | ImportError | SolverError):
            return _fail(
                str(error), _SOLVER_FAILED if isinstance(error, SolverError) else _BAD_INPUT
            )
        if ranks.in_company():
            traceback.print_exc()
            ranks.abort(_SOLVER_FAILED)
        raise
    return 0


@contextlib.contextmanager
def _ending_at_interrupt() -> Iterator[None]:
    """Ctrl-C ends the process at once, which every file is written to survive.

    A KeyboardInterrupt would wait for the time step to end, and leave the other ranks waiting.
    """

    def end(*_: Any) -> None:
        with contextlib.suppress(OSError):
            if not ranks.is_first():
                time.sleep(0.2)  # The launcher ends rank 0 as soon as one rank has gone.
            else:
                os.write(2, b"\ndfn: interrupted. The same command goes on from what was saved\n")
        os._exit(_INTERRUPTED)

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, end)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _fail(message: str, status: int) -> int:
    log.fail(message, status)
    if not (ranks.is_root() or ranks.in_company()):
        time.sleep(1)  # A launcher may end the job at the first failure, before rank 0 says why.
    return status
