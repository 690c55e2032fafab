"""However a run ends, the outputs are ramped to zero and switched off, and the points are kept."""

import logging
import re
import signal
import threading

import numpy as np
import pytest

from studio import StudioError, Workspace
from studio.acquisition.declaration import Fault
from studio.acquisition.simulated.instrument import Refused
from studio.data.reading.api import read
from studio.workflow import measuring
from studio.workflow.measuring import carry_out, measure
from studio.workspace.runs import Recorder
from tests.acquisition.benches import (
    ANALYSER,
    SMUS,
    SMUS_WITHOUT_READ_BACK,
    SOURCES,
    THERMOSTAT,
    capacitance_plan,
    finish,
    plan_for,
    watched,
)

STEP = 0.1 + 1e-9
TWO = {"top": {"sweep": [0.25, 0.3]}, "side": {"hold": 0.25}}
ONE = {"top": {"sweep": [0.25, 0.3]}}
STEADY_AT_ONCE = {"temperatures": [300], "steady": 0.5}
BENCHES = {
    **{name: plan_for(name, terminals=ONE) for name in SMUS if name != "keithley-2600b"},
    "keithley-2600b": plan_for("keithley-2600b", terminals=TWO),
    **{name: plan_for(name, terminals=ONE) for name in SMUS_WITHOUT_READ_BACK},
    "slow port": plan_for("keithley-2400", terminals=TWO, simulation={"baud_rates": {"side": 9600}}),
    "buffered": plan_for("keysight-b2900", terminals={"top": ONE["top"] | {"buffered": True}}),
    "thermostat": plan_for("keithley-2450", terminals=ONE, thermostat=THERMOSTAT | STEADY_AT_ONCE),
    "amplifiers": plan_for("sr570", terminals=TWO),
    "noise": plan_for("sr570", terminals=ONE, analyser=ANALYSER, noise={"lines": 100, "averages": 2}),
}
TWENTY = {"top": {"sweep": {"start": 1.05, "stop": 2, "points": 20}}}


def assert_safe_and_kept(run, witness, measurement, case, step=STEP):
    assert witness.all_off and measurement.outputs_off, case
    assert witness.largest_step <= step, case
    if run.plan.thermostat:
        assert run.lab.at["thermostat"].instrument.heater == 0, case
    data = measurement.data
    assert len(data) == run.done * (99 if run.plan.noise else 1), case
    if run.done:
        stored = run.workspace.measurement(measurement.id)
        assert np.array_equal(stored.column("I_top"), data.column("I_top")), case
        assert stored.metadata["complete"] == (run.done == 2), case
    for name in run.plan.sources:  # No reply was taken for another's.
        assert data.column(f"I_{name}") == pytest.approx(data.column(f"V_{name}") / 1000, rel=0.01), case


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["timeout", "late", "garbage", "disconnect", "error", "stop"])
@pytest.mark.parametrize("bench", BENCHES)
def test_each_ending_at_every_exchange(bench, ending):
    clean, counted = watched(BENCHES[bench])
    assert finish(clean).complete
    statuses = set()
    for place in {port: place for place, port in clean.lab.at.items()}.values():
        if ending == "error" and place not in ("switch", "analyser") and bench in ("amplifiers", "noise"):
            continue  # These instruments have no way to report a refused command.
        for index, command in enumerate(counted.sent(place), 1):
            if ending in ("late", "garbage") and bench in SMUS and not re.search(r"\?|^print|^TI", command):
                continue  # There is no reply to spoil.
            run, witness = watched(clean.plan, workspace=clean.workspace)
            if ending == "stop":
                witness.then = lambda _, r=run, w=witness, p=place, i=index: len(w.sent(p)) == i and r.stop()
            else:
                run.lab.at[place].faults.append(Fault(kind=ending, command=index))
            measurement = finish(run)
            # A level that was refused, or whose echo was lost, makes the next step a double one.
            step = 2 * STEP if ending == "error" or run.plan.amplifiers else STEP
            assert_safe_and_kept(run, witness, measurement, f"{place}, command {index}: {command}", step)
            statuses.add(measurement.status)
    assert ending == "error" or ("stopped" if ending == "stop" else "failed") in statuses


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["timeout", "late", "garbage", "disconnect", "error"])
@pytest.mark.parametrize("bench", ["forced current", "keysight-e4980a"])
def test_each_fault_at_every_exchange_where_no_current_is_read(bench, ending):
    if bench == "forced current":
        forced = {"top": {"force": "current", "sweep": [1e-4, 2e-4], "compliance": 2}}
        plan, column, right = plan_for("keithley-2450", terminals=forced, ramp_step=1), "V_top", [0.1, 0.2]
    else:
        plan, column = capacitance_plan(bench), "C"
        right = [3e-11 / (1 + volts / 0.75) ** 0.5 for volts in (0.2, 0.3)]
    clean, counted = watched(plan)
    assert finish(clean).complete
    for index in range(1, len(counted.commands) + 1):
        run, witness = watched(clean.plan, workspace=clean.workspace)
        next(iter(run.lab.at.values())).faults.append(Fault(kind=ending, command=index))
        measurement = finish(run)
        assert witness.all_off and measurement.outputs_off and witness.largest_step <= 2 * STEP, index
        assert len(measurement.data) == run.done, index
        assert measurement.data.column(column) == pytest.approx(right[: run.done], rel=1e-3, abs=0), index


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_at_every_exchange(number):
    clean, counted = watched(BENCHES["keithley-2400"])
    finish(clean)
    for index in range(1, len(counted.commands) + 1):
        run, witness = watched(clean.plan, workspace=clean.workspace)

        def interrupt(_, run=run, witness=witness, index=index):
            if len(witness.commands) == index:
                signal.pthread_kill(threading.main_thread().ident, number)
                assert run._stop.wait(5)

        witness.then = interrupt
        measurement, received = carry_out(run)
        assert received == [number]
        assert_safe_and_kept(run, witness, measurement, index)


