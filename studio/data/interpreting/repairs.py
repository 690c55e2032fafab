"""Undoing what was done to readings for a plot or a printout: logarithms, lost signs and rounded sweeps."""

import numpy as np

from studio.data.interpreting.readings import Readings
from studio.data.names import CURRENTS, ELECTRICAL, meaning, unwrapped
from studio.data.remedies import give_role
from studio.data.table import Array, Values, is_text, peak, rows_by_curve
from studio.findings import Remark, caution, note

_LEAST_DECADE = -17  # No instrument reads below 1e-17 A, so a smaller "log" is a natural one.
_RECTIFIES = 10  # The ratio between a sweep's ends that shows a diode, rather than an even function.
_NOISY_STEPS = 0.15  # The share of steps that noise may turn the wrong way.
_FEWEST_STEPS = 8
_UNEVEN = 0.03  # Steps that differ by less than this share spoil no derivative.
_SMOOTHER = (
    0.6  # Even steps must cut the scatter of the slopes to this share, or they were not what was applied.
)
_MOST_CURVES = 200
_MOST_TYPED = 60  # Rows. A longer table is an instrument's.
_SHORTEST_RUN = 5  # Fewer readings in order are no sweep.
_SHORTEST_RETURN = 3  # This many readings that lead steadily back are a loop's second branch.


def add_plain_columns(values: Values, units: dict[str, str], remarks: list[Remark]) -> None:
    """Give "I" to a table that has only "log10(I)", "sqrt(I)" or "-I"."""
    for name in list(values):
        found = unwrapped(name)
        if found is None or is_text(values[name]):
            continue
        function, inner = found
        if inner in values or any(_same_reading(inner, other) for other in values):
            continue
        numbers = values[name]
        if function == "-":
            values[inner] = -numbers
            if name in units:
                units[inner] = units[name]
        elif function == "sqrt":
            values[inner] = numbers**2
        else:
            natural = function == "ln" or (function == "log" and np.fmin.reduce(numbers) < _LEAST_DECADE)
            values[inner] = np.exp(numbers) if natural else 10.0**numbers
            if function == "log":
                text = f"'{name}' is taken for a logarithm to the base {'e' if natural else 10}."
                remarks.append(caution("logarithm", text, inner))
        remarks.append(note("restored", f"'{inner}' was worked out from '{name}'.", inner))


def _same_reading(one: str, other: str) -> bool:
    first, second = meaning(one), meaning(other)
    alike = first.quantity == second.quantity or {first.quantity, second.quantity} <= set(CURRENTS)
    return alike and second.quantity in ELECTRICAL and second.rank < 3 and first.role == second.role


def restore_signs(readings: Readings) -> None:
    """A dark diode's current that was stored as a magnitude takes the sign of its voltage again."""
    column = readings.source("I")
    if column is None or len(readings.recipes.get("V", ())) != 1 or column.name in readings.given:
        return
    current = readings.values[column.name]
    ((name, sign),) = readings.recipes["V"].items()
    voltage = sign * readings.values[name]
    if not (current.min() >= 0 and voltage.min() < 0 < voltage.max()):
        return
    ends = sorted(current[[voltage.argmin(), voltage.argmax()]])
    at_zero = current[np.abs(voltage).argmin()]
    named = "abs" in column.name.lower() or "|" in column.name
    if 2 * at_zero < ends[0] and (
        named or (ends[1] > _RECTIFIES * ends[0] and _has_one_dip(voltage, current))
    ):
        readings.values[column.name] = np.where(voltage < 0, -current, current)
        text = f"'{column.name}' holds magnitudes, and was given the sign of the voltage."
        remedy = give_role(column.name, "Keep it as it is", str(column.role))
        readings.remarks.append(note("signs-restored", text, column.name, remedy=remedy))


def restore_pnp_signs(readings: Readings) -> None:
    """Beside Veb and Vec, the currents of a pnp are written as magnitudes, though they flow out."""
    voltages = [column for column in map(readings.source, ("Vbe", "Vce")) if column]
    if not voltages or any(meaning(column.name).role != "emitter" for column in voltages):
        return
    if not all(
        meaning(column.name).against and np.nansum(readings.values[column.name]) > 0 for column in voltages
    ):
        return
    for column in readings.of("current"):
        if column.role in ("base", "collector") and np.nansum(readings.values[column.name]) > 0:
            readings.values[column.name] = 0.0 - readings.values[column.name]
            text = f"'{column.name}' is a pnp's current as a magnitude, and was negated."
            readings.remarks.append(note("signs-restored", text, column.name))


