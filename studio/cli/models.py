"""`studio models`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from studio.cli.cards import CardOption, EntryOption, SectionOption
from studio.cli.common import JsonOption, print_json, print_table, say
from studio.errors import StudioError

if TYPE_CHECKING:
    from studio.modeling.model import Model


def command(
    model: Annotated[
        str | None, typer.Argument(help="A name or file to check and describe. Leave out to list all.")
    ] = None,
    toml: Annotated[
        bool, typer.Option("--toml", help="Print its declaration, as a start for your own.")
    ] = False,
    card: CardOption = None,
    section: SectionOption = None,
    entry: EntryOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the built-in models, or check and describe one."""
    from studio.modeling.library import built_in_declaration, built_in_names, load_model

    if model is None:
        if toml:
            raise StudioError("Name the model too: studio models diode --toml.")
        declared = map(built_in_declaration, built_in_names())
        rows: list[dict[str, Any]] = [
            {"name": d["name"], "description": d["description"], "parameters": list(d["parameters"])}
            for d in declared
        ]
        if as_json:
            print_json(rows)
        else:
            print_table(("Model", "Description"), [(row["name"], row["description"]) for row in rows])
        return
    loaded = load_model(model, card=card, section=section, entry=entry)
    if toml:
        say(loaded.to_toml().rstrip())
    elif as_json:
        described = loaded.to_dict() if loaded.traceable else _entries(loaded)
        found = {"intermediates": loaded.intermediates, "built_in_constants": list(loaded.constants)}
        print_json(described | found | {"warnings": loaded.notes})
    else:
        _describe(loaded)


def _entries(model: "Model") -> dict[str, Any]:
    tables: dict[str, Any] = {
        "inputs": model.inputs,
        "outputs": model.outputs,
        "parameters": model.parameters,
    }
    entries = {
        table: {name: entry.model_dump(exclude_defaults=True) for name, entry in own.items()}
        for table, own in tables.items()
    }
    return {"name": model.name, "kind": model.kind, "description": model.description, **entries}


def _describe(model: "Model") -> None:
    from studio.modeling.equations.model import EquationModel

    say(f"{model.name}: {model.description}\n")
    if isinstance(model, EquationModel):
        declaration = model.declaration
        if declaration.circuit:
            say(f"  {declaration.circuit.topology}")
            for name, element in declaration.circuit.elements.items():
                say(f"    {name}: {', '.join(f'{key} = {value}' for key, value in element.items())}")
        for equation in declaration.equations:
            say(f"  {equation}")
        say()
    print_table(("Name", "Kind", "Unit", "Range or value", "Description"), model.table())
    for label, text in (("Valid for", model.validity), ("Source", model.source)):
        if text:
            say(f"{label}: {text}")
    if model.constants:
        say(f"Built-in constants: {'; '.join(model.constants.values())}")
    for note in model.notes:
        say(f"Warning: {note}")