@pytest.mark.parametrize("instrument", SOURCES)
@pytest.mark.parametrize("ending", ["timeout", "stop"])
def test_cut_short_at_point_5_of_20(instrument, ending, tmp_path):
    quiet = {"noise": 0, "faults": [{"kind": "timeout", "reading": 6}] if ending == "timeout" else []}
    run, witness = watched(plan_for(instrument, terminals=TWENTY, simulation=quiet), out=tmp_path / "run.csv")
    if ending == "stop":
        witness.then = lambda _: run.done == 4 and witness.outputs[0].volts == 1.25 and run.stop()
    measurement = finish(run)
    assert measurement.status == ("stopped" if ending == "stop" else "failed")
    assert witness.all_off and witness.largest_step <= STEP
    assert len(measurement.data) in ((4, 5) if ending == "stop" or instrument == "sr570" else (5,))
    assert run.workspace.item(measurement.id).status == "incomplete"
    written = read(tmp_path / "run.csv")
    assert list(written.column("V_top")) == [1.05, 1.1, 1.15, 1.2, 1.25][: len(measurement.data)]
    assert written.metadata["complete"] is False


@pytest.mark.parametrize("instrument", SMUS)
@pytest.mark.parametrize("volts", [5, -5])
def test_no_step_on_connecting_to_a_source_left_on(instrument, volts):
    run, witness = watched(plan_for(instrument, simulation={"left_on": {"top": volts}}))
    measurement = finish(run)
    assert witness.felt[0][0] == volts
    assert measurement.complete and witness.all_off and witness.largest_step <= STEP
    assert "was found on" in measurement.warnings[0]


@pytest.mark.parametrize("ending", ["timeout", "garbage", "disconnect"])
def test_a_fault_while_bringing_down_a_source_left_on(ending):
    for index in range(2, 12):
        faults = [{"kind": ending, "command": index}]
        run, witness = watched(
            plan_for("keithley-2400", simulation={"left_on": {"top": 0.5}, "faults": faults})
        )
        finish(run)
        assert witness.all_off and witness.largest_step <= STEP, index


def test_an_absent_instrument_does_not_leave_another_on():
    simulation = {"left_on": {"side": 2}, "faults": [{"kind": "dead", "at": "top", "command": 1}]}
    run, witness = watched(plan_for("keithley-2400", terminals=TWO, simulation=simulation))
    with pytest.raises(StudioError, match="GPIB0::20::INSTR cannot be reached"):
        carry_out(run)
    assert witness.all_off and witness.largest_step <= STEP


@pytest.mark.parametrize("instrument", ["keysight-b2900", "keysight-b1500", "keithley-2600b"])
def test_another_channel_found_on_is_ramped_down(instrument):
    run, witness = watched(plan_for(instrument))
    channel, other = list(run.lab.at["top"].instrument.outputs.items())[1]
    other.on, other.volts, witness.felt[0][1] = True, 3.0, 3.0
    assert f"channel {channel}" in finish(run).warnings[0]
    assert witness.all_off and witness.largest_step <= STEP


