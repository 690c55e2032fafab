"""The figures of every curve, branch, pixel and run, as the rows of a table."""

from dataclasses import dataclass, field
from typing import Any

from studio.devices.table import condition_units, voltage_terminals
from studio.errors import StudioError
from studio.extraction.analysis.crosscheck import Outcome, cross_check, estimates
from studio.extraction.estimates import fewer_repeats
from studio.extraction.request import Request
from studio.extraction.result import Extraction
from studio.extraction.running import run
from studio.extraction.sweep import Sweep
from studio.findings import judgement, refusal
from studio.units import parse_unit


@dataclass
class Branch:
    """One branch of one curve, and what each method made of it."""

    sweep: Sweep
    outcomes: list[Outcome] = field(default_factory=list)
    more: dict[str, Any] = field(default_factory=dict)  # Figures that took other branches too.

    def row(self) -> dict[str, Any]:
        known, units = self.sweep.constants, condition_units()
        cells = self.sweep.cells | {
            name: known[name] for name in (*voltage_terminals(), "Ib") if name in known
        }
        cells |= {name: parse_unit(unit).to_si(known[name]) for name, unit in units.items() if name in known}
        found = cross_check(estimates(self.outcomes)).finding()
        reasons = [outcome.result for outcome in self.outcomes if isinstance(outcome.result, StudioError)]
        if not found.values and reasons:
            return cells | judgement([refusal(reasons[0])])
        return cells | self.more | found.row()


def each_branch(stages: list[tuple[Outcome, Request]]) -> dict[tuple[int, int], Branch]:
    """Repeat the methods that ask for it on every branch along their voltage."""
    branches: dict[tuple[int, int], Branch] = {}
    for outcome, request in stages:
        method, whole = outcome.method, outcome.result
        if not method.each_curve:
            continue
        try:
            sweeps = request.branches(*list(method.needs)[:2])
        except StudioError:
            continue
        driven = [sweep for sweep in sweeps if request.is_driven(method.along, sweep.index)]
        for sweep in driven or (sweeps if isinstance(whole, Extraction) else []):
            branch = branches.setdefault((sweep.index, sweep.branch), Branch(sweep))
            result = whole if len(sweeps) == 1 else _attempt(request.only(sweep))
            branch.outcomes.append(Outcome(outcome.stage, method, result))
        for row in whole.table if isinstance(whole, Extraction) else ():
            if own := branches.get((row.get("curve", -1), row.get("branch", -1))):
                own.more |= {
                    key: cell for key, cell in row.items() if key.removesuffix("_stderr") in method.figures
                }
    return dict(sorted(branches.items()))


def _attempt(request: Request) -> Extraction | StudioError:
    try:
        with fewer_repeats():
            return run(request)
    except StudioError as reason:
        return reason
