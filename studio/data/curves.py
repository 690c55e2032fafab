"""Cutting a table into curves, and describing each."""

import re
from collections.abc import Iterable

import numpy as np

from studio.data.names import CURRENTS, meaning
from studio.data.table import Array, Column, Values, is_text, peak, span

_SHORTEST = 4  # Points that a sweep has, on average, before its restarts are believed.
_SAMPLE = 20_000
_WANDER = {"voltage": 1e-3, "temperature": 2e-3, "current": 1e-3}  # Of a held column's greatest value
_VOLTMETER_NOISE = 1e-4  # V
_SOURCED = 0.02  # Steps that differ by less than this share were made by a source.
_EVEN, _MOSTLY = 0.01, 0.7  # An even sweep has this share of its steps equal to within that.
_POINTS_PER_TURN = 5  # Fewer, and the order of a column is noise.
_FLYBACK = 0.1  # Of the sweep's span
_TAKING_TURNS = 0.4  # The share of rows that repeat the sweep's value when curves alternate row by row.
_ROWS_PER_KEY = 2.5  # A column whose values repeat less than this groups nothing.
_REVERSAL = 0.02  # Of the sweep's span. A smaller step back is noise.
_RANGE_SHIFT, _MOST_RANGE_SHIFT = 0.015, 5e-3  # A share of the level, and V.
_STATUS = re.compile(r"stat|range|flag|limit|compl|digits|comment|unit|quest|overtemp|info", re.IGNORECASE)


def tolerance(values: Array, quantity: str) -> float:
    """How far a measured bias wanders while it is held."""
    wander = _WANDER.get(quantity, 1e-9) * peak(values)
    return wander + _VOLTMETER_NOISE if quantity == "voltage" else wander


def _range_shift(level: Array | float) -> Array | float:
    """How far a measured voltage may jump when the instrument changes its current range."""
    return np.minimum(_RANGE_SHIFT * np.abs(level), _MOST_RANGE_SHIFT)


def _steps(values: Array, quantity: str) -> Array | None:
    """Where a column that is held at levels changes level; None if it is not such a column."""
    if is_text(values):
        changes: Array = np.flatnonzero(values[1:] != values[:-1]) + 1
        return changes if 2 * (len(changes) + 1) <= len(values) else None
    margin = tolerance(values, quantity)
    if (
        len(values) > 2 * _SAMPLE
        and span(values[:_SAMPLE]) > 4 * margin
        and _steps(values[:_SAMPLE], quantity) is None
    ):
        return None  # The start of a long column is enough to show that it moves.
    moved = np.flatnonzero(values[1:] != values[:-1]) + 1
    changes = moved[np.abs(values[moved] - values[moved - 1]) > margin]
    if 2 * (len(changes) + 1) > len(values) or np.isnan(margin):
        return None
    starts = np.r_[0, changes]
    drift = np.fmax.reduceat(values, starts) - np.fmin.reduceat(values, starts)
    return None if (drift > 2 * margin).any() else changes


def _unevenness(values: Array) -> float:
    """0 for equal steps or equal ratios, as a source makes them."""
    values = values[:2000]
    with np.errstate(all="ignore"):
        scores = []
        for steps in (np.abs(np.diff(values)), np.abs(np.diff(np.log(np.abs(values))))):
            change = np.abs(np.diff(steps)) / steps[1:]
            change = change[np.isfinite(change)]
            scores.append(float(np.quantile(change, 0.75)) if len(change) else np.inf)
    return min(scores)


