"""From the tables that a reader found to one Dataset: units, roles, curves and flags."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from studio.data.column_units import SI_UNITS, ColumnUnit, column_unit
from studio.data.curves import number_by_appearance, split_curves, swept_column
from studio.data.dataset import Contents, CurveInfo, Dataset, find_column
from studio.data.names import CURRENTS, ELECTRICAL, ROLES, meaning
from studio.data.reading.options import Options
from studio.data.reading.quality import blank_overflows, flag_readings
from studio.data.roles import settle_roles
from studio.data.signals import SETTINGS, doubtful_temperature
from studio.data.table import (
    Array,
    Column,
    Table,
    Values,
    as_text,
    curve_numbers,
    is_text,
    join,
    missing,
    rows_by_curve,
    span,
)
from studio.data.writing import FLAG_COLUMN, INFO_COLUMN, flag_bits
from studio.errors import StudioError, suggest
from studio.units import parse_unit, parse_value, si_symbol


def assemble(tables: list[Table], name: str, options: Options) -> Dataset:
    """One Dataset from tables. Neighbours with the same columns are judged together."""
    if options.units or options.roles:
        names = list(dict.fromkeys(column for table in tables for column in table.values))
        units, roles = (_by_column(given, names, name) for given in (options.units, options.roles))
        options = replace(options, units=units, roles=roles)
    runs = groupby(
        tables, key=lambda t: ([(n, v.dtype) for n, v in t.values.items()], t.units, t.roles, t.swept)
    )
    with np.errstate(all="ignore"):
        parts = [_assemble_alike(list(run), name, options) for _, run in runs]
    data = parts[0] if len(parts) == 1 else concatenate(parts, name)
    data.given_polarity = options.polarity
    return data


def _by_column(given: Mapping[str, str], names: list[str], source: str) -> dict[str, str]:
    found = {}
    for key, value in given.items():
        column = find_column(key, names)
        if column is None:
            raise StudioError(f"{source} has no column '{key}'. {suggest(key, names)}")
        found[column] = value
    return found


def _assemble_alike(tables: list[Table], name: str, options: Options) -> Dataset:
    first, sizes = tables[0], [len(table) for table in tables]
    values = {column: join([table.values[column] for table in tables]) for column in first.values}
    flags = np.concatenate([np.zeros(len(t), np.uint8) if t.flags is None else t.flags for t in tables])
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    numbering = values.pop("curve", None)
    values.pop(INFO_COLUMN, None)
    if is_text(marks := values.pop(FLAG_COLUMN, flags)):  # Tidy CSV that went through another program
        flags |= np.array([flag_bits(cell) for cell in marks], dtype=np.uint8)
    if not values:
        raise StudioError(f"{name} has no column but 'curve'.")
    roles = first.roles | options.roles
    columns = _convert(values, first.units | options.units, roles, options.units, flags, notes)
    notes += settle_roles(
        columns, values, [column for column, role in roles.items() if _role(column, role)[2]]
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

    if options.compliance != "none":
        limits = _limits(tables, sizes, columns, options.compliance)
        notes += flag_readings(columns, values, curve, swept, limits, flags)
    metadata, info = share_metadata(info) if info else (dict(first.metadata), info)
    contents = Contents(values, curve, flags, [columns], info)
    for setting in SETTINGS if len(columns) > 2 else ():
        signal = contents.raw_signal(setting)
        if signal is not None and span(signal) <= 0.01 * abs(np.fmax.reduce(signal, initial=0)):
            metadata[setting] = float(np.nanmedian(signal))
        elif signal is not None and span(signal) > 0:
            metadata.pop(setting, None)
    return Dataset(contents, name, metadata, notes, [])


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


def _role(column: str, text: str) -> tuple[str | None, str | None, bool]:
    """The quantity and role in "gate", "gate voltage", "Vg" or "current", and whether it sets a role."""
    word = text.strip().lower()
    if word in (*ROLES, "none", ""):
        return None, word if word in ROLES else None, True
    named = meaning(text)
    if named.quantity == "other":
        raise StudioError(f"'{text}' is not a role for '{column}'. {suggest(text, [*ROLES, 'none'])}")
    return named.quantity, named.role, named.role is not None


def _unit(column: str, text: str, quantity: str, strict: bool) -> ColumnUnit | None:
    unit = column_unit(text, quantity)
    if unit or not strict or not text.strip():
        return unit
    try:
        general = parse_unit(text)
    except StudioError as error:
        raise StudioError(f"The unit of '{column}': {error}") from None
    return ColumnUnit(si_symbol(general.dimension), 0, general.factor, general.offset)


def _convert(
    values: Values,
    units: Mapping[str, str],
    roles: Mapping[str, str],
    users: Collection[str],
    flags: Array,
    notes: list[str],
) -> dict[str, Column]:
    """Describe each column, and bring its values to SI."""
    columns, conversions = {}, {}
    for name, cells in values.items():
        if is_text(cells):
            columns[name] = Column(name, "", False, "text", None)
            continue
        named = meaning(name)
        quantity, role, sets_role = _role(name, roles[name]) if name in roles else (None, None, False)
        quantity, written = quantity or named.quantity, units.get(name, named.unit)
        if not sets_role:
            role = named.role if named.unit or not written else meaning(f"{named.stem} ({written})").role
        if unit := _unit(name, written, quantity, strict=name in users):
            if sets_role and role and unit.quantity not in ELECTRICAL:
                raise StudioError(
                    f"'{name}' is in {written}, so it cannot be the {role}'s voltage or current."
                )
            role = role if unit.quantity in ELECTRICAL else None
            columns[name] = Column(name, unit.symbol, True, unit.quantity, role)
            if unit.rescales:
                conversions[name] = unit, written
            continue
        if sets_role and role and quantity not in ELECTRICAL:
            raise StudioError(f"Say whether '{name}' is the '{role} voltage' or the '{role} current'.")
        columns[name] = Column(name, SI_UNITS.get(quantity, ""), False, quantity, role)
        if quantity in ELECTRICAL and (unread := written or named.aside) and not unread.isdigit():
            notes.append(f"'{name}': '{unread}' is not a known unit, so the numbers are taken as they stand.")
        elif quantity in CURRENTS[1:]:
            notes.append(f"'{name}' has no unit, and is taken to be in A/m^2. If it is not, give its unit.")
    notes += blank_overflows(columns, values, flags)
    for name, (unit, written) in conversions.items():
        values[name] = unit.to_si(values[name])
        notes.append(f"'{name}' was converted from {written} to {unit.symbol}.")
    for name, column in columns.items():
        if doubtful_temperature(column, values):
            fate = "is taken to be in K" if name == "T" else "is not used"
            notes.append(f"'{name}' has no unit and may be in Celsius; it {fate}. Give its unit, K or degC.")
    return columns


def share_metadata(info: dict[int, CurveInfo]) -> tuple[dict[str, Any], dict[int, CurveInfo]]:
    """What all curves agree on, and the curves with only the rest."""
    first, *others = (own.metadata for own in info.values())
    shared = {k: v for k, v in first.items() if all(k in other and other[k] == v for other in others)}
    return shared, {
        index: CurveInfo(
            own.label, own.swept, {k: v for k, v in own.metadata.items() if k not in shared}, own.layout
        )
        for index, own in info.items()
    }


def concatenate(parts: list[Dataset], name: str, labelled: bool = False) -> Dataset:
    """Datasets end to end, with curves renumbered. With `labelled`, each curve says where it came from."""
    contents = [part.contents for part in parts]
    kinds = {column: cells for own in contents for column, cells in own.values.items()}
    values = {
        column: join(
            [
                own.values[column] if column in own.values else missing(like, len(own.curve))
                for own in contents
            ]
        )
        for column, like in kinds.items()
    }
    layouts: list[dict[str, Column]] = []
    info: dict[int, CurveInfo] = {}
    numbers = []
    for part, own in zip(parts, contents, strict=True):
        numbers.append(len(info) + np.searchsorted(sorted(own.info), own.curve))
        places = []
        for layout in own.layouts:
            layout = {
                n: Column(n, "", False, "text", None) if is_text(values[n]) else c for n, c in layout.items()
            }
            if layout not in layouts:
                layouts.append(layout)
            places.append(layouts.index(layout))
        for _, curve in sorted(own.info.items()):
            label = ", ".join(filter(None, [part.name if labelled else "", curve.label]))
            info[len(info)] = CurveInfo(
                label, curve.swept, part.metadata | curve.metadata, places[curve.layout]
            )
    metadata, info = share_metadata(info) if info else ({}, info)
    flags = np.concatenate([own.flags for own in contents])
    notes = [f"{part.name}: {note}" if labelled else note for part in parts for note in part.notes]
    if any(part.metadata.get("simulated") for part in parts):
        metadata["simulated"] = True
    given = {part.given_polarity for part in parts} - {None}
    if labelled and len({part.polarity for part in parts if part.device in ("mosfet", "bipolar")}) > 1:
        notes.append("These data mix n-type and p-type devices, and one polarity is applied to all.")
    return Dataset(
        Contents(values, np.concatenate(numbers).astype(np.int64), flags, layouts, info),
        name,
        metadata,
        list(dict.fromkeys(notes)),
        [source for part in parts for source in part.sources],
        given.pop() if len(given) == 1 else None,
    )
