"""`studio batch`."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from studio.cli.common import (
    JsonOption,
    PlotOption,
    keep_inputs,
    on_the_command_line,
    print_json,
    print_table,
    say,
    short,
)
from studio.cli.reading import with_reading_options
from studio.errors import StudioError

if TYPE_CHECKING:
    import pandas as pd

    from studio.workflow.recipes import Recipe

_LISTED = 40
_QUANTITIES_LISTED = 8


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[int, int | None], None]]:
    """On standard error, and only in a terminal."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("Devices", total=total)
        yield lambda done, _: bar.update(task, completed=done)


@with_reading_options
def command(
    recipe: Annotated[Path, typer.Argument(help="A recipe's TOML file, or analyze.")],
    files: Annotated[
        list[Path] | None, typer.Argument(help="Files, * patterns or folders: a file a device.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the table as .csv or .xlsx. An interrupted batch then resumes."
        ),
    ] = None,
    plot: PlotOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler's workers.")
    ] = None,
    as_json: JsonOption = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Run a recipe on each of many files: a row and a status for each, with statistics and outliers."""
    from studio.data.reading.options import check_options
    from studio.files import write_atomically
    from studio.plotting.save import figure_kind, save_figure
    from studio.workflow.batch_files import find_files, table_bytes, table_kind, with_outliers
    from studio.workflow.batch_journal import Journal, run_batch
    from studio.workflow.batch_summary import overview, statistics
    from studio.workflow.recipes import load_recipe

    if plot:
        figure_kind(plot)
    kind = table_kind(out) if out else ""
    check_options(reading)
    loaded = load_recipe(recipe)
    loaded = replace(loaded, read=loaded.read | reading)
    own = (
        (path, file.read | reading)
        for file in loaded.files
        for path in find_files([file.path], loaded.folder)
    )
    devices = [(path, {}) for path in find_files(files)] if files else list(own)
    if not devices:
        raise StudioError(f"There are no files to run {recipe} on. Name them after the recipe.")
    if len(devices) == 1 and not devices[0][0].exists():
        raise StudioError(f"There is no file or folder {devices[0][0]}.")
    keep_inputs([out, plot], [recipe, *(path for path, _ in devices)])

    journal = Journal(out.with_name(f"{out.name}.journal") if out else None, loaded)
    try:
        with _progress_bar(len(devices)) as progress:
            table = run_batch(loaded, devices, journal, scheduler, progress)
    except KeyboardInterrupt:
        advice = "Run the same command to go on." if out else "With --out, a batch goes on where it stopped."
        say(f"Interrupted. {advice}", error=True)
        raise typer.Exit(1) from None
    if out:
        write_atomically(out, table_bytes(table, kind))
    if plot:
        save_figure(overview(table), plot)
    journal.discard()

    marked, summary = with_outliers(table), statistics(table)
    good = int((table["status"] == "ok").sum())
    if as_json:
        counts = {"devices": len(table), "ok": good, "resumed": journal.reused}
        print_json({"rows": marked.to_dict("records"), "statistics": summary.to_dict("index"), **counts})
    else:
        _print(marked, summary)
        if good:
            _print_remarks(loaded, *devices[list(table["status"]).index("ok")])
        resumed = f" {journal.reused} were taken from the interrupted run." if journal.reused else ""
        say(f"{good} of {len(table)} devices are ok.{resumed}{f' Wrote {out}.' if out else ''}")
    if not good:
        raise typer.Exit(1)


def _print_remarks(recipe: "Recipe", path: Path, options: dict[str, Any]) -> None:
    """A row has no room for what was assumed, such as 300 K; one device stands for all."""
    from studio.workflow.batch import Task, load_file
    from studio.workflow.stages import run_recipe

    try:
        run = run_recipe(recipe, Task.of_recipe(recipe).dataset(load_file(path, options)))
    except StudioError:  # The file has gone since.
        return
    if remarks := run.verdict_lines(on_the_command_line)[1]:
        say("\n  ".join([f"Of {path.name}, the first device that is ok:", *remarks]))


def _print(table: "pd.DataFrame", summary: "pd.DataFrame") -> None:
    """Every device of a small batch; of a large one, those that need a look."""
    shown = table if len(table) <= _LISTED else table[(table["status"] != "ok") | (table["outlier"] != "")]
    columns = [*summary.index[:_QUANTITIES_LISTED], "verdict", "status", "outlier"]
    uses = Counter(Path(name).name for name in table["name"])
    names = {name: name if uses[Path(name).name] > 1 else Path(name).name for name in shown["name"]}
    if len(shown):
        rows = shown.head(_LISTED).to_dict("records")
        cells = [[names[row["name"]], *(short(row[key]) for key in columns)] for row in rows]
        print_table(["Device", *columns], cells)
        say(f"... and {len(shown) - _LISTED} more that need a look.\n" if len(shown) > _LISTED else "")
    if len(summary):
        print_table(["Quantity", *summary], [list(map(short, row)) for row in summary.itertuples()])
    warned = int(table["warnings"].fillna("").astype(bool).sum()) if "warnings" in table else 0
    if warned:
        say(f"{warned} devices have warnings, which --out and --json list.")
