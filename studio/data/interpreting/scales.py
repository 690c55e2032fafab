"""Numbers that state no unit: where the evidence gives one, and what is said where it does not."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from studio.data.column_units import CELSIUS, ColumnUnit, column_unit
from studio.data.interpreting.readings import Readings
from studio.data.names import CURRENTS
from studio.data.remedies import give_unit, give_value
from studio.data.signals import doubtful_temperature
from studio.data.table import Array, Column, peak, span
from studio.devices.device import BOLTZMANN_OVER_CHARGE
from studio.devices.diode import conducts
from studio.devices.shapes import in_order
from studio.devices.solar_cell import lit_side
from studio.errors import Remedy
from studio.findings import Level, Remark, caution, doubt, note

_FEWEST_POINTS = 5  # Fewer show no shape, and nothing is guessed from them.
_ROOM_CELSIUS = (15, 35)
_ROOM_KELVIN = (273, 310)
_CRYOGENS = (4, 4.2, 77, 77.4, 78)  # K. Helium and nitrogen.
_HOTTEST_CHUCK = 250  # °C. Above this, a number is more likely in kelvin.
_STEEPER = 0.9  # A curve that is steeper than this share of k_B·T/q cannot have been that warm.
_MOST_AMPERES = 3.0  # Few benches source more; a larger bare number is more often in mA or µA.
_MOST_JUNCTION_VOLTS = 150  # A larger Voc or Vbe is more often in mV.
_MOST_FARADS = 1e-5  # Above this, a bare capacitance is in some smaller unit.
_MOST_METRES = 0.05  # And likewise a device's length.
_CELL_AREAS = (1e-3, 1e3)  # cm², from a pixel to a wafer.
# The short-circuit current density of a cell near one sun, in each unit that is used for it.
_ONE_SUN = {"A/cm^2": (1e-3, 0.06), "mA/cm^2": (1, 60), "A/m^2": (60, 600)}
# A. A cell of a few cm² gives this much, and a laboratory's pixel the same number in mA or mA/cm².
_LEAST_AMBIGUOUS = 0.1
_CELSIUS_IDEALITY = 2  # A junction that is steeper than this at a temperature in Celsius suits that scale.
_AGREE = 0.03  # A header's own Isc and the curve's agree to this share.


def settle_scales(readings: Readings, metadata: dict[str, Any], hints: Mapping[str, float]) -> None:
    """Give units to bare columns, and add to `metadata` the header's bare numbers that the evidence settles."""
    _bare_sizes(readings)
    _bare_temperatures(readings, metadata, hints)
    unstated = [column for column in readings.of("voltage", *CURRENTS) if not column.stated]
    densities = [column for column in unstated if column.quantity in CURRENTS[1:]]
    large = any(peak(readings.values[column.name]) > _MOST_AMPERES for column in unstated)
    needs_evidence = hints or densities or large or readings.told_by_shape
    photocurrent = _photocurrent(readings) if readings.from_file and needs_evidence else None
    if "area" in hints and "area" not in metadata:
        _bare_area(readings, metadata, hints["area"], lit=photocurrent is not None)
    if photocurrent is not None:
        _cell_units(readings, photocurrent, hints, metadata.get("area"), lit=True)
        _doubt_unnamed_photocurrent(readings, photocurrent)
    elif readings.from_file and hints.keys() & {"Isc", "Jsc"} and (row := _row_at_zero(readings)) is not None:
        _cell_units(readings, row, hints, metadata.get("area"), lit=False)
    for column in readings.of(*CURRENTS[1:]):
        if not column.stated:
            text = f"'{column.name}' has no unit, and is taken to be in A/m^2."
            readings.remarks.append(caution("no-unit", text, column.name, remedy=give_unit(column.name)))
    if readings.from_file and large:
        _doubt_large_numbers(readings, lit=photocurrent is not None)
    if "area" not in metadata and readings.of("current density") and "J" in readings.recipes:
        _area_from_density(readings, metadata)


