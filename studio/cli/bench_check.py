"""`studio measure --check` and `--log`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from studio import __version__
from studio.cli.common import print_json, print_table, say
from studio.files import write_atomically

if TYPE_CHECKING:
    from studio.acquisition.plan import Plan


@contextmanager
def logged(path: Path | None, overwrite: bool) -> Iterator[list[str]]:
    """A list for the exchange, which is saved however the run ends. A bad name is refused before it starts."""
    head = (
        f"* Written by device-studio {__version__}. Seconds, resource, and > sent, < received or ! fault.\n"
    )
    transcript: list[str] = []
    if path:
        write_atomically(path, head, overwrite=overwrite)
    try:
        yield transcript
    finally:
        if path:
            write_atomically(path, head + "".join(f"{line}\n" for line in transcript), overwrite=True)


def print_checks(plan: "Plan", transcript: list[str], simulate: bool, as_json: bool) -> None:
    from studio.workflow.bench_check import check_bench

    checks = list(check_bench(plan, transcript, simulate=simulate))
    passed = sum(check.passed for check in checks)
    if as_json:
        print_json({"passed": passed == len(checks), "checks": [asdict(check) for check in checks]})
    else:
        rows = [(own.terminal, own.name, "passed" if own.passed else "FAILED", own.detail) for own in checks]
        print_table(("terminal", "check", "result", "detail"), rows)
        say(f"{passed} of {len(checks)} checks passed.")
    if passed < len(checks):
        raise typer.Exit(1)
