"""Finding the readings that are not measurements of the device: overflow, compliance and padding."""

import math
from collections.abc import Mapping

import numpy as np

from studio.data.names import CURRENTS, ELECTRICAL, meaning
from studio.data.table import Array, Column, Flag, Values, is_text, peak, rows_by_curve, span
from studio.findings import Remark, note

# SCPI's infinity and not-a-number; the B1500's and the 4155's invalid data.
_SENTINELS = (9.9e37, 9.91e37, 9.99e37, 1.99999e101, 9.99999e99, 9.999999e99, 9.99999e307, 9.91e307)
_ABSURD = 1e21  # V or A. The Keithley 4200 writes 1e22 and 7e22 for overflow.
_LEAST_LIMIT = 5e-11  # A. No source limits lower; equal readings down there are its last digit.
_MISSING_MARKS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -999.25, -9999, -99999, 999, 9999, 99999)
_STANDS_OUT = 5  # Times the neighbouring readings.
_FLAT = 1e-3  # A source holds its limit to within this fraction.
_AT_STATED_LIMIT = (
    0.995,
    1.1,
)  # Of a file's compliance. A reading above this shows that it was not in force.

# What tells a ceiling from saturation, by our own trials on simulated and measured curves.
_CLEARLY_BELOW = 20 * _FLAT
_SHORT_TOPS = {
    2: 0.05,
    3: 0.2,
    4: 0.2,
}  # Noise can bring so few readings within _FLAT, so ask for this share of it.
_CUT_OFF = 0.1  # The top may rise by this share of what the slope before it would have given.
_SLOWING_AT_ROUND_LEVEL = 0.75  # The last slope over the one before it. Saturation slows down more.
_SLOWING_AT_ANY_LEVEL = 0.98

_FEWEST_ZEROS = 3
_SUDDEN = 0.05  # Of a curve's greatest reading. A real curve falls below this before it reads zero.


def blank_overflows(columns: Mapping[str, Column], values: Values, flags: Array) -> list[Remark]:
    """Replace sentinels by NaN, before any rescaling, and flag the rows that lose a reading."""
    remarks = []
    electrical = any(column.quantity in ELECTRICAL for column in columns.values())
    for name, column in columns.items():
        if is_text(values[name]) or not peak(values[name]) >= _ABSURD:
            continue
        size = np.abs(values[name])
        if column.quantity in ELECTRICAL:
            bad = size >= _ABSURD
        else:
            bad = np.isinf(size) | np.any([np.abs(size / mark - 1) < 1e-5 for mark in _SENTINELS], axis=0)
        if not bad.any():
            continue
        values[name] = np.where(bad, np.nan, values[name])
        if not bad.all() and (column.quantity in (*ELECTRICAL, "spectrum") or not electrical):
            flags[bad] |= np.uint8(Flag.OVERFLOW)
        remarks.append(
            note(
                "overflow",
                f"'{name}': {bad.sum()} of {len(bad)} values are overflow marks, and are now missing.",
                name,
            )
        )
    return remarks


def blank_missing_marks(columns: Mapping[str, Column], values: Values, flags: Array) -> list[Remark]:
    """Replace -999 and its like by NaN, where it stands far out from the readings on both sides."""
    remarks = []
    for name, column in columns.items():
        cells = values[name]
        if column.quantity not in (*ELECTRICAL, "capacitance", "temperature") or not peak(cells) >= 99:
            continue
        marked = np.isin(cells, _MISSING_MARKS)
        if not marked.any() or marked.all():
            continue
        others, rows = np.flatnonzero(~marked), np.flatnonzero(marked)
        after = np.searchsorted(others, rows)
        beside = [np.abs(cells[others[place.clip(0, len(others) - 1)]]) for place in (after - 1, after)]
        rows = rows[np.abs(cells[rows]) > _STANDS_OUT * np.fmax(*beside)]
        if len(rows):
            text = f"'{name}': {cells[rows[0]]:g} is taken for a mark of no reading, in {len(rows)} points."
            remarks.append(note("missing-mark", text, name))
            values[name] = cells.copy()
            values[name][rows] = np.nan
            if column.quantity != "temperature":
                flags[rows] |= np.uint8(Flag.PLACEHOLDER)
    return remarks


def flag_readings(
    columns: Mapping[str, Column],
    values: Values,
    curve: Array,
    swept: str | None,
    limits: Mapping[str, Array],
    flags: Array,
) -> list[Remark]:
    """Flag compliance and padding. `limits` has the compliance at each row, where the file gives it."""
    remarks = []
    forced_current = swept is not None and columns[swept].quantity in CURRENTS
    for name, column in columns.items():
        response = column.quantity in CURRENTS or (forced_current and column.quantity == "voltage")
        if name == swept or is_text(values[name]) or not (response or name in limits):
            continue
        y = values[name]
        if name in limits and (clipped := _at_limit(y, limits[name])).any():
            level, evidence = peak(limits[name][clipped]), "the file's compliance"
        elif response and swept and column.role:
            # A drain saturates, and a trace in time drifts, into a top of its own.
            gentle = columns[swept].role in ("drain", "collector") or columns[swept].quantity == "time"
            clipped = _flat_top(values[swept], y, curve, gentle)
            level, evidence = peak(y[clipped]), "a flat top, taken for compliance,"
        else:
            continue
        if clipped.any():
            flags[clipped] |= np.uint8(Flag.COMPLIANCE)
            remarks.append(
                note(
                    "compliance",
                    f"'{name}' is at {evidence} of {level:.4g} {column.unit} in {clipped.sum()} points.",
                    name,
                )
            )
        if swept and column.role in ("anode", "cathode", "drain", "collector") and meaning(name).rank < 3:
            padding = _padding(values[swept], y, curve)
            if padding.any():
                flags[padding] |= np.uint8(Flag.PLACEHOLDER)
                remarks.append(
                    note(
                        "placeholders",
                        f"'{name}' ends in exact zeros, taken for placeholders, in {padding.sum()} points.",
                        name,
                    )
                )
    return remarks


