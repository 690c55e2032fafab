"""The methods by name: those in this folder, those of installed packages, and the user's own."""

import ast
import inspect
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from studio.devices.table import devices, lineage
from studio.errors import StudioError, suggest
from studio.extraction.method import Method, Option, option_of
from studio.units import parse_unit

ENTRY_POINTS = "studio.methods"
NOISE, ANY = "spectrum", "any"  # What a method may name in place of a device.
BIASES = ("Vgs", "Vds", "Vbs", "Vce")

_PACKAGE = "studio.extraction"
_DECLARATION = re.compile(r"^@(method\(.*?\))\ndef (\w+)", re.MULTILINE | re.DOTALL)
_added: dict[str, Method] = {}


def method(
    name: str,
    *,
    device: str = ANY,
    needs: Mapping[str, str] | None = None,
    options: Mapping[str, str | Mapping[str, Any]] | None = None,
    source: str = "",
    description: str = "",
    series: str = "",
    figures: Mapping[str, str] | None = None,
    rank: int = 1,
    each_curve: bool = False,
    models: Sequence[str] = (),
    compared: bool = True,
) -> Callable[[Callable[..., Any]], Method]:
    """Declare a function as a method of `studio.extract`, and so of recipes and batches.

    The function takes `(selection, window, options)`, or only the first one or two of them. It returns a
    Finding, or a dict whose entries are each a number, `(value, stderr)` or `(value, stderr, unit)`.

    device: the kind that it suits, such as "diode".
    needs: the unit of each quantity in `selection.values`. The window runs along the first.
    options: constants that `fixed` or the data may give: a unit, or a dict of `unit`, `sign` and `default`.
    source: where it was published. description: by default, the docstring's first line.
    series: the condition in which its curves must differ, such as "T".
    figures: which of its values is each figure of `studio.analyze`. Only methods with figures run there.
    rank: where several methods give a figure, the lowest is quoted.
    each_curve: whether the analysis repeats it on every curve, for its table.
    models: those whose law it assumes, which "all" fits beside it. compared: whether "all" runs it.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w-]*", name):
        raise StudioError('A method needs a name of letters, digits and dashes: @studio.method("my-name").')
    if device not in (kinds := [*devices(), NOISE, ANY]):
        raise StudioError(f"'{device}' is not a kind of device. {suggest(device, kinds)}")
    declared = {key: option_of(key, entry) for key, entry in (options or {}).items()}

    def declare(function: Any) -> Method:
        made = Method(
            name=_spelled(name),
            function=function,
            device=device,
            needs=dict(needs or {}),
            options=declared,
            source=source,
            description=description or (inspect.getdoc(function) or name).splitlines()[0].rstrip("."),
            series=series,
            figures=dict(figures or {}),
            rank=rank,
            each_curve=each_curve,
            models=tuple(models),
            compared=compared,
        )
        if not made.is_built_in:
            for unit in (*made.needs.values(), *(option.unit for option in declared.values())):
                parse_unit(unit)
            _added[made.name] = made
        return made

    return declare


def _spelled(name: str) -> str:
    return name.strip().lower().replace("_", "-")


@cache
def _built_in() -> dict[str, Method]:
    """Read from the files' text, as importing them would load scipy. So their arguments must be literals."""
    folder, found = Path(__file__).parent, []
    for path in sorted(folder.rglob("*.py")):
        module = ".".join((_PACKAGE, *path.relative_to(folder).with_suffix("").parts))
        for text, function in _DECLARATION.findall(path.read_text(encoding="utf-8")):
            call: Any = ast.parse(text, mode="eval").body
            keywords = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
            declare = method(ast.literal_eval(call.args[0]), **keywords)
            found.append(declare(f"{module}:{function}"))  # type: ignore[arg-type]
    found.sort(key=lambda one: (one.device == ANY, one.device, not one.figures, one.rank))
    return {one.name: one for one in found}


@cache
def _load_packages() -> None:
    """An entry point names a module, or a method in one. Importing it declares its methods."""
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINTS):
        try:
            entry.load()
        except (ImportError, AttributeError, StudioError) as error:
            warnings.warn(f"The methods of '{entry.value}' could not be loaded: {error}", stacklevel=2)


def methods() -> dict[str, Method]:
    """All of them. One that was added under a built-in method's name takes its place."""
    _load_packages()
    return _built_in() | _added


def find_method(name: str | Method) -> Method:
    """A method by name, in any case and with - or _."""
    if isinstance(name, Method):
        return name
    if callable(name):
        raise StudioError("A function must be declared with @studio.method before it can be a method.")
    known = methods()
    if _spelled(str(name)) not in known:
        raise StudioError(f"'{name}' is not an extraction method. {suggest(name, known)}")
    return known[_spelled(str(name))]


def methods_for(device: str) -> list[Method]:
    """The methods of a kind of device, and then of the kinds that it is like."""
    kinds = lineage(device) or [device]
    return [one for kind in kinds for one in methods().values() if one.device == kind != ANY]


def known_constants(chosen: Method | None = None) -> dict[str, Option]:
    """What `fixed` takes: any method's constants, so that one set of options serves them all.

    Where methods differ on a unit, that of `chosen` holds, and else the built-in one.
    """
    known = dict.fromkeys(BIASES, Option("V"))
    for one in (*methods().values(), *_built_in().values()):
        known |= one.constants
    return known | (chosen.constants if chosen else {})
