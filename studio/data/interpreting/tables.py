"""The steps from tables that have the same columns to the contents of a Dataset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from studio.data.contents import Contents, CurveInfo, share_metadata
from studio.data.curves import number_by_appearance, split_curves, swept_column
from studio.data.interpreting.columns import convert, parse_role
from studio.data.interpreting.quality import flag_readings
from studio.data.interpreting.readings import Readings
from studio.data.interpreting.repairs import (
    add_plain_columns,
    restore_even_steps,
    restore_pnp_signs,
    restore_signs,
    sort_added_readings,
)
from studio.data.interpreting.roles import settle_roles
from studio.data.interpreting.scales import settle_scales
from studio.data.names import meaning
from studio.data.signals import SETTINGS
from studio.data.table import (
    FLAG_COLUMN,
    INFO_COLUMN,
    Array,
    Column,
    Table,
    as_text,
    curve_numbers,
    flag_bits,
    is_text,
    join,
    rows_by_curve,
    span,
)
from studio.errors import StudioError
from studio.findings import Remark
from studio.units import parse_value

_STEADY = 0.01  # A condition whose column varies by less than this share holds for the whole table.


def interpret(
    tables: list[Table],
    name: str,
    *,
    units: Mapping[str, str],
    roles: Mapping[str, str],
    compliance: object,
    from_file: bool = False,
) -> tuple[Contents, dict[str, Any], list[Remark]]:
    """The contents, metadata and remarks of tables that have the same columns. The options are the user's."""
    first = tables[0]
    values = {column: join([table.values[column] for table in tables]) for column in first.values}
    flags = np.concatenate(
        [np.zeros(len(own), np.uint8) if own.flags is None else own.flags for own in tables]
    )
    remarks = list(dict.fromkeys(remark for table in tables for remark in table.remarks))
    numbering = values.pop("curve", None)
    values.pop(INFO_COLUMN, None)
    if is_text(marks := values.pop(FLAG_COLUMN, flags)):  # Tidy CSV that went through another program
        flags |= np.array([flag_bits(cell) for cell in marks], dtype=np.uint8)
    if not values:
        raise StudioError(f"{name} has no column but 'curve'.")

    written, roles = {**first.units, **units}, {**first.roles, **roles}
    if from_file:
        add_plain_columns(values, written, remarks)
    columns = convert(values, written, roles, units, flags, remarks)
    given = [column for column, role in roles.items() if parse_role(column, role)[2]]
    readings = Readings(columns, values, flags, remarks, given, from_file)
    origin = first.metadata.get("column")
    if from_file and origin and meaning(origin).quantity == "other":  # Samples' names, stacked as "I"
        readings.told_by_shape.add("I")
    settle_roles(readings)
    settled = dict(first.metadata)
    if len(flags):
        settle_scales(readings, settled, first.hints)
    guessed = {key: value for key, value in settled.items() if key not in first.metadata}

    stated_sweep = first.swept in columns and not is_text(values[str(first.swept)])
    swept = first.swept if stated_sweep else swept_column(columns.values(), values)
    if from_file and swept and not stated_sweep and len(tables) == 1 and numbering is None:
        sort_added_readings(readings, swept)
    curve, info = _curves(tables, readings, swept, numbering)
    if from_file and len(flags):
        restore_signs(readings)
        restore_pnp_signs(readings)
        if swept and columns[swept].quantity == "voltage":
            restore_even_steps(readings, swept, curve)
    if compliance != "none":
        remarks += flag_readings(columns, values, curve, swept, _limits(tables, columns, compliance), flags)

    metadata, info = share_metadata(info) if info else (dict(first.metadata), info)
    metadata |= guessed
    contents = Contents(values, curve, flags, [columns], info)
    for setting in SETTINGS if len(columns) > 2 else ():
        signal = contents.raw_signal(setting)
        if signal is not None and span(signal) <= _STEADY * abs(np.fmax.reduce(signal, initial=0)):
            metadata[setting] = float(np.nanmedian(signal))
        elif signal is not None and span(signal) > 0:
            metadata.pop(setting, None)
    return contents, metadata, remarks


def _curves(
    tables: list[Table], readings: Readings, swept: str | None, numbering: Array | None
) -> tuple[Array, dict[int, CurveInfo]]:
    """The number of each row's curve, and what is known of each curve."""
    columns, values = readings.columns.values(), readings.values
    curve, info, start = np.zeros(len(readings.flags), dtype=np.int64), dict[int, CurveInfo](), 0
    for table in tables:
        rows, labels = slice(start, start + len(table)), dict[int, str]()
        if numbering is not None and len(tables) == 1:
            curve, labels = _given_numbering(numbering)
        elif numbering is not None:
            curve[rows] = len(info) + number_by_appearance(numbering[rows])
        elif table.one_curve:
            curve[rows] = len(info)
        elif len(tables) == 1:
            curve = split_curves(columns, values, swept)
        else:
            curve[rows] = len(info) + split_curves(columns, _rows_of(values, rows), swept)
        for index in curve_numbers(curve[rows]):
            info[index] = CurveInfo(labels.get(index, table.label), swept, table.metadata)
        start = rows.stop
    if len(info) > 1 and not tables[0].swept and len(readings.of("voltage")) > 1:
        least = _STEADY * span(values[swept]) if swept else 0
        for index, own in rows_by_curve(curve).items():  # Transfer and output curves may share a table.
            if swept is None or not span(values[swept][own]) > least:
                info[index] = replace(info[index], swept=swept_column(columns, _rows_of(values, own)))
    return curve, info


def _rows_of(values: dict[str, Array], rows: Array | slice) -> dict[str, Array]:
    return {name: column[rows] for name, column in values.items()}


def _given_numbering(given: Array) -> tuple[Array, dict[int, str]]:
    """A column `curve` of whole numbers is kept; any other names the curves."""
    if not is_text(given) and ((given >= 0) & (given < 2**31) & (given == np.floor(given))).all():
        return given.astype(np.int64), {}
    names = given if is_text(given) else as_text(given)
    curve = number_by_appearance(names)
    return curve, dict(zip(curve.tolist(), names.tolist(), strict=True))


def _limits(tables: list[Table], columns: dict[str, Column], given: object) -> dict[str, Array]:
    """The compliance at each row, for the columns that have one."""
    sizes = [len(table) for table in tables]
    names = {name for table in tables for name in table.limits if name in columns}
    limits = {
        name: np.repeat([abs(own.limits.get(name, 0)) or np.inf for own in tables], sizes) for name in names
    }
    if given is not None:
        limit = abs(parse_value(given, "A", "compliance"))
        if not limit > 0:
            raise StudioError("compliance is a current above zero, or 'none'.")
        for name, column in columns.items():
            if column.quantity == "current" and column.role:
                limits[name] = np.full(sum(sizes), limit)
    return limits
