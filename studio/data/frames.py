"""To pandas and back. A frame that comes back is in SI already, and keeps its roles, metadata and flags."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from studio.data.arrays import as_values, in_real_parts
from studio.data.column_units import column_unit
from studio.data.contents import Contents, CurveInfo
from studio.data.interpreting.tables import interpret
from studio.data.names import meaning, si_name, unique
from studio.data.table import Array, Column, ConvertedName, Table, Values, converted_units, is_text

_IN_SI = "SI"  # The title of the columns: the one mark that survives pandas.concat.


def to_frame(contents: Contents, description: dict[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({**contents.values, "curve": contents.curve}, copy=True)
    names: list[str] = list(frame.columns)
    for place, column in enumerate(contents.columns.values()):
        if si_name(column) != column.name:
            names[place] = converted = ConvertedName(column.name)
            converted.si_unit = column.unit
            frame.columns = pd.Index(names, dtype=object, name=_IN_SI)
    # As text, since pandas copies attrs at every step.
    frame.attrs["studio"] = json.dumps(description | {"flagged": _flagged(contents)})
    return frame


def _values(frame: pd.DataFrame) -> Values:
    names = unique(
        [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    )
    return as_values(
        {name: column.to_numpy() for name, (_, column) in zip(names, frame.items(), strict=True)}
    )


def _fingerprints(values: Values, names: list[str]) -> Array:
    """A number that identifies each row by its readings, wherever the row is moved."""
    prints = np.zeros(len(next(iter(values.values()))), dtype=np.uint64)
    for name in names:
        bits = np.nan_to_num(np.abs(values[name]), nan=-1.0).view(np.uint64)
        prints = (prints ^ bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return prints


def _flagged(contents: Contents) -> dict[str, Any]:
    rows = np.flatnonzero(contents.flags)
    names = [
        name
        for name in contents.values
        if any(name in recipe for _, made in contents.parts for recipe in made.values())
    ]
    names = names or [name for name, cells in contents.values.items() if not is_text(cells)]
    prints = _fingerprints({name: cells[rows] for name, cells in contents.values.items()}, names)
    flags = contents.flags[rows].tolist()
    return {
        "count": len(contents.flags),
        "rows": rows.tolist(),
        "by": names,
        "prints": prints.tolist(),
        "flags": flags,
    }


def _carried_flags(flagged: dict[str, Any], values: Values, index: pd.Index) -> Array:
    """Flags follow their rows: by the readings, or where those were edited, by the frame's index."""
    flags = np.zeros(len(index), dtype=np.uint8)
    if flagged["rows"] and all(name in values and not is_text(values[name]) for name in flagged["by"]):
        known = dict(zip(flagged["prints"], flagged["flags"], strict=True))
        flags[:] = [known.get(mark, 0) for mark in _fingerprints(values, flagged["by"]).tolist()]
    renumbered = len(index) != flagged["count"] and index.equals(pd.RangeIndex(len(index)))
    if flagged["rows"] and not flags.any() and not renumbered:
        known = dict(zip(flagged["rows"], flagged["flags"], strict=True))
        flags[:] = [known.get(row, 0) for row in index.tolist()]
    return flags


def _rebuild(
    values: Values,
    flags: Array,
    layouts: list[dict[str, Column]],
    info: dict[int, CurveInfo],
    units: dict[str, str],
) -> Contents:
    """Contents from a frame's values, in which the columns of `layouts` are already understood."""
    known = {name: column for layout in layouts for name, column in layout.items()}
    known = {n: c for n, c in known.items() if n in values and is_text(values[n]) == (c.quantity == "text")}
    table = Table(values, units | {name: column.unit for name, column in known.items()}, flags=flags)
    table.roles = {name: column.role for name, column in known.items() if column.role and column.unit}
    with np.errstate(all="ignore"):
        fresh, _, _ = interpret([table], "the frame", units={}, roles={}, compliance="none")
    added = {name: column for name, column in fresh.columns.items() if name not in known}
    layouts = [{name: column for name, column in own.items() if name in known} | added for own in layouts]
    if "curve" not in values:
        return replace(fresh, layouts=[{name: known.get(name) or added[name] for name in fresh.values}])
    return replace(
        fresh, layouts=layouts, info={index: info.get(index, own) for index, own in fresh.info.items()}
    )


def follow_edits(contents: Contents, frame: pd.DataFrame) -> Contents:
    """`contents` if the frame still shows them, else what the frame shows now."""
    values, before = _values(frame), {**contents.values, "curve": contents.curve}
    if list(values) == list(before) and all(_same(values[name], before[name]) for name in values):
        return contents
    stored = frame.attrs.get("studio")
    flagged = json.loads(stored)["flagged"] if isinstance(stored, str) else _flagged(contents)
    flags = _carried_flags(flagged, values, frame.index)
    return _rebuild(values, flags, contents.layouts, contents.info, converted_units(frame.columns))


def _same(now: Array, before: Array) -> bool:
    if is_text(now) != is_text(before):
        return is_text(before) and len(now) == len(before)  # Labels that look like numbers
    return bool(np.array_equal(now, before, equal_nan=not is_text(now)))


def from_frame(frame: pd.DataFrame) -> Table | tuple[Contents, dict[str, Any]]:
    """A table yet to be understood; or, of a frame that `to_frame` made, its contents and description."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    if any(dtype.kind == "c" for dtype in frame.dtypes):
        frame = pd.DataFrame(in_real_parts(frame))
    values, units = _values(frame), converted_units(frame.columns)
    if not isinstance(frame.attrs.get("studio"), str):
        for name in values if frame.columns.name == _IN_SI else ():
            if unit := column_unit(meaning(name).unit, meaning(name).quantity):
                units[name] = unit.symbol
        return Table(values, units)
    stored = json.loads(frame.attrs["studio"])
    layouts = [{column["name"]: Column(**column) for column in own} for own in stored["layouts"]]
    info = {int(index): CurveInfo(**own) for index, own in stored["curves"].items()}
    contents = _rebuild(values, _carried_flags(stored["flagged"], values, frame.index), layouts, info, units)
    return contents, stored