def swept_column(columns: Iterable[Column], values: Values) -> str | None:
    """The column that was swept, if that is a frequency, voltage, current or time."""
    kinds: dict[str, list[str]] = {}
    for column in columns:
        kinds.setdefault(column.quantity, []).append(column.name)

    def moving(quantity: str) -> list[str]:
        names = kinds.get(quantity, ())
        return [name for name in names if span(values[name]) > 0 and _steps(values[name], quantity) is None]

    if frequencies := moving("frequency"):
        return frequencies[0]
    voltages = moving("voltage")
    if len(voltages) == 1 and _is_even(values[voltages[0]]):
        return voltages[0]
    scores = {name: _unevenness(values[name]) for name in voltages + moving("current")}
    sourced = [name for name, score in scores.items() if score < _SOURCED]
    times = moving("time")
    if sourced and (sourced[0] in voltages or voltages or not times):
        return sourced[0]
    if voltages:
        best = min(voltages, key=scores.__getitem__)
        return times[0] if times and not _is_orderly(values[best]) else best
    # Several readings at each voltage, or a trace at each of a few.
    levels = {
        name: len(s)
        for name in kinds.get("voltage", ())
        if (s := _steps(values[name], "voltage")) is not None
    }
    name = max(levels, key=levels.__getitem__, default=None)
    if name and levels[name] ** 2 >= len(values[name]):
        return name
    return times[0] if times else None


def _is_even(values: Array) -> bool:
    steps = np.abs(values[1:50] - values[:-1][:49])
    return bool(
        len(steps) and np.count_nonzero(np.abs(steps - steps[0]) < _EVEN * steps[0]) > _MOSTLY * len(steps)
    )


