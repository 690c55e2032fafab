"""The one step from a Dataset to the numbers that a fit, a method or a batch works on.

`columns`, `fixed`, `where`, `polarity` and `keep_flagged` have their meaning here, and nowhere else.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.fixing import fixed_values, reconcile
from studio.data.impedance import Readings
from studio.data.matching import Matcher, Need
from studio.data.names import meaning
from studio.data.signs import check_polarity, orient_current, polarities
from studio.data.table import Array, Flag, is_text, rows_by_curve, span
from studio.data.where import where_mask
from studio.devices.table import condition_units
from studio.errors import StudioError, choose_column, fix, suggest
from studio.findings import Level, Remark, caution, note
from studio.units import engineering, parse_unit

__all__ = ["OUTSIDE_WINDOW", "Need", "Selection", "left_out_remarks", "select"]

OUTSIDE_WINDOW = "outside the window"
_FLAG_REASONS = {
    Flag.COMPLIANCE: "at the instrument's compliance limit",
    Flag.OVERFLOW: "overflowed",
    Flag.PLACEHOLDER: "placeholders, not measurements",
    Flag.SUSPECT: "marked as suspect by the instrument",
}
_MOST_NAMED = 8


@dataclass(frozen=True)
class Selection:
    """The points to work on. `values` has an array for each need that is met, in SI with n-type signs.

    as_measured: the same for every row of `data`, with the device's own signs.
    used: which rows `values` holds. left_out: how many others there are, by reason.
    polarity: 1, or -1 for a p-type or reversed device. If `polarity_is_open`, a fit should try both.
    sources: the columns behind each name. assumed: the names that neither the data nor the user gave.
    sizes_used: the width or area by which a current per size was scaled.
    about_data: what the reader and the matching had to say; `remarks` adds the points left out.
    """

    data: Dataset
    needs: Mapping[str, Need]
    as_measured: Mapping[str, Array]
    used: Array
    left_out: Mapping[str, int]
    polarity: int
    polarity_is_open: bool
    sources: Mapping[str, list[str]]
    assumed: frozenset[str]
    assumed_units: Mapping[str, str]
    sizes_used: frozenset[str]
    about_data: tuple[Remark, ...]

    @cached_property
    def rows(self) -> Array:
        return self.used.nonzero()[0]

    @cached_property
    def curve(self) -> Array:
        """The number of each point's curve."""
        return np.asarray(self.data.contents.curve[self.rows])

    @cached_property
    def values(self) -> dict[str, Array]:
        return {name: self.every_row(name)[self.rows] for name in self.as_measured}

    @property
    def remarks(self) -> tuple[Remark, ...]:
        return (*self.about_data, *left_out_remarks(self.left_out, len(self.used)))

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    def __contains__(self, name: str) -> bool:
        return name in self.as_measured

    def every_row(self, name: str) -> Array:
        """With n-type signs, for all the rows of `data`."""
        values = self.as_measured[name]
        return -values if self.polarity < 0 and self.needs[name].mirror else values

    def without(self, rows: Array, reason: str) -> "Selection":
        """Leave out more rows, by a mask over all of them, and count them."""
        count = int(np.count_nonzero(rows & self.used))
        if not count:
            return self
        left_out = {**self.left_out, reason: self.left_out.get(reason, 0) + count}
        return replace(self, used=self.used & ~rows, left_out=left_out)

    def curves(self) -> Iterator["Selection"]:
        """A Selection for each curve that has points."""
        for points in rows_by_curve(self.curve).values():
            used = np.zeros_like(self.used)
            used[self.rows[points]] = True
            yield replace(self, used=used)

    def describe_left_out(self) -> str:
        return "; ".join(f"{count} {reason}" for reason, count in self.left_out.items())


def left_out_remarks(left_out: Mapping[str, int], total: int) -> list[Remark]:
    """A caution for each reason but the user's own window."""
    return [
        caution("left-out", f"Left out {count} of {total} points: {reason}.")
        for reason, count in left_out.items()
        if count and reason != OUTSIDE_WINDOW
    ]


