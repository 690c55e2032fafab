"""From the tables that a reader found to one Dataset, and from several Datasets to one."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from studio.data.contents import Contents, CurveInfo, share_metadata
from studio.data.dataset import Dataset
from studio.data.interpreting.tables import interpret
from studio.data.names import find_column
from studio.data.reading.options import Options
from studio.data.table import Column, Table, is_text, join, missing
from studio.errors import StudioError, suggest
from studio.findings import Remark, caution


def assemble(tables: list[Table], name: str, options: Options, from_file: bool = False) -> Dataset:
    """One Dataset from tables. Neighbours with the same columns are judged together."""
    _add_series_of_temperatures(tables)
    if options.units or options.roles:
        names = list(dict.fromkeys(column for table in tables for column in table.values))
        units, roles = (_by_column(given, names, name) for given in (options.units, options.roles))
        options = replace(options, units=units, roles=roles)
    runs = groupby(tables, key=_layout)
    parts = []
    for _, run in runs:
        with np.errstate(all="ignore"):
            contents, metadata, remarks = interpret(
                list(run),
                name,
                units=options.units,
                roles=options.roles,
                compliance=options.compliance,
                from_file=from_file,
            )
        parts.append(Dataset(contents, name, metadata, remarks, []))
    data = parts[0] if len(parts) == 1 else concatenate(parts, name)
    data.given_polarity = options.polarity
    return data


def _add_series_of_temperatures(tables: list[Table]) -> None:
    """Bare temperatures that differ from curve to curve become a column, so that all get one scale."""
    bare = [table for table in tables if "T" in table.hints and "T" not in table.metadata]
    if len({table.hints["T"] for table in bare}) < 2 or any("T" in table.values for table in tables):
        return
    for table in bare:
        table.hold("T", table.hints["T"])
        table.hints = {name: value for name, value in table.hints.items() if name != "T"}


def _layout(table: Table) -> object:
    kinds = [(name, values.dtype) for name, values in table.values.items()]
    return kinds, table.units, table.roles, table.swept, table.hints


def _by_column(given: Mapping[str, str], names: list[str], source: str) -> dict[str, str]:
    found = {}
    for key, value in given.items():
        column = find_column(key, names)
        if column is None:
            raise StudioError(f"{source} has no column '{key}'. {suggest(key, names)}")
        found[column] = value
    return found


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
    remarks = _joined_remarks(parts, labelled)
    if any(part.metadata.get("simulated") for part in parts):
        metadata["simulated"] = True
    given = {part.given_polarity for part in parts} - {None}
    if labelled and len({part.polarity for part in parts if part.device in ("mosfet", "bipolar")}) > 1:
        text = "These data mix n-type and p-type devices, and one polarity is applied to all."
        remarks.append(caution("mixed-polarity", text))
    return Dataset(
        Contents(values, np.concatenate(numbers).astype(np.int64), flags, layouts, info),
        name,
        metadata,
        remarks,
        [source for part in parts for source in part.sources],
        given.pop() if len(given) == 1 else None,
    )


def _joined_remarks(parts: list[Dataset], labelled: bool) -> list[Remark]:
    """What is said of every file stands once, and the rest with its file's name."""
    counts = Counter(remark for part in parts for remark in set(part.remarks))
    remarks = [
        remark.of(part.name) if labelled and counts[remark] < len(parts) else remark
        for part in parts
        for remark in part.remarks
    ]
    return list(dict.fromkeys(remarks))
