"""`extends`: a declaration that gives only what differs from another. It is made whole before anything else."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from studio.errors import StudioError, suggest
from studio.files import parse_toml, read_text, shipped
from studio.modeling.equations.declaration import MAX_FILE_BYTES, NAME, Origin, split_equation

_DEEPEST = 8  # files that extend each other
_ROLES = ("inputs", "outputs", "parameters", "internal", "constants", "states")
_OF_THE_QUANTITY = ("unit", "description", "mirror")  # What a name keeps when its role changes.
_NUMBERS = {"value", "default", "min", "max", "search", "valid", "guess", "initial"}
_CALL = re.compile(rf"(?!diff\b)({NAME.pattern})\([\w,]*\)")


def _defined_by(equation: Any) -> str | None:
    """The left side, by which a new equation replaces an old one."""
    try:
        left = "".join(split_equation(str(equation))[0].split())
    except StudioError:
        return None
    return f"{call[1]}()" if (call := _CALL.fullmatch(left)) else left


def _base(name: Any, folder: Path | None, origin: Origin) -> tuple[Mapping[str, Any], Path | None]:
    built_in = {path.stem: path for path in shipped("models").glob("*.toml")}
    if isinstance(name, str) and name in built_in:
        return parse_toml(read_text(built_in[name]), f"{name}.toml"), None
    if not (isinstance(name, str) and name.endswith(".toml")):
        message = f"extends takes a built-in model's name or a .toml file. {suggest(str(name), built_in)}"
        raise origin.error(message, "extends")
    if folder is None:
        raise origin.error(
            f"only a model file can extend the file '{name}'. Name a built-in model.", "extends"
        )
    try:
        return parse_toml(read_text(folder / name, MAX_FILE_BYTES), name), (folder / name).parent
    except StudioError as error:
        raise origin.error(f"extends: {error}", "extends") from None


def _tables(declaration: Mapping[str, Any], origin: Origin) -> dict[str, dict[str, Any]]:
    tables = {}
    for role in (*_ROLES, "tables"):
        entries = declaration.get(role, {})
        if not (isinstance(entries, Mapping) and all(isinstance(own, Mapping) for own in entries.values())):
            raise origin.error(
                f'each entry of [{role}] must be a table, such as {{ unit = "V" }} or {{}}.', role
            )
        tables[role] = dict(entries)
    if not isinstance(declaration.get("equations", []), list | tuple):
        raise origin.error("equations must be a list.", "equations")
    return tables


def _changed(inherited: Mapping[str, Any], entry: Mapping[str, Any]) -> dict[str, Any]:
    """Inherited numbers keep their meaning in a new unit, and new bounds bring their own search."""
    kept, unit = dict(inherited), inherited.get("unit", "")
    if entry.keys() & {"min", "max"}:
        kept.pop("search", None)
    if unit and entry.get("unit", unit) != unit:
        for key in kept.keys() & _NUMBERS:
            kept[key] = _with_unit(kept[key], unit)
    return {**kept, **entry}


def _with_unit(number: Any, unit: str) -> Any:
    if isinstance(number, list):
        return [_with_unit(own, unit) for own in number]
    return f"{number} {unit}" if isinstance(number, int | float) else number


def _merged(base: Mapping[str, Any], own: Mapping[str, Any], origin: Origin) -> dict[str, Any]:
    tables, changes = _tables(base, origin), _tables(own, origin)
    defined = {_defined_by(equation): equation for equation in own.get("equations", [])}
    for name in defined.keys() & tables["parameters"].keys():
        if not any(name in entries for entries in changes.values()):
            changes["internal"][str(name)] = {}
    first_input = next(iter(tables["inputs"]), None)
    for role in _ROLES:
        for name, entry in changes[role].items():
            inherited = tables[role].get(name, {})
            for other in _ROLES:
                if other != role and {role, other} != {"outputs", "states"} and name in tables[other]:
                    former = tables[other].pop(name)
                    inherited = {key: former[key] for key in _OF_THE_QUANTITY if key in former}
            tables[role][name] = _changed(inherited, entry)
    if (
        first_input not in tables["inputs"]
    ):  # Previews sweep the first input, so its successor takes its place.
        tables["inputs"] = dict.fromkeys(changes["inputs"]) | tables["inputs"]
    tables["tables"] |= changes["tables"]

    # A quantity that has become a parameter needs its equation no more.
    old = [item for item in base.get("equations", []) if _defined_by(item) not in changes["parameters"]]
    kept = [defined.get(_defined_by(item), item) for item in old]
    equations = [*kept, *(item for item in own.get("equations", []) if item not in kept)]
    whole = {key: value for key, value in {**base, "name": None, **own}.items() if key not in tables}
    del whole["extends"]
    return whole | {"equations": equations} | tables


def made_whole(
    declaration: Mapping[str, Any], folder: Path | None, origin: Origin, depth: int = 0
) -> Mapping[str, Any]:
    """A file that is extended is looked for in `folder`; with none, only built-in models can be."""
    if "extends" not in declaration:
        return declaration
    if depth == _DEEPEST:
        raise origin.error(
            f"extends goes round in a circle, or through more than {_DEEPEST} files.", "extends"
        )
    if "name" not in declaration:
        raise origin.error("'name' is required.")
    base, its_folder = _base(declaration["extends"], folder, origin)
    return _merged(made_whole(base, its_folder, origin, depth + 1), declaration, origin)
