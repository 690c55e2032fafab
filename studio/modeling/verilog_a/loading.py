"""`load_model` for a Verilog-A source, with a card in a file, in a dict, or none."""

import math
import os
from collections.abc import Mapping
from typing import Any

from studio.errors import StudioError, suggest
from studio.files import PathLike
from studio.modeling.cards.card import Card, choose_card
from studio.modeling.cards.expressions import Formula, plain_number
from studio.modeling.cards.library import Library, ModelCard
from studio.modeling.sources import Place, Sources
from studio.modeling.verilog_a.describing import described, module_for
from studio.modeling.verilog_a.model import CompactModel
from studio.modeling.verilog_a.parser import parse
from studio.modeling.verilog_a.syntax import Declared, Module
from studio.units import parse_value

_PLACE = Place("the card", 1)


def _card(name: str, values: dict[str, Formula]) -> Card:
    model = ModelCard(f"{name}_card", name, values, _PLACE)
    return Card(name=model.name.lower(), formulas={}, models=[model], home=None, scale=1.0, heading=[])


def _text(declared: Declared, value: Any) -> str:
    if declared.type == "string":
        if not (isinstance(value, str) and value.replace("_", "a").isalnum()):
            raise StudioError(f"{declared.name} takes one word, not {value!r:.60}.")
        return f'"{value}"'
    number = plain_number(value) if isinstance(value, str) and not described(declared)[1] else None
    number = parse_value(value, described(declared)[1], declared.name) if number is None else number
    return repr(number) if math.isfinite(number) else f"{math.copysign(1, number):g}e999"


def _from_values(module: Module, values: Mapping[str, Any]) -> Card:
    exact = module.aliases | {
        name: name for name, declared in module.parameters.items() if not declared.local
    }
    names = {key.lower(): name for key, name in exact.items()} | exact
    formulas = {}
    for key, value in values.items():
        name = names.get(str(key)) or names.get(str(key).lower())
        if name not in module.parameters:
            raise StudioError(f"{module.name} has no parameter '{key}'. {suggest(key, exact)}")
        formulas[name] = Formula(name, _text(module.parameters[name], value), _PLACE)
    return _card(module.name, formulas)


def load_compact(
    source: PathLike, card: PathLike | Mapping[str, Any] | None, section: str | None, entry: str | None
) -> CompactModel:
    sources = Sources.on_disk(source)
    library = Sources.on_disk(card) if isinstance(card, str | os.PathLike) else card
    return compact_model(sources, library, section, entry)


def compact_model(
    sources: Sources, card: Sources | Mapping[str, Any] | None, section: str | None, entry: str | None
) -> CompactModel:
    """Without a card's file, `entry` chooses among the source's modules."""
    modules = parse(sources)
    if isinstance(card, Sources):
        return CompactModel(sources, modules, choose_card(Library(card, section), entry))
    if not isinstance(card, Mapping | None):
        raise StudioError(f"A card is a file or a dict of values, not {type(card).__name__}.")
    if section is not None:
        raise StudioError("A section is part of a card's file, and none is given.")
    module = module_for(modules, _card(entry or "", {}))
    if entry is not None and module.name.lower() != entry.lower():
        raise StudioError(f"{sources.main} has no module '{entry}', and no card is given to look in.")
    return CompactModel(sources, modules, _from_values(module, card or {}))