def _bare_sizes(readings: Readings) -> None:
    """A capacitance or length that cannot be in SI has no unit at all, and a model's declared one applies."""
    for column in readings.of("capacitance", "length"):
        if column.stated:
            continue
        size = peak(readings.values[column.name])
        if column.quantity == "capacitance" and size < _MOST_FARADS and readings.from_file:
            readings.revise(column.name, stated=True)
            text = f"'{column.name}' has no unit, and is so small that it is taken to be in F."
            readings.remarks.append(note("no-unit", text, column.name))
        elif size > (_MOST_FARADS if column.quantity == "capacitance" else _MOST_METRES):
            readings.revise(column.name, unit="")
            if readings.of("voltage") and readings.from_file:
                text = f"'{column.name}' has no unit, and is too large to be in {column.unit}."
                readings.remarks.append(doubt("no-unit", text, column.name, remedy=give_unit(column.name)))


def _bare_temperatures(readings: Readings, metadata: dict[str, Any], hints: Mapping[str, float]) -> None:
    for column in readings.of("temperature"):
        if not doubtful_temperature(column, readings.values):
            continue
        name, remedy = column.name, give_unit(column.name, "Say K or degC")
        if readings.from_file and _is_measurement(readings):
            unit = _temperature_scale(readings, f"'{name}'", readings.values[name], remedy)
            readings.rescale(name, unit)
        else:
            fate = "is taken to be in K" if name == "T" else "is not used"
            text = f"'{name}' has no unit and may be in Celsius; it {fate}."
            room = _within(readings.values[name], _ROOM_CELSIUS) and _is_measurement(readings)
            level = Level.DOUBT if room and not _too_steep(readings, readings.values[name]) else Level.NOTE
            readings.remarks.append(Remark("no-unit", level, text, (name,), remedy))
    if "T" in hints and "T" not in metadata and "T" not in readings.recipes:
        said, remedy = f"The header's temperature, {hints['T']:g},", give_value("T", "Give it with its unit")
        if _is_measurement(readings):
            unit = _temperature_scale(readings, said, np.array([hints["T"]]), remedy)
            metadata["T"] = unit.to_si(hints["T"])
        else:
            readings.remarks.append(
                caution("no-unit", f"{said} has no unit, and is not used.", "T", remedy=remedy)
            )


def _is_measurement(readings: Readings) -> bool:
    return len(readings.flags) >= _FEWEST_POINTS and any(column.role for column in readings.columns.values())


def _within(numbers: Array, ends: tuple[float, float]) -> bool:
    return bool(ends[0] <= np.fmin.reduce(numbers) and np.fmax.reduce(numbers) <= ends[1])


def _temperature_scale(readings: Readings, said: str, numbers: Array, remedy: Remedy) -> ColumnUnit:
    """Kelvin or Celsius, with a remark that is as strong as the guess is weak."""
    coldest = float(np.fmin.reduce(numbers))
    if coldest <= 0:
        celsius, level, reason = True, Level.NOTE, "nothing is at 0 K or below"
    elif _too_steep(readings, numbers):
        celsius, level, reason = False, Level.NOTE, "the current rises too steeply for Celsius"
    elif _within(numbers, _ROOM_CELSIUS) or _within(numbers, _ROOM_KELVIN):
        celsius, level, reason = coldest < _ROOM_KELVIN[0], Level.NOTE, "that is room temperature"
    else:
        # A series such as 4, 10, 20, 30 starts in helium or in iced water, and the junction's slope says which.
        passes_room = ((_ROOM_CELSIUS[0] <= numbers) & (numbers <= _ROOM_CELSIUS[1])).any()
        suits_celsius = passes_room and _too_steep(readings, numbers, _CELSIUS_IDEALITY)
        celsius = bool(suits_celsius or coldest not in _CRYOGENS) and coldest <= _HOTTEST_CHUCK
        level, reason = Level.DOUBT, ""
    taken, other = ("Celsius", "kelvin") if celsius else ("kelvin", "Celsius")
    text = f"{said} has no unit, and is taken to be in {taken}"
    text += f", since {reason}." if reason else f", but it may be in {other}."
    readings.remarks.append(Remark("temperature-scale", level, text, ("T",), remedy))
    return CELSIUS if celsius else ColumnUnit("K")


