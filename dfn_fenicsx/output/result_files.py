"""The files of a simulation."""

import functools
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from dfn_fenicsx.cell.json_file import write_json
from dfn_fenicsx.cell.notes import notes_in_runs
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.output import paraview
from dfn_fenicsx.output.folder import FIELDS_FOLDER, RESULT_FILES, field_files
from dfn_fenicsx.output.records import describe_inputs, plain, write_csv
from dfn_fenicsx.output.saving import Output, Writer, drawing, lacking, save
from dfn_fenicsx.output.views import Views
from dfn_fenicsx.output.waiting import attempt, while_others_sleep
from dfn_fenicsx.runs import saved_state
from dfn_fenicsx.runs.aged_cell import has_ageing
from dfn_fenicsx.runs.result import Result, record_of
from dfn_fenicsx.runs.rows import column_title, cycle_table, table_of

_SHOWING_EXTREMES = {"temperature.png": "hottest", "plating_margin.png": "least_plating_margin"}


def write_result(
    result: Result,
    folder: str | os.PathLike[str],
    *,
    fields: bool | ArrayLike = False,
    losses: bool = False,
    plots: bool = True,
    overwrite: bool = False,
    metadata: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write a run into a folder, and return the files. All the model's ranks call it together.

    The numbers are written first. A picture that then fails gives a warning, and fields that fail
    give an error.

    Args:
        result: the run.
        folder: it is made if it does not exist.
        fields: True, or the times in s, to write fields for ParaView.
        losses: whether to add the open-circuit voltage and the losses to timeseries.csv.
        plots: whether to draw the pictures.
        overwrite: whether to replace earlier results there.
        metadata: anything of your own that JSON can hold, for summary.json.
    """
    return save(result_output(result, plots, metadata, fields, losses), folder, overwrite)


def result_output(
    result: Result,
    plots: bool,
    metadata: Mapping[str, Any] | None,
    fields: bool | ArrayLike,
    losses: bool,
) -> Output:
    if not isinstance(result, Result):
        raise InputError(f"expected what Model.solve gives, not {result!r:.80}")
    team, frames = (
        record_of(result).discretisation.domain.comm,
        paraview.frame_times(result, fields),
    )
    record, state = (
        _summary(result) | {"metadata": plain(metadata or {})},
        record_of(result).end_state(),
    )
    _add_extremes(result, record)
    tables = {"timeseries.csv": table_of(result, losses)}
    record["losses"] = [*result.losses] if losses else []
    if record["inputs"]["repeat"] > 1:
        tables["cycles.csv"] = cycle_table(result, result.cycles)
    if result.checkups:
        tables["checkups.csv"] = cycle_table(result, result.checkups)

    aged = _aged_document(result, record)

    def write_tables(folder: Path) -> None:
        if aged:
            write_json(folder / "aged_cell.json", aged)
        for file, table in tables.items():
            titled = {column_title(name, unit): one for name, (one, unit) in table.items()}
            write_csv(folder / file, titled)

    def numbers(folder: Path) -> None:
        while_others_sleep(team, lambda: write_tables(folder))
        state.write(folder / saved_state.FILE_NAME, team)

    names = (*RESULT_FILES, *field_files(result.field_names))
    rest = functools.partial(_pictures_and_fields, result, plots, frames)
    comm = record_of(result).comm
    return Output(names, record, numbers, rest if plots or frames else None, comm, team)


def _pictures_and_fields(result: Result, plots: bool, frames: list[float]) -> dict[str, Writer]:
    """Curves come first, since they need no field. One sweep in time serves all the others."""
    team, views = record_of(result).discretisation.domain.comm, Views(result) if plots else None

    def draw(file: Path) -> None:
        from dfn_fenicsx.output.result_plots import draw_picture  # Loading Matplotlib may fail too.

        assert views
        draw_picture(result, views, file)

    def picture(file: Path, tell: Callable[[float], None]) -> None:
        if views and file.name in views.pictures:
            views.prepare(file.name)
        if file.name in _SHOWING_EXTREMES:
            getattr(result, _SHOWING_EXTREMES[file.name])  # All ranks must ask together.
        drawing(team, draw)(file, tell)

    def fields(folder: Path, tell: Callable[[float], None]) -> None:
        def before(time: float) -> None:
            tell(frames.index(time) / len(frames))
            if views:
                views.gather(until=time)

        paraview.write_fields(result, folder, frames, before)

    curves = ["voltage.png", "temperature.png"][: 1 + bool(result.heat)] * plots
    curves += ["cycles.png"] * (plots and len(result.cycles["end_time"]) > 1)
    writers: dict[str, Writer] = dict.fromkeys(curves, picture)
    if frames:
        writers[FIELDS_FOLDER] = fields
    return writers | dict.fromkeys(views.pictures if views else (), picture)


def _aged_document(result: Result, record: dict[str, Any]) -> Any:
    """The aged cell as BPX. What is amiss with it goes into the record, and costs nothing else."""
    if not has_ageing(record_of(result).discretisation):
        return None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            document = result.aged_cell().to_bpx()
        except InputError as error:
            document = None
            record["warnings"].append(lacking("aged_cell.json", error))
    record["assumptions"] += [f"aged_cell.json: {one.message}" for one in caught]
    return document


def _add_extremes(result: Result, record: dict[str, Any]) -> None:
    """A resumed run may have to solve again to place them, which must not cost it the rest."""

    def add(key: str, unit: str) -> None:
        if one := getattr(result, key):
            record[key] = {unit: one.value, "time_s": one.time, "point_m": one.point}

    team = record_of(result).discretisation.domain.comm
    for key, unit in (("least_plating_margin", "margin_V"), ("hottest", "temperature_K")):
        if error := attempt(team, functools.partial(add, key, unit)):
            record["warnings"].append(lacking(key, error))
            warnings.warn(record["warnings"][-1], InputWarning, stacklevel=1)


def _summary(result: Result) -> dict[str, Any]:
    setting = record_of(result)
    inputs = dict(setting.inputs)
    steps, notes, mesh = inputs["steps"], inputs.pop("notes"), inputs.pop("mesh")
    replayed = dict.fromkeys(filter(None, (step.measurement or step.power for step in steps)))
    # Its place could cost a large run a second solve.
    margin = setting.trajectory.stepper.outputs.index["plating_margin"]
    onset = setting.trace.first_below_zero(margin)
    last_row = {
        "end_time_s": result.time,
        "end_voltage_V": result.voltage,
        "discharge_capacity_Ah": result.discharge_capacity,
    }
    return {
        "stop_reason": result.stop_reason,
        **{key: rows[-1] if len(rows) else None for key, rows in last_row.items()},
        "energy_J": result.energy,
        "efficiency": result.efficiency,
        "cycles": result.cycles,
        **({"checkups": result.checkups} if result.checkups else {}),
        "least_plating_margin": None,
        "plating_onset_s": onset and onset.time,
        "hottest": None,
        "warnings": [],
        "fields": result.field_names,
        "outputs": {
            name: result[name][-1] if len(result.time) else None for name in result.outputs
        },
        "meanings": {name: one.meaning for name, one in result.outputs.items()},
        "error_estimate": result.error_estimate,
        "mesh": mesh(),
        "unknowns": result.unknowns,
        "solve_seconds": result.solve_seconds,
        "ranks": setting.comm.size,
        "steps": [
            {"step": end.step, "end_time_s": end.time, "reason": end.reason}
            for end in result.step_ends
        ],
        "assumptions": [
            *notes_in_runs(setting.cell.notes, setting.inputs["initial"]),
            *notes(),
            *(f"{one.name}: {note}" for one in replayed for note in one.notes),
        ],
        "inputs": describe_inputs(setting.cell, inputs)
        | {"initial": setting.inputs["initial"][0], "steps": [step.text for step in steps]},
    }
