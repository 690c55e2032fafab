"""`studio examples`."""

from pathlib import Path
from typing import Annotated

import typer

from studio.cli.common import say
from studio.errors import StudioError
from studio.files import shipped, write_atomically

_PARTS = ("data", "plans", "recipes", "compact")


def command(folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("examples")) -> None:
    """Copy the example data, plans, recipes and cards to a folder. Files that are there already stay as they are."""
    home, count = shipped("examples"), 0
    for source in (path for part in _PARTS for path in (home / part).rglob("*.*")):
        target = folder / source.relative_to(home)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StudioError(f"Cannot make the folder {target.parent}: {error.strerror}.") from None
        if not target.exists():
            write_atomically(target, source.read_bytes())
            count += 1
    say(f"Copied {count} files to {folder}.")
