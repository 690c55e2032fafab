"""`studio app`: serve the studio to a browser."""

import os
from pathlib import Path
from typing import Annotated

import typer

from studio.cli.common import say


def command(
    port: Annotated[int, typer.Option("--port", min=1, max=65535, help="The port to listen on.")] = 8501,
    workspace: Annotated[
        Path | None, typer.Option("--workspace", metavar="FILE", help="The workspace to open.")
    ] = None,
    browser: Annotated[bool, typer.Option("--browser/--no-browser", help="Open a browser window.")] = True,
    host: Annotated[
        str,
        typer.Option(
            "--host",
            metavar="ADDRESS",
            help="Listen here. Beyond 127.0.0.1, anyone can use it: it has no login.",
        ),
    ] = "127.0.0.1",
    allow_instruments: Annotated[
        bool, typer.Option("--allow-instruments", help="Allow real instruments even beyond 127.0.0.1.")
    ] = False,
) -> None:
    """Open the studio in a browser. Ctrl-C ends it, and switches off any measurement."""
    from studio.ui import server
    from studio.workspace.store import Workspace

    os.environ["STUDIO_WORKSPACE"] = str(Workspace(workspace).path)
    access = server.Access(host, asked=True, allow_instruments=allow_instruments)
    if access.warning:
        say(f"Warning: {access.warning}", error=True)
    server.serve(access, port, browser)