def select(
    data: Dataset,
    needs: Mapping[str, Need],
    *,
    device: str | None = None,
    asker: str = "This method",
    columns: Mapping[str, str] | None = None,
    fixed: Mapping[str, Any] | None = None,
    where: str | None = None,
    polarity: int | str | None = None,
    keep_flagged: bool = False,
    besides: Collection[str] = (),
    worked_out: Mapping[str, Readings] | None = None,
) -> Selection:
    """Find `needs` in the data, for a model or method of this `device`, which errors call `asker`.

    columns: the column or signal that holds a need; "-name" negates it.
    fixed: values that the data lack or have wrong, as a number in the need's unit, text with a unit, or a list
        with a value a curve. Any device's conditions are taken too; other names are the caller's business.
    where: a condition on the points. A name has its measured sign, and its need's unit or else SI.
    polarity: 1 or "n", -1 or "p", in place of what the data show.
    besides: columns that the caller reads itself, so that they are not reported as unused.
    worked_out: needs that the caller has made from several columns, as the parts of an impedance are.
    """
    columns, fixed = columns or {}, fixed or {}
    conditions = {
        name: Need(unit, optional=True) for name, unit in condition_units().items() if name in fixed
    }
    needs = {**needs, **{name: need for name, need in conditions.items() if name not in needs}}
    given = {name: fixed_values(name, fixed[name], needs[name], data) for name in needs if name in fixed}

    matcher = Matcher(data, needs, device, given)
    for name, readings in (worked_out or {}).items():
        matcher.values[name], matcher.sources[name] = readings.values, readings.columns
        if readings.assumption:
            matcher.remarks.append(caution("unit-assumed", readings.assumption))
    for name, text in columns.items():
        if name not in needs:
            raise StudioError(f"{asker} has no '{name}' to take from a column. {suggest(name, needs)}")
        matcher.as_told(name, str(text))
    _match(matcher, given, asker)
    values, remarks = matcher.values, matcher.remarks
    assumed = {name for name in needs if name not in values and name not in given} | matcher.nominal.keys()
    values |= {name: np.full(len(data), size) for name, size in matcher.nominal.items() if name in needs}
    remarks += orient_current(matcher)
    candidates = polarities(matcher, check_polarity(polarity))
    for name, need in needs.items():
        if name not in values and name not in given and need.default is not None:
            sign = candidates[0] if need.mirror else 1
            values[name] = np.full(len(data), sign * parse_unit(need.unit).to_si(need.default))
            if not need.optional:
                text = f"The data do not give {name}, so {engineering(need.default, need.unit)} is assumed."
                remarks.append(note("assumed", text, name, remedy=fix(name, "Change that")))

    # `where` chooses among the data's own values, which a fixed one replaces only afterwards.
    inside = np.ones(len(data), dtype=bool)
    if where:
        known = given | {name: own for name, own in values.items() if name not in given or span(own) > 0}
        inside = where_mask(where, data, known, {name: needs[name].unit for name in known})
    for name, typed in given.items():
        values[name] = reconcile(name, typed, matcher, inside)
    _require_positive_temperatures(needs, values)

    about_data = [
        *_from_the_reader(matcher, told={*columns, *given}),
        *remarks,
        *_unused_columns(matcher, besides),
    ]
    selection = Selection(
        data=data,
        needs=needs,
        as_measured={name: values[name] for name in needs if name in values},
        used=np.ones(len(data), dtype=bool),
        left_out={},
        polarity=candidates[0],
        polarity_is_open=len(candidates) > 1,
        sources=matcher.sources,
        assumed=frozenset(assumed),
        assumed_units=matcher.assumed_units,
        sizes_used=frozenset(matcher.sizes_used),
        about_data=tuple(dict.fromkeys(about_data)),
    )
    return _usable(selection.without(~inside, OUTSIDE_WINDOW) if where else selection, keep_flagged)


