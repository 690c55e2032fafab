"""What each column holds, and its values in SI."""

from collections.abc import Collection, Mapping

from studio.data.column_units import SI_UNITS, ColumnUnit, column_unit
from studio.data.interpreting.quality import blank_missing_marks, blank_overflows
from studio.data.names import ELECTRICAL, meaning
from studio.data.remedies import give_unit
from studio.data.table import (
    Array,
    Column,
    Values,
    is_text,
)
from studio.devices.table import terminal_names
from studio.errors import StudioError, suggest
from studio.findings import Remark, caution, note
from studio.units import parse_unit, si_symbol


def parse_role(column: str, text: str) -> tuple[str | None, str | None, bool]:
    """The quantity and role in "gate", "gate voltage", "Vg" or "current", and whether it sets a role."""
    word = text.strip().lower()
    if word in (*terminal_names(), "none", ""):
        return None, word if word in terminal_names() else None, True
    named = meaning(text)
    if named.quantity == "other":
        raise StudioError(
            f"'{text}' is not a role for '{column}'. {suggest(text, [*terminal_names(), 'none'])}"
        )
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


def convert(
    values: Values,
    units: Mapping[str, str],
    roles: Mapping[str, str],
    users: Collection[str],
    flags: Array,
    remarks: list[Remark],
) -> dict[str, Column]:
    """Describe each column, and bring its values to SI."""
    columns, conversions = {}, {}
    for name, cells in values.items():
        if is_text(cells):
            columns[name] = Column(name, "", False, "text", None)
            continue
        named = meaning(name)
        quantity, role, sets_role = parse_role(name, roles[name]) if name in roles else (None, None, False)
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
            text = f"'{name}': '{unread}' is not a known unit, so the numbers are taken as they stand."
            remarks.append(caution("unknown-unit", text, name, remedy=give_unit(name)))
    remarks += blank_overflows(columns, values, flags)
    remarks += blank_missing_marks(columns, values, flags)
    for name, (unit, written) in conversions.items():
        values[name] = unit.to_si(values[name])
        remarks.append(note("converted", f"'{name}' was converted from {written} to {unit.symbol}.", name))
        if meaning(name).scaled and name not in users:
            text = f"The factor in '{name}' can be read both ways, and is taken to mean a unit of {written}."
            remarks.append(caution("factor-in-name", text, name, remedy=give_unit(name)))
    return columns
