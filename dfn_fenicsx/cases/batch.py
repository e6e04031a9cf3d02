"""Runs the cases of a batch that are not yet done, and keeps its table."""

import contextlib
import copy
import gc
import threading
import time
import traceback
from collections import Counter
from pathlib import Path

from dfn_fenicsx import address_space
from dfn_fenicsx.cases import batch_records as records
from dfn_fenicsx.cases import groups, log, ranks
from dfn_fenicsx.cases.batch_file import TABLE, Batch, Case
from dfn_fenicsx.cases.batch_records import BAD_INPUT, DONE, FAILED, WITH_NUMBERS, CaseRow
from dfn_fenicsx.cases.destination import own_results
from dfn_fenicsx.cases.job import Job
from dfn_fenicsx.cases.summaries import charge_passed
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.output.folder import Folder
from dfn_fenicsx.parallel import on_root, rank_groups
from dfn_fenicsx.text import count

_SECONDS_BETWEEN_TABLES = 10


def run_batch(batch: Batch, part: tuple[int, int]) -> None:
    comm, table = ranks.join(), _Table(batch, part)
    waiting = on_root(comm, table.open)
    with rank_groups(comm, len(waiting), batch.ranks_per_case) as group:
        log.say(
            f"Batch: {count(len(batch.cases), 'case')}, {len(waiting):,} to run here, "
            f"on {count(comm.size, 'rank')} in {count(group.count, 'group')}"
        )
        if waiting and comm.size < batch.ranks_per_case:
            log.caution(f"there are fewer ranks than ranks_per_case, {batch.ranks_per_case}")
        groups.share_out(waiting, lambda n: _run_case(batch.cases[n]), table.enter, group.comm)
    on_root(comm, table.close)


def _run_case(case: Case) -> CaseRow:
    comm, folder = ranks.join(), Path(case.arguments.out)
    try:
        with Folder(folder, (), False, comm).reserved(), log.logging_to(folder / records.LOG):
            failure = _attempt(case)
            gc.collect()  # Meshes and solvers hold communicators, of which MPI has few.
            return on_root(comm, lambda: _outcome(case, failure))
    except InputError as error:  # The folder is not this run's to write in.
        return records.row(case, BAD_INPUT, str(error))


def _attempt(case: Case) -> tuple[str, str] | None:
    """The status and message of a failure, if there is one."""
    arguments = copy.copy(case.arguments)

    def is_retry() -> bool:
        Path(arguments.out, records.FAILURE).unlink(missing_ok=True)
        return own_results(arguments) is not None

    try:
        arguments.overwrite |= on_root(ranks.join(), is_retry)  # Of what a failed solve left.
        Job(arguments).run()
    except InputError as error:
        failure = BAD_INPUT, str(error)
    except SolverError as error:
        failure = FAILED, str(error)
    except Exception as error:
        if shortage := address_space.shortage(error):
            failure = BAD_INPUT, shortage
        else:
            log.say(traceback.format_exc())
            failure = FAILED, f"{type(error).__name__}: {error}"
    else:
        return None
    log.fail(failure[1], 1, f"case {case.name}: ")
    return failure


def _outcome(case: Case, failure: tuple[str, str] | None) -> CaseRow:
    if failure is None:
        return records.read_row(case)
    with contextlib.suppress(OSError):
        records.record_failure(case, *failure)
    return records.row(case, *failure)


class _Table:
    """Rank 0's view of the batch."""

    def __init__(self, batch: Batch, part: tuple[int, int]) -> None:
        self._batch, self._is_shared = batch, part[1] > 1
        self._mine = range(part[0] - 1, len(batch.cases), part[1])
        self._lock, self._written = threading.Lock(), time.monotonic()
        self._rows: dict[int, CaseRow] = {}

    def open(self) -> list[int]:
        """The cases to run. Those that failed before are tried again."""
        records.check_folder(self._batch)
        rows = self._write()
        self._rows = {n: rows[n] for n in self._mine if rows[n]["status"] == DONE}
        return [number for number in self._mine if number not in self._rows]

    def enter(self, number: int, row: CaseRow) -> None:
        with self._lock:
            self._rows[number] = row
            # Not `say`, since this rank may be writing the log of a case of its own.
            log.LOGGER.info(f"  {len(self._rows)}/{len(self._mine)} {row['case']}: {_gist(row)}")
            if time.monotonic() > self._written + _SECONDS_BETWEEN_TABLES:
                with contextlib.suppress(InputError):  # `close` tells, if it lasts.
                    self._write()

    def close(self) -> None:
        written = self._write()
        # A job that ended meanwhile may have had its newer table replaced by this one.
        while self._is_shared and written != self._read():
            written = self._write()
        counts = Counter(row["status"] for row in written)
        log.say(f"Cases: {', '.join(f'{n:,} {status}' for status, n in counts.items())}")
        log.say(f"Wrote {self._batch.folder / TABLE}")
        rows = [row for _, row in sorted(self._rows.items())]
        if failed := [row for row in rows if row["status"] not in WITH_NUMBERS]:
            kind = SolverError if any(row["status"] == FAILED for row in failed) else InputError
            raise kind(
                f"{len(failed):,} of {count(len(self._mine), 'case')} gave no result. "
                f"The first is {failed[0]['case']}: {failed[0]['message']}"
            )

    def _read(self) -> list[CaseRow]:
        cases = enumerate(self._batch.cases)
        return [self._rows.get(number) or records.read_row(case) for number, case in cases]

    def _write(self) -> list[CaseRow]:
        began, rows = time.monotonic(), self._read()
        # The table of a huge batch takes a while, and is then written less often.
        self._written = began + 20 * (time.monotonic() - began)
        records.write_rows(self._batch, rows)
        return rows


def _gist(row: CaseRow) -> str:
    if row["status"] != DONE:
        return f"{row['status']}: {row['message']}"
    if "rmse_mV" in row:
        errors = {" mV": row["rmse_mV"], "%": row.get("impedance_error_percent")}
        return ", ".join(f"{one:.3f}{unit}" for unit, one in errors.items() if one is not None)
    if "high_frequency_resistance_Ohm" in row:
        return f"{row['high_frequency_resistance_Ohm']:.5g} Ohm at the highest frequency"
    return f"{charge_passed(row['discharge_capacity_Ah'], 5)} in {row['end_time_s']:,.7g} s"
