"""The kinds of device by name: those in this folder, and those that packages add."""

import pkgutil
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from importlib import import_module
from typing import Any, TypeVar, cast

import studio.devices
from studio.devices.device import Device, Match, Signals
from studio.errors import StudioError, suggest

Function = TypeVar("Function", bound=Callable[..., Any])
_caches: list[Any] = []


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
    _forget()
    return device


def unregister(name: str) -> None:
    del _table()[name]
    _forget()


def cached_with_table(function: Function) -> Function:
    """Cache a function's answers until the table changes."""
    _caches.append(lru_cache(maxsize=65536)(function))
    return cast(Function, _caches[-1])


def _forget() -> None:
    for cached in _caches:
        cached.cache_clear()


def best_match(signals: Signals) -> tuple[str, Match]:
    """The kind that suits these signals best, or "unknown"."""
    matches = {name: match for name, device in _table().items() if (match := device.recognise(signals))}
    if not matches:
        return "unknown", Match(0, 1, "no voltage and current of one device were found")
    return max(matches.items(), key=lambda item: item[1].score)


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


@cached_with_table
def terminal_names() -> tuple[str, ...]:
    """Every device's terminals."""
    return tuple(dict.fromkeys(name for device in _table().values() for name in device.terminals))


@cached_with_table
def voltage_terminals() -> dict[str, tuple[str, str]]:
    """Every device's voltages, by name."""
    return {name: ends for device in _table().values() for name, ends in device.voltages.items()}


@cached_with_table
def current_terminals() -> dict[str, str]:
    """Every device's currents, by name."""
    return {name: into for device in _table().values() for name, into in device.currents.items()}


@cached_with_table
def condition_units() -> dict[str, str]:
    """Every device's conditions, with the unit of a bare number."""
    return {name: unit for device in _table().values() for name, unit in device.conditions.items()}
