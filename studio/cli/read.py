"""`studio read`: show what was understood of a file, and convert it."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from studio.cli.common import JsonOption, WhereOption, on_the_command_line, print_json, print_table, say
from studio.cli.reading import read_files, with_reading_options
from studio.errors import StudioError
from studio.findings import Level, note, worst_first

if TYPE_CHECKING:
    from studio.data.dataset import Dataset

_CURVES_SHOWN = 40


@with_reading_options
def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Measurement files; several are joined.")
    ],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Write tidy .csv, or .mdm.")
    ] = None,
    where: WhereOption = None,
    as_json: JsonOption = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show the columns, roles and curves that a measurement file holds."""
    from studio.data.reading.api import as_dataset
    from studio.data.where import where_mask

    data = as_dataset(read_files(files, reading, [out]))
    if where:
        total, data = len(data), data.select(where_mask(where, data))
        if not len(data):
            raise StudioError(f'None of the {total} points has "{where}".')
        data.remarks.append(
            note("where", f'{total - len(data)} of {total} points are left out by "{where}".')
        )
    if out:
        _write(data, out)
    if as_json:
        print_json(_summary(data))
        return
    _show(_summary(data))
    for remark in worst_first(data.remarks):
        say(f"{'Note' if remark.level == Level.NOTE else 'Warning'}: {remark.worded(on_the_command_line)}")
    if out:
        say(f"Wrote {out}")


def _write(data: "Dataset", out: Path) -> None:
    from studio.data.writing import mdm_losses, write_csv, write_mdm

    if out.suffix.lower() == ".mdm":
        write_mdm(data, out)
        data.remarks += mdm_losses(data)
    elif out.suffix.lower() == ".csv":
        write_csv(data, out)
    else:
        raise StudioError(f"--out writes .csv or .mdm, not '{out.name}'.")


def _summary(data: "Dataset") -> dict[str, Any]:
    import numpy as np

    from studio.data.dataset import SIGNALS, Flag
    from studio.data.table import rows_by_curve

    columns = []
    for name, column in data.columns.items():
        values = np.array([np.nan]) if column.quantity == "text" else data.column(name)
        columns.append(asdict(column) | {"min": np.fmin.reduce(values), "max": np.fmax.reduce(values)})
    rows = rows_by_curve(data.column("curve"))
    return {
        "name": data.name,
        "format": ", ".join(dict.fromkeys(source["format"] for source in data.sources)),
        "device": data.device,
        "kind": data.kind,
        "evidence": data.contents.recognised[1].reason,
        "polarity": data.polarity,
        "points": len(data),
        "metadata": data.metadata,
        "columns": columns,
        "signals": {name: data.signal_columns(name) for name in SIGNALS if data.signal(name) is not None},
        "curves": [asdict(curve) | {"points": len(rows[curve.index])} for curve in data.curves],
        "flags": {str(flag.name).lower(): np.count_nonzero(data.flags & flag) for flag in Flag},
        "notes": [remark.worded(on_the_command_line) for remark in data.remarks],
        "remarks": [remark.to_dict() for remark in data.remarks],
    }


def _settings(metadata: dict[str, Any]) -> str:
    from studio.data.signals import SETTINGS, si_unit_of
    from studio.units import engineering

    units = {name: si_unit_of(name) for name in SETTINGS} | {"perimeter": "m"}
    shown = {
        k: engineering(v, units[k], 5) for k, v in metadata.items() if k in units and isinstance(v, float)
    }
    return ", ".join(f"{key} = {shown.get(key, str(value)[:60])}" for key, value in metadata.items())


def _show(summary: dict[str, Any]) -> None:
    curves, shared = summary["curves"], summary["metadata"]
    count = f"{len(curves)} curve{'' if len(curves) == 1 else 's'}"
    say(f"{summary['name']}: {summary['points']} points in {count}, read as {summary['format']}")
    kinds = {
        "diode": "forward at negative voltage",
        "mosfet": "p-type",
        "bipolar": "pnp",
        "capacitor": "larger at negative voltage",
    }
    meaning = (
        f" ({kinds[summary['device']]})" if summary["polarity"] < 0 and summary["device"] in kinds else ""
    )
    say(f"Device: {summary['kind']}, polarity {summary['polarity']:+d}{meaning}: {summary['evidence']}")
    if shared:
        say(f"Metadata: {_settings(shared)}")
    if signals := [
        f"{name} ({', '.join(columns)})" for name, columns in summary["signals"].items() if columns
    ]:
        say(f"Signals: {', '.join(signals)}")
    say()
    print_table(
        ("Column", "Quantity", "Role", "Unit", "Least", "Greatest"),
        (
            (
                *(column["name"], column["quantity"], column["role"] or ""),
                column["unit"] + (" (assumed)" if column["unit"] and not column["stated"] else ""),
                *("" if math.isnan(column[end]) else f"{column[end]:.6g}" for end in ("min", "max")),
            )
            for column in summary["columns"]
        ),
    )
    say()
    print_table(
        ("Curve", "Points", "Swept", "Direction", "Label", "Metadata"),
        (
            (
                *(curve["index"], curve["points"], curve["swept"] or "", curve["direction"], curve["label"]),
                _settings({key: value for key, value in curve["metadata"].items() if key not in shared}),
            )
            for curve in curves[:_CURVES_SHOWN]
        ),
    )
    if len(curves) > _CURVES_SHOWN:
        say(f"... and {len(curves) - _CURVES_SHOWN} more; --json lists all.")
    if flagged := [f"{count} {name}" for name, count in summary["flags"].items() if count]:
        say(f"\nFlagged points, which fits leave out: {', '.join(flagged)}")