def _has_one_dip(voltage: Array, current: Array) -> bool:
    """Whether nearly every step away from 0 V raises the current."""
    outward = np.diff(np.abs(voltage)) * np.diff(current)
    return bool(np.count_nonzero(outward < 0) < _NOISY_STEPS * len(outward))


def restore_even_steps(readings: Readings, swept: str, curve: Array) -> None:
    """Steps of 12.5 mV that were printed to 10 mV make a derivative jump. Put back the even steps."""
    response = next(filter(None, map(readings.source, ("Ids", "Ic", "I", "C"))), None)
    sweep = readings.values[swept]
    first = np.abs(sweep[1 : _FEWEST_STEPS * 5] - sweep[: _FEWEST_STEPS * 5 - 1][: len(sweep) - 1])
    if response is None or len(first) < _FEWEST_STEPS or not np.ptp(first) > _UNEVEN * first.max():
        return
    if curve[-1] > _MOST_CURVES:
        return
    restored, step = sweep.copy(), 0.0
    for rows in rows_by_curve(curve).values():
        turn = int(np.argmax(np.abs(sweep[rows] - sweep[rows[0]])))
        back = turn + 1 if (sweep[rows[turn + 1 : turn + 2]] == sweep[rows[turn]]).any() else turn
        for branch in (rows[: turn + 1], rows[back:]):
            even = _even_steps(sweep[branch], readings.values[response.name][branch])
            if even is not None:
                restored[branch], step = even, abs(even[1] - even[0])
    if step:
        readings.values[swept] = restored
        text = (
            f"'{swept}' was written with too few digits; its even steps of {step * 1e3:.4g} mV were restored."
        )
        readings.remarks.append(note("steps-restored", text, swept))


def _even_steps(written: Array, response: Array) -> Array | None:
    """The even sweep that rounds to what is written, if the response is smoother against it."""
    if len(written) <= _FEWEST_STEPS or not np.isfinite(written + response).all():
        return None
    last_digit = next((digit for digit in (0.1, 0.01, 1e-3) if _are_multiples(written, digit)), 0)
    steps = np.abs(np.diff(written))
    if not (last_digit and steps.min() > 0 and np.ptp(steps) > _UNEVEN * steps.max()):
        return None
    even = np.linspace(written[0], written[-1], len(written))
    if peak(even - written) > 0.501 * last_digit:  # The ends were rounded too.
        places = np.arange(len(written))
        even = np.polyval(np.polyfit(places, written, 1), places)
    if peak(even - written) > 0.6 * last_digit:
        return None
    rough = [np.abs(np.diff(np.diff(response) / np.diff(sweep), 2)).mean() for sweep in (even, written)]
    return even if rough[0] < _SMOOTHER * rough[1] else None


def _are_multiples(numbers: Array, digit: float) -> bool:
    return peak(numbers / digit - np.round(numbers / digit)) < 1e-6


def sort_added_readings(readings: Readings, swept: str) -> None:
    """Readings that were added at the end of a typed table, to fill its gaps, take their places in the sweep.

    They are fewer than the sweep's own, repeat none of its values, and lie on its curve in every column.
    A second device's readings do not, and neither does an instrument's clock or counter.
    """
    x = readings.values[swept]
    if not _SHORTEST_RUN < len(x) <= _MOST_TYPED or not np.isfinite(x).all():
        return
    way = np.sign(x[1] - x[0])
    backward = way * np.diff(x) < 0
    if not backward.any() or len(np.unique(x)) < len(x):
        return
    in_order = int(np.argmax(backward)) + 1
    added = len(x) - in_order
    is_return = added >= _SHORTEST_RETURN and backward[in_order:].all()
    if in_order < _SHORTEST_RUN or added >= in_order or is_return:
        return
    order = np.argsort(way * x)
    others = [values for name, values in readings.values.items() if name != swept]
    if not others or not all(_keeps_its_trend(values, in_order, order) for values in others):
        return
    for name, values in readings.values.items():
        readings.values[name] = values[order]
    readings.flags[:] = readings.flags[order]
    text = f"The last {added} of the rows lie on the curve of those before, and are sorted into it."
    readings.remarks.append(note("sorted", text))


def _keeps_its_trend(values: Array, in_order: int, order: Array) -> bool:
    """Whether a column, once sorted, moves only as it did over its first rows: up, down or not at all."""
    if is_text(values):
        return len(set(values.tolist())) == 1
    trend = np.sign(values[in_order - 1] - values[0])
    return bool(np.isin(np.sign(np.diff(values[order])), (0, trend)).all())
