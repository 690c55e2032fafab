"""The kinds of device by name: those in this folder, and those that packages add."""

import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module

import studio.devices
from studio.devices.device import Device
from studio.errors import StudioError, suggest


@cache
def _table() -> dict[str, Device]:
    names = [module.name for module in pkgutil.iter_modules(studio.devices.__path__)]
    modules = [import_module(f"studio.devices.{name}") for name in names]
    return {module.DEVICE.name: module.DEVICE for module in modules if hasattr(module, "DEVICE")}


def devices() -> Mapping[str, Device]:
    return _table()


def register(device: Device) -> Device:
    """Add a kind from outside this package."""
    _table()[device.name] = device
    return device


def find_device(name: str) -> Device:
    if name not in _table():
        raise StudioError(f"'{name}' is not a kind of device. {suggest(name, _table())}")
    return _table()[name]


def lineage(name: str | None) -> list[str]:
    """A kind and those that it is like, the nearest first."""
    names = []
    while name in _table():
        names.append(name)
        name = _table()[name].like
    return names


def voltage_terminals() -> dict[str, tuple[str, str]]:
    """Every device's voltages, by name."""
    return {name: ends for device in _table().values() for name, ends in device.voltages.items()}


def current_terminals() -> dict[str, str]:
    """Every device's currents, by name."""
    return {name: into for device in _table().values() for name, into in device.currents.items()}


def condition_units() -> dict[str, str]:
    """Every device's conditions, with the unit of a bare number."""
    return {name: unit for device in _table().values() for name, unit in device.conditions.items()}