def _too_steep(readings: Readings, numbers: Array, ideality: float = _STEEPER) -> bool:
    """Whether the current grows faster than exp(qV/(ideality·kT)), were these temperatures in Celsius."""
    thermal_voltage = BOLTZMANN_OVER_CHARGE * CELSIUS.to_si(np.fmin.reduce(numbers))
    for names in (("V", "I"), ("Vgs", "Ids"), ("Vbe", "Ic")):
        voltage, current = map(readings.signal, names)
        if voltage is None or current is None:
            continue
        growth = np.diff(np.log(np.abs(current)))
        steep = np.abs(growth) * ideality * thermal_voltage > np.abs(np.diff(voltage))
        # Noise and a change of sign are steep too, but not three times running, nor evenly.
        even = np.abs(growth[1:] / growth[:-1] - 1) < 0.15
        return bool((steep[:-2] & steep[1:-1] & steep[2:] & even[:-1] & even[1:]).any())
    return False


def _photocurrent(readings: Readings) -> int | None:
    """The row nearest 0 V, if the table's first sweep is a lit cell's."""
    voltage, current = readings.signal("V"), readings.signal("I")
    if voltage is None or current is None or len(voltage) != len(readings.flags):
        return None
    at_zero = np.flatnonzero(np.abs(voltage) == np.fmin.reduce(np.abs(voltage)))
    if len(voltage) < _FEWEST_POINTS or not len(at_zero) or not np.isfinite(current[at_zero]).any():
        return None
    # With several curves in the table, only the strongest reading at each voltage is judged.
    order = np.lexsort((-np.abs(current - np.nan_to_num(current[np.nanargmax(np.abs(voltage))])), voltage))
    _, first = np.unique(voltage[order], return_index=True)
    voltages, currents = in_order(voltage[order][first], current[order][first])
    if len(voltages) < _FEWEST_POINTS or not lit_side(voltages, currents):
        return None
    return int(at_zero[np.nanargmax(np.abs(current[at_zero]))])


def _bare_area(readings: Readings, metadata: dict[str, Any], number: float, lit: bool) -> None:
    remedy = give_value("area", "Give it with its unit")
    if lit and _CELL_AREAS[0] <= number <= _CELL_AREAS[1]:
        metadata["area"] = number / 1e4
        text = f"The header's area, {number:g}, has no unit, and is taken to be in cm^2, as is usual for a solar cell."
    else:
        text = f"The header's area, {number:g}, has no unit, and is not used."
    readings.remarks.append(caution("no-unit", text, "area", remedy=remedy))


def _row_at_zero(readings: Readings) -> int | None:
    voltage = readings.signal("V")
    if voltage is None or len(voltage) != len(readings.flags) or not np.isfinite(voltage).any():
        return None
    return int(np.nanargmin(np.abs(voltage)))


def _doubt_unnamed_photocurrent(readings: Readings, row: int) -> None:
    """A column such as "series1" does not even say whether it is a current or a density."""
    column = readings.source("I")
    if column is None or column.stated or column.name not in readings.told_by_shape:
        return
    numbers = readings.values[column.name]
    if abs(numbers[row]) >= _LEAST_AMBIGUOUS and peak(numbers) <= _MOST_AMPERES:  # More is doubted anyway.
        text = (
            f"'{column.name}' has no unit. The photocurrent is taken to be {abs(numbers[row]):.3g} A, "
            "but a small cell's would be in mA or mA/cm^2."
        )
        readings.remarks.append(doubt("no-unit", text, column.name, remedy=give_unit(column.name)))


