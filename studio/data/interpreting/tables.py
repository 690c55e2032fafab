"""The steps from tables that have the same columns to the contents of a Dataset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from studio.data.contents import Contents, CurveInfo, share_metadata
from studio.data.curves import number_by_appearance, split_curves, swept_column
from studio.data.interpreting.columns import convert, parse_role
from studio.data.interpreting.quality import flag_readings
from studio.data.interpreting.roles import settle_roles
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


def interpret(
    tables: list[Table], name: str, *, units: Mapping[str, str], roles: Mapping[str, str], compliance: object
) -> tuple[Contents, dict[str, Any], list[Remark]]:
    """The contents, metadata and remarks of tables that have the same columns. The options are the user's."""
    first, sizes = tables[0], [len(table) for table in tables]
    values = {column: join([table.values[column] for table in tables]) for column in first.values}
    flags = np.concatenate([np.zeros(len(t), np.uint8) if t.flags is None else t.flags for t in tables])
    remarks = list(dict.fromkeys(remark for table in tables for remark in table.remarks))
    numbering = values.pop("curve", None)
    values.pop(INFO_COLUMN, None)
    if is_text(marks := values.pop(FLAG_COLUMN, flags)):  # Tidy CSV that went through another program
        flags |= np.array([flag_bits(cell) for cell in marks], dtype=np.uint8)
    if not values:
        raise StudioError(f"{name} has no column but 'curve'.")
    roles = first.roles | roles
    columns = convert(values, first.units | units, roles, units, flags, remarks)
    remarks += settle_roles(
        columns, values, [column for column, role in roles.items() if parse_role(column, role)[2]]
    )
    swept = (
        first.swept
        if first.swept in columns and not is_text(values[first.swept])
        else swept_column(columns.values(), values)
    )

    curve, info, start = np.zeros(sum(sizes), dtype=np.int64), dict[int, CurveInfo](), 0
    for table, size in zip(tables, sizes, strict=True):
        rows, labels = slice(start, start + size), dict[int, str]()
        if numbering is not None and len(tables) == 1:
            curve, labels = _given_numbering(numbering)
        elif numbering is not None:
            curve[rows] = len(info) + number_by_appearance(numbering[rows])
        elif table.one_curve:
            curve[rows] = len(info)
        elif len(tables) == 1:
            curve = split_curves(columns.values(), values, swept)
        else:
            curve[rows] = len(info) + split_curves(
                columns.values(), {n: v[rows] for n, v in values.items()}, swept
            )
        for index in curve_numbers(curve[rows]):
            info[index] = CurveInfo(labels.get(index, table.label), swept, table.metadata)
        start += size
    if (
        len(info) > 1
        and not first.swept
        and sum(column.quantity == "voltage" for column in columns.values()) > 1
    ):
        least = 0.01 * span(values[swept]) if swept else 0
        for index, own in rows_by_curve(curve).items():  # Transfer and output curves may share a table.
            if swept is None or not span(values[swept][own]) > least:
                moved = swept_column(columns.values(), {n: v[own] for n, v in values.items()})
                info[index] = replace(info[index], swept=moved)

    if compliance != "none":
        limits = _limits(tables, sizes, columns, compliance)
        remarks += flag_readings(columns, values, curve, swept, limits, flags)
    metadata, info = share_metadata(info) if info else (dict(first.metadata), info)
    contents = Contents(values, curve, flags, [columns], info)
    for setting in SETTINGS if len(columns) > 2 else ():
        signal = contents.raw_signal(setting)
        if signal is not None and span(signal) <= 0.01 * abs(np.fmax.reduce(signal, initial=0)):
            metadata[setting] = float(np.nanmedian(signal))
        elif signal is not None and span(signal) > 0:
            metadata.pop(setting, None)
    return contents, metadata, remarks


def _given_numbering(given: Array) -> tuple[Array, dict[int, str]]:
    """A column `curve` of whole numbers is kept; any other names the curves."""
    if not is_text(given) and ((given >= 0) & (given < 2**31) & (given == np.floor(given))).all():
        return given.astype(np.int64), {}
    names = given if is_text(given) else as_text(given)
    curve = number_by_appearance(names)
    return curve, dict(zip(curve.tolist(), names.tolist(), strict=True))


def _limits(
    tables: list[Table], sizes: list[int], columns: dict[str, Column], given: object
) -> dict[str, Array]:
    names = {name for table in tables for name in table.limits if name in columns}
    limits = {
        name: np.repeat([abs(t.limits.get(name, 0)) or np.inf for t in tables], sizes) for name in names
    }
    if given is not None:
        limit = abs(parse_value(given, "A", "compliance"))
        if not limit > 0:
            raise StudioError("compliance is a current above zero, or 'none'.")
        limits |= {
            n: np.full(sum(sizes), limit) for n, c in columns.items() if c.quantity == "current" and c.role
        }
    return limits
