"""Runs through pyvisa-py, in real time, on sockets and pseudo-terminals of our own; and across processes."""

import json
import signal
import socket
import subprocess
import sys

import pytest

from studio import StudioError, Workspace
from studio.acquisition.plan import load_plan
from studio.acquisition.simulated.lab import Lab
from studio.data.reading.api import read
from studio.workflow.measuring import Run, measure, runs, stop_all
from tests.acquisition.benches import SMUS, Witness, on_socket, on_terminal, plan_for, served, until

termios = pytest.importorskip("termios")
OHMS_LAW = pytest.approx([1e-4, 2e-4, 3e-4], rel=0.01)
SLOW = plan_for("keithley-2400", terminals={"top": {"sweep": {"start": 0.5, "stop": 1, "points": 2000}}})


@pytest.mark.parametrize("instrument", SMUS)
def test_over_a_socket(instrument):
    with served(plan_for(instrument)) as (plan, witness):
        measurement = measure(plan)
    assert measurement.complete and measurement.data.column("I_top") == OHMS_LAW and witness.all_off
    assert measurement.data.metadata["simulated"] is False and "T" not in measurement.data.metadata


@pytest.mark.parametrize("line_end", ["\r", "\n", "\r\n"])
def test_a_2400_on_a_serial_line_whatever_ends_its_replies(line_end):
    plan = plan_for("keithley-2400")
    port = Lab(load_plan(plan)).at["top"]
    port.instrument.reply_end = line_end
    with on_terminal(port) as (plan["terminals"]["top"]["resource"], _):
        assert measure(plan).data.column("I_top") == OHMS_LAW


@pytest.mark.slow
def test_an_amplifier_on_a_serial_line_with_its_voltmeter_on_a_socket():
    plan = plan_for("sr570")
    lab = Lab(load_plan(plan))
    with (
        on_terminal(lab.at["top"]) as (plan["terminals"]["top"]["resource"], descriptor),
        on_socket(lab.at["voltmeter"]) as plan["voltmeter"]["resource"],
    ):
        measurement = measure(plan)
        _, _, control, _, _, speed, _ = termios.tcgetattr(descriptor)
    assert measurement.data.column("I_top") == OHMS_LAW and not lab.circuit.outputs["top"].on
    assert speed == termios.B9600 and control & termios.CSTOPB and not control & termios.PARENB
    assert "cannot be read back" in measurement.warnings[0]


@pytest.mark.parametrize("fault", ["late", "disconnect"])
def test_a_fault_on_a_socket(fault):
    plan = plan_for("keithley-2450", nplc=0.1, simulation={"faults": [{"kind": fault, "reading": 3}]})
    plan["terminals"]["top"]["connection"] = {"timeout": 0.4}
    with served(plan) as (plan, witness):
        measurement = measure(plan)
    assert measurement.status == "failed" and measurement.outputs_off
    assert measurement.data.column("I_top") == pytest.approx([1e-4, 2e-4], rel=0.02)
    assert witness.all_off and witness.largest_step < 0.101


def test_nothing_listening_is_one_plain_error():
    plan = plan_for("keithley-2400")
    with socket.socket() as deaf, pytest.raises(StudioError, match=r"cannot be reached.*did not start"):
        deaf.bind(("127.0.0.1", 0))
        plan["terminals"]["top"]["resource"] = f"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET"
        measure(plan)
    assert Workspace().items() == []


def start_python(tmp_path, plan, *arguments):
    (tmp_path / "plan.toml").write_text(load_plan(plan).toml, encoding="utf-8")
    command = [sys.executable, *arguments]
    return subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def readings(witness):
    return witness.sent("top").count(":READ?")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_signals_to_the_command_even_during_the_ramp_down(tmp_path, name):
    with served(SLOW) as (plan, witness):
        process = start_python(
            tmp_path, plan, "-m", "studio", "measure", "plan.toml", "--out", "run.csv", "--json"
        )
        until(lambda: readings(witness) >= 5)
        witness.then = lambda command: process.send_signal(getattr(signal, name))
        out, err = process.communicate(timeout=30)
    report = json.loads(out)
    assert (process.returncode, report["status"], report["outputs_off"], err) == (1, "stopped", True, "")
    assert witness.all_off and witness.largest_step < 0.101
    assert len(read(tmp_path / "run.csv")) == report["points"] == readings(witness)


def test_a_killed_run_keeps_its_points_and_frees_the_instrument(tmp_path):
    with served(SLOW) as (plan, witness):
        process = start_python(tmp_path, plan, "-m", "studio", "measure", "plan.toml")
        try:
            until(lambda: readings(witness) >= 5)
            assert Workspace().items()[0].status == "running"
            with pytest.raises(StudioError, match="in use by another run"):
                measure(plan, workspace=tmp_path / "another.sqlite")
        finally:
            process.kill()
            process.communicate()
        (item,) = Workspace().items()
        assert item.status == "incomplete" and item.info["points"] >= readings(witness) - 1
        data = Workspace().measurement(item)
        assert "MODEL 2400" in data.metadata["instruments"][0]["identity"] and "left on" in data.notes[0]
        assert not witness.all_off
        plan["terminals"]["top"]["sweep"] = [0.1]
        assert "was found on" in measure(plan).warnings[0]
    assert witness.all_off and witness.largest_step < 0.101


@pytest.mark.slow
def test_a_program_that_ends_takes_its_runs_down_and_never_needed_jax(tmp_path):
    script = (
        "import sys, time\nfrom studio.workflow.measuring import Run\nimport studio.cli.measure\n"
        "run = Run('plan.toml').start()\nwhile run.done < 3: time.sleep(0.01)\n"
        "assert not {'jax', 'sympy'} & set(sys.modules)"
    )
    with served(SLOW) as (plan, witness):
        process = start_python(tmp_path, plan, "-c", script)
        assert process.communicate(timeout=30) == ("", "")
    assert witness.all_off and witness.largest_step < 0.101
    assert Workspace().measurement("plan").notes[0] == "The run is incomplete. The run was stopped."


@pytest.mark.slow
def test_a_server_whose_terminal_closes_takes_its_runs_down(tmp_path):
    script = (
        "import time\nfrom studio.workflow.measuring import Run, stopping_runs_at_exit\n"
        "with stopping_runs_at_exit():\n    Run('plan.toml').start()\n    time.sleep(60)"
    )
    with served(SLOW) as (plan, witness):
        process = start_python(tmp_path, plan, "-c", script)
        until(lambda: readings(witness) >= 3)
        process.send_signal(signal.SIGHUP)
        assert process.communicate(timeout=30) == ("", "")
    assert witness.all_off and witness.largest_step < 0.101


def test_a_background_run_is_shared_and_not_repeated():
    plan = SLOW | {"simulation": {"pace": 0.01}}
    run = Run(plan, simulate=True).start()
    witness = Witness(run.lab)
    try:
        until(lambda: run.done >= 3)
        assert runs()[-1] is run and run.status == "running" and run.wait(0) is None
        assert run.data().column("V_top")[0] == 0.5 and len(Workspace().measurement("plan")) >= 3
        with pytest.raises(StudioError, match="in use by another run"):
            Run(plan, simulate=True).start()
        with pytest.raises(StudioError, match="still being measured"):
            Workspace().delete("plan")
    finally:
        stop_all()
    assert witness.all_off and Workspace().item("plan").status == "incomplete"
    assert run.wait(5).status == run.status == "stopped"
    assert measure(plan_for("keithley-2400"), simulate=True).complete