def _is_orderly(values: Array) -> bool:
    return len(_turns(values)) <= max(len(values) // _POINTS_PER_TURN, 1)


def _turns(values: Array) -> Array:
    """The rows at which a sweep changes direction."""
    rising = values[1:] > values[:-1]
    moving = rising | (values[1:] < values[:-1])
    if moving.all():
        return np.flatnonzero(np.diff(rising)) + 1
    return np.flatnonzero(moving)[np.flatnonzero(np.diff(rising[moving])) + 1]


def _restarts(x: Array, steps: Array, turns: Array) -> Array:
    """The rows at which a sweep flies back to begin again, or begins another loop from its first value."""
    if not len(turns):
        return turns
    before = np.abs(np.where(steps[turns - 1] == 0, steps[np.maximum(turns - 2, 0)], steps[turns - 1]))
    jump, after = turns[:-1], turns[1:]
    # A flyback is one long step between two turns; readings may repeat on either side of it.
    single = x[jump + 1] == x[after]
    length = np.abs(steps[jump])
    back = (
        single & (length > 1.01 * np.fmax(before[:-1], np.abs(steps[after]))) & (length > _FLYBACK * span(x))
    )
    # A new loop repeats the first value, then leaves it as the first loop did.
    again = (steps[turns - 1] == 0) & (x[turns] == x[0]) & (steps[turns] * steps[0] > 0)
    return np.union1d(jump[back] + 1, turns[again])


def split_curves(columns: Iterable[Column], values: Values, swept: str | None) -> Array:
    """The number of each row's curve, from 0."""
    count = len(next(iter(values.values())))
    others = [c for c in columns if c.name != swept and not _STATUS.search(c.name)]
    if swept is None:
        return _grouped([values[c.name] for c in others if c.quantity == "text"], count)
    x = values[swept]
    if np.isnan(x).any():  # A lost reading must not hide the flyback beside it.
        x = x[np.maximum.accumulate(np.where(np.isnan(x), np.argmin(np.isnan(x)), np.arange(count)))]
    steps = x[1:] - x[:-1]
    if count < 4 or (steps > 0).all() or (steps < 0).all():
        return np.zeros(count, dtype=np.int64)
    keys = [values[c.name] for c in others if c.quantity in ("text", "voltage", "temperature", "length")]
    # Curves that take turns, row by row, repeat each value of the sweep.
    if np.count_nonzero(steps == 0) > _TAKING_TURNS * count and (grouped := _grouped(keys, count)).any():
        return grouped
    starts = np.zeros(count, dtype=bool)
    turns = _turns(x)
    starts[_restarts(x, steps, turns)] = True
    # A label, counter or temperature starts a curve only where the sweep itself breaks.
    breaks = starts.copy()
    breaks[1:] |= ~((steps > 0) | (steps < 0))
    breaks[turns] = breaks[turns + 1] = True
    labelled = np.zeros(count, dtype=bool)
    for column in others:
        changes = _steps(values[column.name], column.quantity)
        if changes is None or (column.quantity in CURRENTS and not _is_exact(values[column.name], changes)):
            continue
        if column.quantity == "voltage":
            level = values[column.name]
            labelled[changes[np.abs(level[changes] - level[changes - 1]) > _range_shift(level[changes])]] = (
                True
            )
        if breaks[changes].all():
            labelled[changes] = True
    starts |= labelled
    lengths = np.diff(np.r_[0, np.flatnonzero(starts), count])
    curve = np.repeat(np.arange(len(lengths), dtype=np.int64), lengths)
    inside = np.count_nonzero(~(starts[turns] | starts[turns + 1]))
    orderly = inside <= max(count // _POINTS_PER_TURN, curve[-1] + 1)
    if orderly and count >= _SHORTEST * (curve[-1] + 1):
        return curve
    grouped = _grouped(keys, count)
    if grouped.any():
        return grouped
    return np.cumsum(labelled, dtype=np.int64) if orderly else grouped


def _is_exact(values: Array, changes: Array) -> bool:
    """A forced current has a few exact levels, unlike a measured one that saturates."""
    return bool(np.count_nonzero(values[1:] != values[:-1]) == len(changes))


def _grouped(keys: list[Array], count: int) -> Array:
    """Rows with equal keys are one curve, wherever they stand. Keys that seldom repeat are ignored."""
    curve = np.zeros(count, dtype=np.int64)
    for key in keys:
        codes = number_by_appearance(key)
        combined = number_by_appearance(curve * (codes.max(initial=0) + 1) + codes)
        if _ROWS_PER_KEY * (combined.max(initial=0) + 1) <= count:
            curve = combined
    return curve


def number_by_appearance(key: Array) -> Array:
    """0 for the first value met, 1 for the next new one, and so on."""
    if is_text(key):
        seen: dict[str, int] = {}
        return np.array([seen.setdefault(item, len(seen)) for item in key.tolist()], dtype=np.int64)
    _, first, codes = np.unique(key, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def direction(x: Array) -> str:
    """How a sweep ran."""
    x = x[np.isfinite(x)]
    if not span(x) > 0:
        return "held"
    extremes = x[np.r_[0, _turns(x), len(x) - 1]]
    margin, furthest = _REVERSAL * span(x), float(x[0])
    runs = sign = 0
    for value in extremes[1:].tolist():
        if (value - furthest) * sign > 0:
            furthest = value
        elif abs(value - furthest) > margin:
            runs, sign, furthest = runs + 1, 1 if value > furthest else -1, value
    if runs <= 1:
        return "up" if sign > 0 else "down"
    if runs > max(len(x) // 4, 2):
        return "unordered"
    return "out-and-back" if runs <= 3 else "cyclic"


def held_value(values: Array, column: Column, margin: float) -> float | None:
    """The level of a column over one curve, if it is held there to within `margin`."""
    width = span(values)
    if width == 0:
        return float(np.fmax.reduce(values))
    if column.quantity == "voltage":
        margin = max(margin, float(_range_shift(peak(values))) / 2)
    steady = column.quantity in ("voltage", "temperature") and width <= 2 * margin
    return float(np.nanmedian(values)) if steady else None


def is_label(column: Column) -> bool:
    return column.quantity == "text" and not _STATUS.search(column.name)


def bias_text(column: Column, value: float) -> str:
    shown = round(value, 4) + 0.0 if column.unit == "V" else value
    return f"{meaning(column.name).stem} = {shown:.5g} {column.unit}".strip()
