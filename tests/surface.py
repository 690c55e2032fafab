"""List the public surface as JSON. Run in a released checkout, it wrote that release's file in tests/released."""

import inspect
import json
from importlib import import_module

import typer

import studio
from studio.cli.main import COMMANDS
from studio.extraction.registry import methods
from studio.modeling.library import built_in_names


def arguments(function):
    """Each argument's name, kind and default, in order."""
    return [
        [name, entry.kind.name, None if entry.default is entry.empty else repr(entry.default)]
        for name, entry in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def command_line(name):
    """A command's arguments in order, and for each flag whether it takes a value and may be repeated."""
    app = typer.Typer(add_completion=False)
    app.command(name)(import_module(f"studio.cli.{name}").command)
    parameters = typer.main.get_command(app).params
    flags = {
        flag: [not entry.is_flag, entry.multiple]
        for entry in parameters
        if entry.param_type_name == "option"
        for flag in (*entry.opts, *entry.secondary_opts)
    }
    return {"arguments": [e.name for e in parameters if e.param_type_name == "argument"], "flags": flags}


# The methods that the manual names.
MEMBERS = {
    "Dataset": ["signal", "select"],
    "Model": ["from_toml", "evaluate", "to_toml", "to_dict", "latex"],
    "Result": ["interval", "predict", "plot", "summary", "save"],
    "Extraction": ["plot", "save"],
    "Workspace": [name for name in vars(studio.Workspace) if name[0] != "_" or name == "__init__"],
}


def declared(model):
    units = {
        name: model.quantities[name].symbol for name in (*model.inputs, *model.parameters, *model.outputs)
    }
    return {"equations": model.to_dict().get("equations", []), "units": units}


def surface():
    public = {name: getattr(studio, name) for name in studio.__all__}
    functions = {name: arguments(item) for name, item in public.items() if inspect.isfunction(item)}
    for owner, names in MEMBERS.items():
        members = {name: getattr(public[owner], name) for name in names}
        functions |= {f"{owner}.{name}": arguments(item) for name, item in members.items() if callable(item)}
    return {
        "names": sorted(public),
        "functions": functions,
        "commands": {c: command_line(c) for c in COMMANDS},
        "methods": [name for name, method in methods().items() if method.is_built_in],
        "models": {name: declared(studio.load_model(name)) for name in built_in_names()},
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
