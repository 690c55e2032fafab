"""The options of reading that settle what a file leaves open."""

from studio.errors import Remedy


def give_unit(column: str, advice: str = "Give its unit", unit: str = "") -> Remedy:
    return Remedy(advice, "units", column, unit)


def give_role(column: str, advice: str = "Give its role", role: str = "") -> Remedy:
    return Remedy(advice, "roles", column, role)


def give_value(name: str, advice: str = "Give it", value: str = "") -> Remedy:
    """For a temperature, a size or a bias."""
    return Remedy(advice, "metadata", name, value)


def give_names(advice: str = "Name the columns") -> Remedy:
    return Remedy(advice, "names")
