"""Prove a bench with a resistor from each terminal to ground: the current, the compliance, and switching off."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from studio.acquisition.plan import Plan, load_plan
from studio.data.table import Flag
from studio.errors import StudioError
from studio.units import engineering
from studio.workflow.measuring import Measurement, Run, carry_out

RESISTANCE = 1000.0  # ohm
_VOLTS = [-1.0, -0.75, -0.25, 0.25, 0.75, 1.0]
_TOLERANCE = 0.06  # A common resistor is good to 5 %.
_ROOMY_LIMIT, _TIGHT_LIMIT = 2e-3, 0.5e-3  # A
_STOP_AFTER = 2  # points
Hook = Callable[[Run], object]


@dataclass(frozen=True)
class Check:
    terminal: str
    name: str
    passed: bool
    detail: str


class _Trial:
    """Short runs of one terminal's instrument, with the plan's own wiring."""

    def __init__(
        self, plan: Plan, name: str, simulate: bool, transcript: list[str], folder: Path, before: Hook
    ) -> None:
        self.before = before
        self.plan, self.name, self.simulate, self.transcript = plan, name, simulate, transcript
        self.workspace = folder / "check.sqlite"

    def run(self, *, stop: bool = False, **job: Any) -> Measurement:
        declared = self.plan.declared.model_dump(exclude_unset=True)
        wiring = ("instrument", "resource", "connection", "channel", "four_wire", "rear")
        terminal = {key: value for key, value in declared["terminals"][self.name].items() if key in wiring}
        helpers = ("voltmeter", "switch") if self.name in self.plan.amplifiers else ()
        table = {key: declared[key] for key in (*helpers, "nplc") if key in declared}
        faults = [
            fault
            for fault in declared.get("simulation", {}).get("faults", ())
            if fault.get("at") == self.name
        ]
        table |= {
            "device": "custom",
            "terminals": {self.name: terminal | job},
            "simulation": {"faults": faults},
        }
        run = Run(load_plan(table, self.plan.folder), simulate=self.simulate, workspace=self.workspace)
        run.transcript, run.stop_after = self.transcript, _STOP_AFTER if stop else None
        self.before(run)
        measurement, signals = carry_out(run)
        if signals:
            raise KeyboardInterrupt
        if measurement.status == "failed" or (measurement.status == "stopped" and not stop):
            left_on = [] if measurement.outputs_off else measurement.warnings[:1]
            raise StudioError(" ".join([measurement.reason, *left_on]))
        return measurement

    def resistance(self, measurement: Measurement) -> tuple[bool, str]:
        volts, amperes = (measurement.data.column(f"{kind}_{self.name}") for kind in "VI")
        with np.errstate(all="ignore"):
            found = float(np.ptp(volts) / (amperes[volts.argmax()] - amperes[volts.argmin()]))
        detail = f"{engineering(found, 'ohm')}, for a resistor of {engineering(RESISTANCE, 'ohm')}"
        if found < 0:
            return (
                False,
                f"{detail}: the sign is reversed. For an amplifier, change sign in a copy of its profile",
            )
        return abs(found / RESISTANCE - 1) < _TOLERANCE and not measurement.data.flags.any(), detail

    def current(self) -> tuple[bool, str]:
        return self.resistance(self.run(sweep=_VOLTS, compliance=_ROOMY_LIMIT))

    def forced_current(self) -> tuple[bool, str]:
        amperes = [volts / RESISTANCE for volts in _VOLTS]
        return self.resistance(self.run(sweep=amperes, compliance=2, force="current"))

    def compliance(self) -> tuple[bool, str]:
        data = self.run(sweep=[0.25, 0.75], compliance=_TIGHT_LIMIT).data
        flagged = (data.flags & Flag.COMPLIANCE != 0).tolist()
        count = f"{sum(flagged)} of 2 points flagged"
        return flagged == [False, True], f"{count}, where only the second passes the limit of 0.5 mA"

    def stopping(self) -> tuple[bool, str]:
        ended = self.run(stop=True, sweep=_VOLTS, compliance=_ROOMY_LIMIT)
        unread = [warning for warning in ended.warnings if "cannot be read back" in warning]
        state = unread[0] if unread else "the output is off" if ended.outputs_off else "THE OUTPUT MAY BE ON"
        return ended.outputs_off and len(ended.data) == _STOP_AFTER, f"{len(ended.data)} points kept; {state}"


def check_bench(
    plan: Plan, transcript: list[str], *, simulate: bool = False, before: Hook = lambda run: None
) -> Iterator[Check]:
    """Each source of a plan in turn, at no more than 1 V and 2 mA. The plan's own biases are not used.

    `before` is called with each run before it starts, so that a front end can stop it.
    """
    if plan.sources.keys() == {plan.meter}:
        raise StudioError(
            "The checks are of sources that measure a current, and this plan has only an LCR meter."
        )
    with TemporaryDirectory() as folder:
        for name in (name for name in plan.sources if name != plan.meter):
            trial = _Trial(plan, name, simulate, transcript, Path(folder), before)
            checks = {"current": trial.current, "compliance": trial.compliance, "stopping": trial.stopping}
            if plan.declared.terminals[name].forces_current:
                checks["forced current"] = trial.forced_current
            for title, check in checks.items():
                try:
                    yield Check(name, title, *check())
                except StudioError as error:
                    yield Check(name, title, False, str(error))
                    break
