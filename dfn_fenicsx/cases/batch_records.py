"""How far each case of a batch is. Its own folder tells, so that many jobs can share a batch."""

import json
import os
from pathlib import Path
from typing import Any

from dfn_fenicsx.atomic import replacing
from dfn_fenicsx.cases.batch_file import RECORD, TABLE, Batch, Case
from dfn_fenicsx.cases.destination import is_complete, own_results, result_names
from dfn_fenicsx.cases.fingerprint import fingerprint
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.output import disk
from dfn_fenicsx.output.folder import read_record
from dfn_fenicsx.output.records import FORMAT_VERSION, write_json, write_table

type CaseRow = dict[str, Any]

DONE, WAITING, BAD_INPUT, FAILED = "done", "not finished", "bad input", "failed"
#: Its pictures or fields failed, or were cut short.
NUMBERS_ONLY = "numbers only"
WITH_NUMBERS = (DONE, NUMBERS_ONLY)
FAILURE, LOG = "failure.json", "log.txt"
_FIGURES = (
    *("rmse_mV", "initial_rmse_mV", "held_out_rmse_mV", "temperature_rmse_K", "evaluations"),
    *("end_time_s", "end_voltage_V", "discharge_capacity_Ah"),
    *("impedance_error_percent", "held_out_impedance_error_percent"),
)
_OF_A_SPECTRUM = ("high_frequency_resistance_Ohm", "low_frequency_modulus_Ohm")


def row(case: Case, status: str, message: str = "") -> CaseRow:
    swept = {
        key: value if type(value) in (str, int, float) else json.dumps(value, ensure_ascii=False)
        for key, value in case.swept.items()
    }
    return {"case": case.name, "status": status, **swept, "message": message}


def read_row(case: Case) -> CaseRow:
    record = own_results(case.arguments)
    has_numbers = record is not None and "failure" not in record["metadata"]
    if not (record and has_numbers and is_complete(record)):
        failure = read_record(Path(case.arguments.out, FAILURE))
        if failure and failure.get("fingerprint") == fingerprint(case.arguments):
            return row(case, failure["status"], failure["message"])
    if record is None or not has_numbers:
        return row(case, WAITING)
    figures = {key: record[key] for key in _FIGURES if key in record}
    if case.arguments.command == "impedance":
        figures |= {key: record["spectra"][0][key] for key in _OF_A_SPECTRUM}
    if record.get("hottest"):
        figures["max_temperature_K"] = record["hottest"]["temperature_K"]
    if record.get("least_plating_margin"):
        figures["least_plating_margin_V"] = record["least_plating_margin"]["margin_V"]
    for name, value in record.get("values", {}).items():
        figures[f"fitted {name}"] = value
        figures[f"standard error of {name}"] = record["standard_errors"].get(name)
    said = ". ".join(filter(None, [record.get("stop_reason"), *record.get("warnings", ())]))
    return row(case, DONE if is_complete(record) else NUMBERS_ONLY, said) | figures


def record_failure(case: Case, status: str, message: str) -> None:
    failure = {"status": status, "message": message, "fingerprint": fingerprint(case.arguments)}
    with replacing(Path(case.arguments.out, FAILURE)) as draft:
        write_json(draft, failure)


def check_folder(batch: Batch) -> None:
    """A table may be brought up to date unasked, but not lose a row."""
    with disk.explained(batch.folder):
        disk.make_folder(batch.folder)
    if batch.overwrite:
        return
    # In this order, since another job may be writing them in the other.
    present = [name for name in (TABLE, RECORD) if os.path.lexists(batch.folder / name)]
    earlier = read_record(batch.folder / RECORD)
    advice = "Choose another folder, or replace it with --overwrite"
    if present and not earlier:
        raise InputError(f"{batch.folder} already holds {present[0]}. {advice}")
    if earlier and earlier.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{batch.folder / RECORD} needs a later dfn-fenicsx. {advice}")
    cases = (earlier or {}).get("cases", ())
    listed = {one["case"] for one in cases if one["status"] in WITH_NUMBERS}
    if lost := listed - {case.name for case in batch.cases}:
        raise InputError(
            f"{batch.folder} holds the table of another batch, with the case {min(lost)}. {advice}"
        )
    for case in batch.cases:
        if case.name in listed:
            record = Path(case.arguments.out, result_names(case.arguments)[0])
            if record.exists() and own_results(case.arguments) is None:
                raise InputError(
                    f"{record.parent} holds results of other options or files. {advice}"
                )


def write_rows(batch: Batch, rows: list[CaseRow]) -> None:
    # Every row has every column, with the long text last.
    names = [*dict.fromkeys(key for one in rows for key in one if key != "message"), "message"]
    whole = [{name: one.get(name) for name in names} for one in rows]
    with disk.explained(batch.folder):
        with replacing(batch.folder / RECORD) as draft:
            write_json(draft, {"cases": whole})
        with replacing(batch.folder / TABLE) as draft:
            write_table(draft, whole)
