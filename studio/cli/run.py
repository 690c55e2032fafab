"""`studio run`."""

from pathlib import Path
from typing import Annotated

import typer

from studio.cli.common import JsonOption, PlotOption, keep_inputs, on_the_command_line, print_json, say
from studio.findings import FAILED


def command(
    recipe: Annotated[Path, typer.Argument(help="A recipe's TOML file.")],
    files: Annotated[
        list[Path] | None, typer.Argument(help="Data to use in place of the recipe's own.")
    ] = None,
    plot: PlotOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the last stage's result as JSON.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Replay a recipe: its stages in turn, each starting from the last."""
    from studio.cli.analyze import print_analysis
    from studio.cli.extract import print_extraction
    from studio.cli.fit import print_result
    from studio.extraction.analysis.result import Analysis
    from studio.extraction.result import Extraction
    from studio.files import expand
    from studio.plotting.save import figure_kind, save_figure
    from studio.workflow.recipes import load_recipe
    from studio.workflow.stages import run_recipe

    if plot:
        figure_kind(plot)
    loaded, paths = load_recipe(recipe), [path for file in files or () for path in expand(file)]
    own = [] if paths else [path for file in loaded.files for path in expand(file.path, loaded.folder)]
    keep_inputs([out, plot], [recipe, *paths, *own])
    run = run_recipe(loaded, paths or None)
    if out:
        run.results[-1].save(out)
    if plot:
        save_figure(run.results[-1].figure(), plot)
    if as_json:
        print_json(run.summary())
    else:
        if len(run.stages) > 1:
            say(run.verdict_lines(on_the_command_line)[0] + "\n")
        for number, (name, result) in enumerate(zip(run.stages, run.results, strict=True)):
            say(("\n" if number else "") + f"[{name}]")
            if isinstance(result, Extraction):
                print_extraction(result)
            elif isinstance(result, Analysis):
                print_analysis(result)
            else:
                print_result(result)
        for remark in run.remarks:
            say(f"Warning: {remark.worded(on_the_command_line)}")
    if not run.converged or run.verdict == FAILED:
        raise typer.Exit(1)