@pytest.mark.parametrize("instrument", SMUS)
def test_a_source_left_forcing_a_current(instrument):
    run, witness = watched(plan_for(instrument))
    output, currents = witness.outputs[0], []
    output.on, output.forces_voltage, output.amperes = True, False, 1e-3
    witness.then = lambda _: currents.append(output.amperes * output.on)
    measurement = finish(run)
    assert measurement.complete and np.abs(np.diff(currents)).max() < 0.51e-4


@pytest.mark.parametrize("instrument", ["keithley-2400", "sr570"])
@pytest.mark.parametrize("lost", ["top", "side"])
def test_a_dead_source_is_reported_loudly_and_the_other_goes_off(instrument, lost, caplog):
    run, witness = watched(plan_for(instrument, terminals=TWO))
    port = run.lab.at[lost]
    witness.then = lambda _: (
        run.done and port.faults.append(Fault(kind="dead", command=len(witness.sent(lost)) + 1))
    )
    measurement = finish(run)
    assert {name for name, output in run.lab.circuit.outputs.items() if output.on} == {lost}
    assert not measurement.outputs_off and not measurement.complete and len(measurement.data) >= 1
    assert measurement.warnings[0].startswith(f"OUTPUT MAY STILL BE ON: {lost} (")
    assert [record.levelno for record in caplog.records] == [logging.CRITICAL]


def test_a_source_that_listens_but_has_gone_mute_is_still_ramped_down():
    run, witness = watched(plan_for("keithley-2400", terminals=TWENTY))
    witness.then = lambda _: run.done >= 3 and run.lab.at["top"].unread.clear()
    measurement = finish(run)
    assert witness.all_off and witness.largest_step <= STEP
    assert not measurement.outputs_off


def test_an_output_that_will_not_go_off_fails_a_finished_run():
    run, witness = watched(plan_for("keithley-2450"))
    witness.then = lambda command: command == ":OUTP OFF" and setattr(witness.outputs[0], "on", True)
    measurement = finish(run)
    assert measurement.status == "failed" and not measurement.outputs_off
    assert len(measurement.data) == 3 and witness.outputs[0].volts == 0


@pytest.mark.parametrize("instrument", SMUS)
def test_an_output_that_drops_gives_no_reading(instrument):
    run, witness = watched(plan_for(instrument))
    witness.then = lambda _: run.done == 1 and setattr(witness.outputs[0], "on", False)
    measurement = finish(run)
    assert measurement.status == "failed" and len(measurement.data) == 1


@pytest.mark.parametrize("instrument", SMUS)
@pytest.mark.parametrize("silently", [True, False])
def test_a_compliance_that_does_not_take_keeps_the_device_unbiased(instrument, silently, monkeypatch):
    def within(text, least, greatest):
        if float(text) == 4e-3 and not silently:
            raise Refused
        return 0.1 if float(text) == 4e-3 else float(text)

    for module in ("smu", "smus", "flex"):
        monkeypatch.setattr(f"studio.acquisition.simulated.{module}.within", within)
    run, witness = watched(plan_for(instrument))
    switched = []
    witness.then = lambda _: switched.append(witness.outputs[0].on)
    with pytest.raises(StudioError, match="compliance of 0.1 A" if silently else "reports an error"):
        carry_out(run)
    assert witness.largest_step == 0 and witness.all_off
    assert any(switched) == (instrument == "keysight-b1500")
    assert run.workspace.items() == []


@pytest.mark.parametrize("failure", [StudioError("The disk is full."), ZeroDivisionError()])
def test_a_failing_workspace_ends_the_run_and_the_csv_has_every_point(failure, monkeypatch, tmp_path):
    def fail(*_):
        raise failure

    add = Recorder.add
    monkeypatch.setattr(
        Recorder, "add", lambda self, rows: (fail if rows[0].values[0] > 0.15 else add)(self, rows)
    )
    monkeypatch.setattr(Recorder, "finish", fail)
    run, witness = watched(plan_for("keithley-2400"), out=tmp_path / "run.csv")
    assert finish(run).status == "failed" and witness.all_off
    assert len(read(tmp_path / "run.csv")) == 2
    (item,) = Workspace().items()
    assert (item.status, item.info["points"]) == ("incomplete", 1)


def test_ctrl_c_reaches_a_script_once_all_is_safe(monkeypatch):
    add = Recorder.add

    def interrupted(self, rows):
        add(self, rows)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        measuring.runs()[-1]._stop.wait(5)

    monkeypatch.setattr(Recorder, "add", interrupted)
    with pytest.raises(KeyboardInterrupt):
        measure(plan_for("keithley-2400"), simulate=True)
    assert not measuring.runs()[-1].lab.circuit.outputs["top"].on
    assert Workspace().items()[0].info["points"] == 1
