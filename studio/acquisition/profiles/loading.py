"""Finds a profile by name or path, and checks it as its kind."""

from pathlib import Path
from typing import Any

from studio.acquisition.profiles.amplified import (
    AmplifierProfile,
    AnalyserProfile,
    SwitchProfile,
    VoltmeterProfile,
)
from studio.acquisition.profiles.common import Profile
from studio.acquisition.profiles.lcr import LcrProfile
from studio.acquisition.profiles.smu import SmuProfile
from studio.acquisition.profiles.thermostat import ThermostatProfile
from studio.acquisition.tables import checked
from studio.errors import StudioError, suggest
from studio.files import parse_toml, read_text, shipped

_KINDS: dict[str, type[Profile]] = {
    "smu": SmuProfile,
    "amplifier": AmplifierProfile,
    "voltmeter": VoltmeterProfile,
    "switch": SwitchProfile,
    "analyser": AnalyserProfile,
    "lcr": LcrProfile,
    "thermostat": ThermostatProfile,
}


def profile_names() -> list[str]:
    """The profiles that ship with the studio."""
    return sorted(path.stem for path in shipped("instruments").glob("*.toml"))


def profile_path(name: str, folder: Path) -> Path:
    """The file of a shipped profile's name, or of a path from `folder`."""
    if name.lower() in profile_names():
        return shipped("instruments") / f"{name.lower()}.toml"
    if name.lower().endswith(".toml") or "/" in name or "\\" in name:
        return folder / name
    raise StudioError(
        f"There is no instrument profile '{name}'. {suggest(name, profile_names())} "
        "Give your own profile as the path of a .toml file."
    )


def _merged(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    nested = {key for key in changes if isinstance(changes[key], dict) and isinstance(table.get(key), dict)}
    return table | changes | {key: _merged(table[key], changes[key]) for key in nested}


def load_profile(name: str, folder: Path = Path()) -> Profile:
    """A checked profile, by name or by path."""
    table = parse_toml(read_text(profile_path(name, folder)), name)
    if like := table.pop("like", None):  # Only a shipped profile, so that none can be like itself.
        if like not in profile_names():
            raise StudioError(f"{name}: like must name a shipped profile. {suggest(like, profile_names())}")
        table = _merged(parse_toml(read_text(profile_path(like, folder)), like), table)
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise StudioError(f"{name}: kind must be one of {', '.join(_KINDS)}.")
    return checked(_KINDS[kind], table, name)
