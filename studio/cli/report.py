"""`studio report`."""

from pathlib import Path
from typing import Annotated

import typer

from studio.cli.common import JsonOption, keep_inputs, print_json, say
from studio.errors import StudioError, suggest

_FORMATS = ("svg", "pdf", "png")


def command(
    results: Annotated[
        list[Path],
        typer.Argument(
            help="Saved fits, extractions or analyses; or a recipe, to run and report each stage."
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page. By default, named after the first result.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write each result's figure here.")
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="svg|pdf|png", help="Of the figures; svg by default."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write one HTML page that stands alone: values, warnings, plots, equations and provenance."""
    from studio.export.report import report_html
    from studio.files import expand, write_atomically
    from studio.plotting.save import save_figure
    from studio.workflow.stages import run_recipe
    from studio.workspace.results import load_result

    paths = [path for name in results for path in expand(name)]
    kinds = [kind.strip().lower() for item in formats or ["svg"] for kind in item.split(",")]
    for kind in kinds:
        if kind not in _FORMATS:
            raise StudioError(f"Figures cannot be '{kind}'. {suggest(kind, _FORMATS)}")
    if formats and not figures:
        raise StudioError("--format is for the figures. Say where they go with --figures FOLDER.")
    out = out or paths[0].with_suffix(".html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise StudioError(f"A report is a web page, so {out} must end in .html. For figures, use --figures.")
    loaded, stems, stages, warnings = [], [], [], []
    for path in paths:
        if path.suffix.lower() == ".toml":
            run = run_recipe(path)
            loaded += run.results
            stems += [f"{path.stem}_{number}" for number in range(1, len(run.results) + 1)]
            stages += run.stages
            warnings += run.data_warnings()
        else:
            loaded.append(load_result(path))
            stems.append(path.stem)
            stages.append("")
    names = stems if len(set(stems)) == len(stems) else [f"{i}_{stem}" for i, stem in enumerate(stems, 1)]
    drawings = {
        figures / f"{name}.{kind}": result
        for name, result in zip(names, loaded, strict=True)
        for kind in kinds
        if figures
    }
    keep_inputs([out, *drawings], paths)
    write_atomically(out, report_html(loaded, stages, warnings))
    for path, result in drawings.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StudioError(f"Cannot make the folder {figures}: {error.strerror or error}.") from None
        save_figure(result.figure(), path)
    if as_json:
        print_json({"out": out, "figures": list(drawings)})
    else:
        say(f"Wrote {', '.join(map(str, [out, *drawings]))}.")
