"""The options of `studio.read`, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from studio.errors import StudioError, suggest
from studio.files import plain
from studio.units import require_area_unit

_POLARITIES = {
    **dict.fromkeys(("1", "+1", "n", "npn", "nmos", "n-type"), 1),
    **dict.fromkeys(("-1", "p", "pnp", "pmos", "p-type"), -1),
    "auto": None,
}


@dataclass(frozen=True)
class Options:
    """See `studio.read`."""

    units: dict[str, str] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    polarity: int | None = None
    pattern: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: list[str] = field(default_factory=list)
    compliance: float | str | None = None
    wide: bool | None = None

    def given(self) -> dict[str, Any]:
        """Those that differ from their defaults, in JSON's types."""
        return {
            name: plain(value)
            for name, value in vars(self).items()
            if (value if isinstance(value, dict | list) else value is not None)
        }


def check_options(given: Mapping[str, Any]) -> Options:
    known = [option.name for option in fields(Options)]
    options = {name: value for name, value in given.items() if value is not None}
    for name, value in options.items():
        if name not in known:
            raise StudioError(f"There is no reading option '{name}'. {suggest(name, known)}")
        if name in ("units", "roles", "metadata"):
            if not isinstance(value, Mapping):
                raise StudioError(f"{name} must be a table of names and values, not {value!r:.60}.")
            options[name] = {str(k): v if name == "metadata" else str(v or "") for k, v in value.items()}
            for key in (key for key in options[name] if name == "metadata" and key.lower() == "area"):
                require_area_unit(options[name][key])
        elif name in ("names", "sheet"):
            options[name] = [str(item) for item in (value if isinstance(value, list | tuple) else [value])]
        elif name == "polarity":
            text = f"{value:g}" if isinstance(value, float) else str(value).lower()
            if text not in _POLARITIES:
                raise StudioError(f"polarity is n (+1) or p (-1), not {value!r:.60}.")
            options[name] = _POLARITIES[text]
        elif name == "wide":
            options[name] = bool(value)
        elif name != "compliance" and not isinstance(value, str):
            raise StudioError(f"{name} must be text, not {value!r:.60}.")
    if options.get("decimal", ".") not in (".", ","):
        raise StudioError(f"decimal is '.' or ',', not {options['decimal']!r:.60}.")
    if separator := options.get("separator"):
        options["separator"] = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator, separator)
        if len(options["separator"]) != 1 or options["separator"] in '"\r\n':
            raise StudioError(f"separator is one character, 'tab' or 'space', not {separator!r:.60}.")
    return Options(**options)
