"""`studio export`."""

from pathlib import Path
from typing import Annotated

import typer

from studio.cli.cards import CardOption, EntryOption, SectionOption
from studio.cli.common import FixOption, JsonOption, keep_inputs, pairs, print_json, say
from studio.errors import StudioError, suggest

_SUFFIXES = {
    "spice": (".cir", ".lib", ".sp", ".spice", ".sub", ".subckt"),
    "verilog-a": (".va", ".vams"),
    "card": (".mod", ".model", ".card"),
    "recipe": (".toml",),
    "python": (".py",),
}


def _target(to: str | None, out: Path | None) -> str:
    if to is None:
        implied = [kind for kind, ends in _SUFFIXES.items() if out and out.suffix.lower() in ends]
        if not implied:
            raise StudioError(f"Say what to write with --to: {', '.join(_SUFFIXES)}.")
        return implied[0]
    if to.lower() not in _SUFFIXES:
        raise StudioError(f"Cannot export to '{to}'. {suggest(to, _SUFFIXES)}")
    return to.lower()


def command(
    source: Annotated[
        str, typer.Argument(help="A saved result; or a model's name or .toml file, with --fix.")
    ],
    to: Annotated[
        str | None, typer.Option(help="spice, verilog-a, card, recipe or python. By default, told by --out.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here instead of printing.")] = None,
    curve: Annotated[int | None, typer.Option(help="Use this curve's values, where curves differ.")] = None,
    fix: FixOption = None,
    port: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=TERMINAL", help="The terminal of an input or output, such as u=gate."),
    ] = None,
    polarity: Annotated[
        str | None, typer.Option(metavar="n|p", help="Of a model; a fit knows its own.")
    ] = None,
    card: CardOption = None,
    section: SectionOption = None,
    entry: EntryOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a fit as an ngspice subcircuit, a Verilog-A module, a model card, a recipe or a Python script."""
    from studio.data.reading.options import check_options
    from studio.files import parse_toml, read_text, write_atomically
    from studio.modeling.library import built_in_names, is_verilog_a, load_model
    from studio.workspace.results import fit_within, load_result

    to, implied, path = _target(to, out), to is None, Path(source)
    keep_inputs([out], [path, card])
    named = source in built_in_names() or (source.isidentifier() and not path.exists())
    is_model = named or path.suffix.lower() == ".toml" or is_verilog_a(path)
    if path.suffix.lower() == ".toml" and "stages" in parse_toml(read_text(path, 20_000_000), source):
        raise StudioError(
            f"{source} is a recipe. Save its fit with studio run --out fit.json, and export that."
        )
    if polarity and not is_model:
        raise StudioError(
            "--polarity is for a model. A saved result keeps the polarity that it was found with."
        )
    if to in ("recipe", "python"):
        from studio.export.replay import as_recipe, as_script

        if is_model or fix or port or curve is not None:
            raise StudioError(f"--to {to} repeats a saved result as it is, and takes no model or values.")
        replay = (as_recipe if to == "recipe" else as_script)(load_result(path), out or "replay")
        if replay.data_files and not out:
            raise StudioError("The data must be written beside it, as no file holds them. Give --out FILE.")
        text = replay.text
        if out:
            replay.write(out)
    else:
        from studio.export.api import export_text

        if not is_model and (card or section or entry):
            raise StudioError("A saved result holds its own card.")
        loaded = (
            load_model(source, card=card, section=section, entry=entry)
            if is_model
            else fit_within(load_result(path))
        )
        if implied and to == "spice" and getattr(getattr(loaded, "model", loaded), "kind", "") == "verilog-a":
            to = "card"
        text = export_text(
            loaded,
            to,
            curve=curve,
            fixed=pairs(fix, "--fix"),
            ports=pairs(port, "--port"),
            polarity=check_options({"polarity": polarity}).polarity or 1,
        )
        if out:
            write_atomically(out, text)
    if as_json:
        print_json({"to": to, "out": out, "text": text})
    else:
        say(f"Wrote {out}." if out else text.rstrip("\n"))