def _match(matcher: Matcher, given: Mapping[str, Array], asker: str) -> None:
    """Names come first for every need, so that a guess by unit takes only a column that nothing else claims."""
    needs = matcher.needs
    readings_first = sorted(needs, key=lambda name: not needs[name].measured)
    unnamed = [name for name in readings_first if name not in matcher.values and not matcher.by_name(name)]
    settled = [*given, *(name for name in needs if needs[name].optional)]
    for name in unnamed:
        if name not in settled and not matcher.by_unit(name, settled) and needs[name].default is None:
            raise matcher.unmatched(name, asker)


def _require_positive_temperatures(needs: Mapping[str, Need], values: Mapping[str, Array]) -> None:
    """Other quantities in kelvin may be differences, so only T and what has a temperature as its default."""
    for name, need in needs.items():
        absolute = name == "T" or parse_unit(need.unit).to_si(need.default or 0) > 0
        if need.unit in ("K", "degC") and absolute and name in values and (values[name] <= 0).any():
            raise StudioError(f"{name} must be above absolute zero. A bare number is in {need.unit}.")


def _usable(selection: Selection, keep_flagged: bool) -> Selection:
    """Without flagged rows, and those that lack a bias or have no reading at all."""
    flags = selection.data.flags
    if not keep_flagged and flags.any():
        for flag in Flag:
            selection = selection.without(flags & flag > 0, _FLAG_REASONS.get(flag, "flagged by the reader"))
    present = {
        name: np.isfinite(values)
        for name, values in selection.as_measured.items()
        if not selection.needs[name].optional
    }
    readings = [name for name in present if selection.needs[name].measured]
    if all(own.all() for own in present.values()):
        return selection
    for name in present:
        if name not in readings:
            selection = selection.without(~present[name], f"with no value for {name}")
    if readings:
        any_reading = np.logical_or.reduce([present[name] for name in readings])
        selection = selection.without(~any_reading, f"with no value for {' or '.join(readings)}")
    return selection


def _from_the_reader(matcher: Matcher, told: set[str]) -> list[Remark]:
    """A doubt about what is not used here, or what the user has since said, is only a note."""
    in_use = {name for name in matcher.needs if name not in told}
    in_use |= {column for name in in_use for column in matcher.sources.get(name, ())}
    in_use |= matcher.sizes_used - told
    # Naming a column settles which one is meant, but not its unit.
    in_use |= {column for name in told for column in matcher.sources.get(name, ()) if name in matcher.values}
    return [
        remark if not remark.about or in_use.intersection(remark.about) else remark.at_most(Level.NOTE)
        for remark in matcher.data.remarks
        # A bare column is in the unit that the model declares, so the reader's guess no longer stands.
        if not (remark.code == "no-unit" and matcher.assumed_units.keys() & set(remark.about))
    ]


def _unused_columns(matcher: Matcher, besides: Collection[str]) -> list[Remark]:
    """Name the columns that vary and were not taken. One that could be the reading itself gets a caution."""
    data = matcher.data
    taken = {column for columns in matcher.sources.values() for column in columns}
    taken |= {found for name in besides if (found := data.find(name))}
    spare = [
        column
        for name, column in data.columns.items()
        if name not in taken and not is_text(data.column(name)) and span(data.column(name)) > 0
    ]
    remarks = []
    for name, need in matcher.needs.items():
        own = [data.columns[column] for column in matcher.sources.get(name, ()) if column != "curve"]
        if not (need.measured and own and own[0].unit):
            continue
        rivals = [
            column
            for column in spare
            if column.unit == own[0].unit
            and column.role in (None, own[0].role)
            and meaning(column.name).rank in (0, 2)  # No setting, error or function of the reading
        ]
        if rivals:
            spare = [column for column in spare if column not in rivals]
            text = f"{name} is taken from '{own[0].name}', and not from {_quoted([c.name for c in rivals])}."
            remarks.append(caution("rival-column", text, name, remedy=choose_column(name, "Take another")))
    if spare:
        remarks.append(note("unused-column", f"Not used: {_quoted([column.name for column in spare])}."))
    return remarks


def _quoted(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(f"'{name}'" for name in names[:_MOST_NAMED]) + more