def _at_limit(y: Array, limit: Array) -> Array:
    size = np.abs(y)
    if (size > _AT_STATED_LIMIT[1] * limit).any():  # Then this was not the limit in force.
        return np.zeros(len(y), dtype=bool)
    clipped: Array = size >= _AT_STATED_LIMIT[0] * limit
    return clipped


def _flat_top(x: Array, y: Array, curve: Array, gentle: bool) -> Array:
    """Rows on a ceiling that some curve runs into at full speed. Saturation slows down first."""
    clipped = np.zeros(len(y), dtype=bool)
    for signed in (y, -y):
        top = np.fmax.reduce(signed, initial=0.0)
        level = signed >= top * (1 - _FLAT)
        if not top > _LEAST_LIMIT or np.count_nonzero(level) < 2:
            continue
        reaching = np.isin(curve, curve[level])
        for own in rows_by_curve(curve[reaching]).values() if curve.any() else [np.arange(len(y))]:
            rows = own if reaching.all() else np.flatnonzero(reaching)[own]
            if any(_hits_ceiling(x[r], signed[r] / top, top, gentle) for r in (rows, rows[::-1])):
                clipped |= level
                break
    return clipped


def may_have_flat_top(signed: Array) -> Array:
    """For curves (devices, points), a quick test that passes all in which `_flat_top` finds a positive ceiling."""
    top = signed.max(1)
    on_top = signed >= top[:, None] * (1 - _FLAT)
    pairs = on_top[:, 1:] & on_top[:, :-1]
    level: Array = pairs.any(1) & (top > _LEAST_LIMIT)
    for row in np.flatnonzero(level):
        level[row] = (pairs[row, 1:] & pairs[row, :-1]).any() or _is_round(top[row], digits=1)
    return level


def _is_round(value: float, digits: int) -> bool:
    """As people set limits: few digits, or a source-meter's 1.05 times a range."""
    mantissa = value / 10.0 ** max(math.floor(math.log10(value)), -300)
    return any(abs(mantissa / nice - 1) < 1.5 * _FLAT for nice in (round(mantissa, digits - 1) or 1, 1.05))


def _hits_ceiling(x: Array, y: Array, top: float, gentle: bool) -> bool:
    """`y` is in units of `top`. A `gentle` sweep, of a drain or collector, may saturate sharply by itself."""
    round_level = _is_round(top, digits=2)
    on_top = y >= 1 - _FLAT
    first = int(np.argmax(on_top))
    length = int(np.argmin(np.append(on_top[first:], False)))
    last = first + length - 1
    below = np.flatnonzero(y[:first] < 1 - _CLEARLY_BELOW)
    if length < (2 if _is_round(top, digits=1) else 3) or not len(below):
        return False
    switched_on = first >= 3 and length >= 3 and peak(y[first - 3 : first]) < 0.5
    if round_level and switched_on:
        return bool(x[first] != x[first + 1] and x[first] * x[last] > 0)

    # Strides long enough for the rise to stand clear of noise, however dense the sweep.
    stride = first - int(below[-1])
    marks = first - 1 - stride * np.arange(3)
    spans_zero = x[first] * x[last] < 0 and abs(x[first]) < abs(x[0])  # As a lit cell's plateau does
    turns_there = length == 2 and x[first] == x[last]
    if marks[-1] < 0 or length <= stride or spans_zero or turns_there:
        return False
    ripple = np.ptp(y[first : last + 1])
    if ripple > _SHORT_TOPS.get(length, np.inf) * _FLAT:
        return False
    widths = np.abs(np.diff(x[marks]))
    with np.errstate(all="ignore"):
        late_slope, early_slope = -np.diff(y[marks]) / widths
        # A rounded peak, or a turn of the sweep, is not flat for long enough at that slope.
        unchecked_rise = late_slope * widths[0] / stride * (length - 1)
    if not (ripple < _CUT_OFF * unchecked_rise and late_slope > 0 and early_slope >= 0):
        return False
    if round_level:
        return bool(late_slope > _SLOWING_AT_ROUND_LEVEL * early_slope)
    return bool(late_slope > _SLOWING_AT_ANY_LEVEL * early_slope and not gentle)


def _padding(x: Array, y: Array, curve: Array) -> Array:
    """Exact zeros that end a curve abruptly: an array that the program never filled."""
    padding = np.zeros(len(y), dtype=bool)
    if np.count_nonzero(y == 0) < _FEWEST_ZEROS:
        return padding
    for rows in rows_by_curve(curve).values():
        filled = np.flatnonzero(y[rows])
        if len(filled) < 3 or len(rows) - filled[-1] <= _FEWEST_ZEROS:
            continue
        before, last, tail = y[rows[filled[-2]]], y[rows[filled[-1]]], rows[filled[-1] + 1 :]
        sudden = abs(last) > max(_SUDDEN * peak(y[rows]), 3 * abs(last - before))
        revisits = span(x[np.r_[rows[filled], tail[0]]]) == span(x[rows[filled]])
        switches_off = abs(last / before - 1) < _FLAT and not revisits  # From a flat top
        if (sudden and not switches_off) or not x[tail].any():
            padding[tail] = True
    return padding
