"""The files of a simulation."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from dfn_fenicsx.cell.notes import notes_in_runs
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.output import paraview
from dfn_fenicsx.output.folder import FIELDS_FOLDER, RESULT_FILES, Folder
from dfn_fenicsx.output.records import describe_inputs, plain, write_csv, write_json
from dfn_fenicsx.output.views import gather_views
from dfn_fenicsx.output.waiting import while_others_sleep
from dfn_fenicsx.simulation import saved_state
from dfn_fenicsx.simulation.result import Extreme, Result


def write_result(
    result: Result,
    folder: str | os.PathLike[str],
    *,
    fields: bool | ArrayLike = False,
    plots: bool = True,
    overwrite: bool = False,
    metadata: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write a run into `folder`, and return the files. All the model's ranks call it together.

    `fields` is True, or the times in seconds, to write fields for ParaView. `metadata` is
    anything of your own that JSON can hold, for summary.json.
    """
    if not isinstance(result, Result):
        raise InputError(f"expected what Model.solve gives, not {result!r:.80}")
    comm, meshed_on = result._setting.comm, result._setting.discretisation.domain.comm
    target = Folder(folder, RESULT_FILES, overwrite, comm)
    frames = paraview.frame_times(result, fields)
    summary = {**_summary(result), "metadata": plain(metadata or {})}

    def write(draft: Path) -> None:
        state, views = result._end_state(), gather_views(result) if plots else None
        if frames:
            paraview.write_fields(result, draft / FIELDS_FOLDER, frames)

        def write_on_root() -> None:
            write_json(draft / "summary.json", summary)
            write_csv(draft / "timeseries.csv", _timeseries(result))
            with (draft / saved_state.FILE_NAME).open("wb") as file:
                state.write(file)
            if views:
                from dfn_fenicsx.output.result_plots import draw_result

                draw_result(result, views, draft)

        while_others_sleep(meshed_on, write_on_root)

    with target.drafting(fields=bool(frames)) as draft:
        if meshed_on.size == comm.size:
            write(draft)
        else:  # Each rank has solved the whole of a P2D model.
            while_others_sleep(comm, lambda: write(draft))
    return target.files()


def _timeseries(result: Result) -> dict[str, ArrayLike]:
    columns: dict[str, Any] = {
        "Time [s]": result.time,
        "Current [A]": result.current,
        "Voltage [V]": result.voltage,
        "Discharge capacity [A.h]": result.discharge_capacity,
        "Step": result.step,
    }
    if result.heat is not None:
        columns["Temperature [K]"] = result.temperature
        columns["Hottest point [K]"] = result.max_temperature
        for name, watts in result.heat.items():
            columns[f"{name.capitalize()}{' heat' * (name != 'cooling')} [W]"] = watts
    return columns | {"Plating margin [V]": result.plating_margin}


def _extreme(extreme: Extreme | None, name: str) -> dict[str, Any] | None:
    if extreme is None:
        return None
    return {name: extreme.value, "time_s": extreme.time, "point_m": extreme.point}


def _summary(result: Result) -> dict[str, Any]:
    setting = result._setting
    domain, heat = setting.discretisation.domain, setting.discretisation.heat
    steps = setting.inputs["steps"]
    replayed = dict.fromkeys(step.measurement for step in steps if step.measurement)
    last_row = {
        "end_time_s": result.time,
        "end_voltage_V": result.voltage,
        "discharge_capacity_Ah": result.discharge_capacity,
    }
    return {
        "stop_reason": result.stop_reason,
        **{key: rows[-1] if len(rows) else None for key, rows in last_row.items()},
        "least_plating_margin": _extreme(result.least_plating_margin, "margin_V"),
        "hottest": _extreme(result.hottest, "temperature_K"),
        "unknowns": result.unknowns,
        "solve_seconds": result.solve_seconds,
        "ranks": setting.comm.size,
        "steps": [
            {"step": end.step, "end_time_s": end.time, "reason": end.reason}
            for end in result.step_ends
        ],
        "assumptions": [
            *notes_in_runs(setting.cell.notes, setting.inputs["initial"]),
            *domain.notes,
            *(heat.describe(setting.cell) if heat else ()),
            *(f"{one.name}: {note}" for one in replayed for note in one.notes),
        ],
        "inputs": describe_inputs(setting.cell, setting.inputs)
        | {"initial": setting.inputs["initial"][0], "steps": [step.text for step in steps]},
    }