def _cell_units(
    readings: Readings, row: int, hints: Mapping[str, float], area: float | None, *, lit: bool
) -> None:
    """The unit of a cell's bare current, from the header's own Isc or Jsc; of a lit one's density, also from its size.

    A program writes those figures over a dark curve too, where they are the reading at 0 V.
    """
    expected = {"current": hints.get("Isc"), "current density": hints.get("Jsc")}
    if area and not expected["current"] and "Jsc" in hints:
        expected["current"] = hints["Jsc"] * area
    for column in readings.of("current", "current density"):
        if column.stated or not column.role:
            continue
        number = abs(readings.values[column.name][row])
        spelled = [*(("A", "mA", "uA") if column.quantity == "current" else ()), *_ONE_SUN]
        units = {text: unit for text in spelled if (unit := column_unit(text))}
        agreeing = [
            text
            for text, unit in units.items()
            if (figure := expected[unit.quantity]) and abs(unit.to_si(number) / abs(figure) - 1) < _AGREE
        ]
        sunlit = [text for text, (low, high) in _ONE_SUN.items() if low <= number < high]
        if agreeing:
            _take_as(readings, column, agreeing[0], Level.NOTE, "as the header's short-circuit current shows")
        elif lit and sunlit and column.quantity == "current density":
            _take_as(readings, column, sunlit[0], Level.CAUTION, "which suits a cell under one sun")


def _take_as(readings: Readings, column: Column, written: str, level: Level, reason: str) -> None:
    unit = column_unit(written)
    assert unit is not None
    readings.rescale(column.name, unit)
    text = f"'{column.name}' has no unit, and is taken to be in {written}, {reason}."
    readings.remarks.append(Remark("unit-guessed", level, text, (column.name,), give_unit(column.name)))


def _doubt_large_numbers(readings: Readings, lit: bool) -> None:
    """Bare numbers are taken as volts and amperes. Say so where that would be an unusual device."""
    if len(readings.flags) < _FEWEST_POINTS:
        return
    limits = {"I": _MOST_AMPERES, "Ids": _MOST_AMPERES, "Ic": _MOST_AMPERES, "Ib": _MOST_AMPERES}
    limits |= dict.fromkeys(("Vbe", "V") if lit else ("Vbe",), _MOST_JUNCTION_VOLTS)
    for signal, limit in limits.items():
        column = readings.source(signal)
        if column is None or column.stated or column.unit not in ("V", "A"):
            continue
        size = peak(readings.values[column.name])
        if size > limit and (signal != "I" or lit or readings.from_file or _is_junction(readings)):
            taken = f"It is taken to reach {size:.3g} {column.unit}"
            text = f"'{column.name}' has no unit. {taken}, but may be in m{column.unit}."
            readings.remarks.append(doubt("no-unit", text, column.name, remedy=give_unit(column.name)))


def _is_junction(readings: Readings) -> bool:
    voltage, current = readings.signal("V"), readings.signal("I")
    return (
        voltage is not None and current is not None and conducts(*in_order(np.abs(voltage), np.abs(current)))
    )


def _area_from_density(readings: Readings, metadata: dict[str, Any]) -> None:
    """A table that has both the current and its density gives the area."""
    sources = readings.source("I"), readings.source("J")
    current, density = readings.signal("I"), readings.signal("J")
    if sources[0] == sources[1] or not all(column and column.stated for column in sources):
        return
    assert current is not None and density is not None
    large = np.abs(current) > 0.1 * peak(current)
    ratios = np.abs(current[large] / density[large])
    if len(ratios) and span(ratios) < 0.01 * ratios[0]:
        metadata["area"] = float(f"{np.median(ratios):.4g}")
        text = f"The area is {metadata['area'] * 1e4:.4g} cm^2, from the ratio of the current to its density."
        readings.remarks.append(note("area-from-density", text, "area"))
