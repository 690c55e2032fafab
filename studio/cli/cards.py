"""The flags that go with a Verilog-A source, and what the commands show of a compact model's fit."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from studio.cli.common import print_table, say, with_verdict
from studio.jobs import Job

if TYPE_CHECKING:
    from studio.fitting.compact.result import CardResult

T = TypeVar("T")

CardOption = Annotated[
    Path | None, typer.Option("--card", metavar="FILE", help="The SPICE library for a Verilog-A model.")
]
SectionOption = Annotated[
    str | None, typer.Option("--section", metavar="NAME", help="The card's .lib section, such as a corner.")
]
EntryOption = Annotated[
    str | None, typer.Option("--entry", metavar="NAME", help="The card's .model, or a .subckt around one.")
]
_BETWEEN_LOOKS = 0.2  # s


def with_progress(work: Callable[[], T]) -> T:
    """A bar on standard error, only in a terminal. Ctrl-C ends the work."""
    if not sys.stderr.isatty():
        return work()
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    job = Job(work)
    try:
        with Progress(
            "Fitting", BarColumn(), TimeElapsedColumn(), console=Console(stderr=True), transient=True
        ) as bar:
            task = bar.add_task("", total=None)
            while not job.wait(_BETWEEN_LOOKS):
                if job.progress:
                    bar.update(task, completed=job.progress[0], total=job.progress[1])
    finally:
        job.cancel()
    return job.result()


def print_card_fit(result: "CardResult", intervals: list[str]) -> None:
    header, rows = result.moved_cells()
    if intervals:
        header.append("95 % interval")
        rows = [[*row, *intervals[place : place + 1]] for place, row in enumerate(rows)]
    with with_verdict(result):
        if rows:
            print_table(header, rows)
            say()
        print_table(*result.score_cells())
        say(result.quality())
