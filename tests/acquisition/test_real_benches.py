"""What real benches do and an ideal one does not: slow links, interlocks and refused settings."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import studio
from studio import StudioError
from studio.data.dataset import Flag
from studio.data.writing import mdm_text
from studio.workflow.measuring import carry_out
from tests.acquisition.benches import ANALYSER, finish, plan_for, replying, watched

CASES = Path(__file__).parents[1] / "cases" / "bench"
NOISE = plan_for("sr570", terminals={"top": {"hold": 1}}, analyser=ANALYSER, noise={"lines": 100})


def case(name, **simulation):
    plan = tomllib.loads((CASES / f"{name}.toml").read_text(encoding="utf-8"))
    return plan | {"simulation": plan.get("simulation", {}) | simulation}


def largest_difference(witness):
    return np.abs(np.diff(witness.felt, axis=1)).max()


def test_no_current_is_read_before_a_slow_gate_has_arrived():
    prompt = finish(watched(case("slow_gate", noise_floor=0))[0]).data
    slow = finish(watched(case("slow_gate", noise_floor=0, baud_rates={"gate": 9600}))[0]).data
    assert slow.column("I_drain") == pytest.approx(prompt.column("I_drain"), rel=1e-4, abs=1e-13)
    assert slow.column("I_drain")[2] == pytest.approx(803e-9, rel=1e-2)


@pytest.mark.parametrize("slow", ["anode", "cathode"])
def test_ramps_stay_together_on_a_slow_port(slow):
    run, witness = watched(case("slow_ramp", baud_rates={slow: 9600}))
    assert finish(run).complete and witness.all_off
    assert largest_difference(witness) < 0.62


def test_a_stress_is_timed_from_its_arrival():
    stress = {"voltages": {"top": 3}, "times": [0.5]}
    run, witness = watched(plan_for("keithley-2400", stress=stress, simulation={"baud_rates": {"top": 9600}}))
    times = []
    witness.then = lambda _: times.append((witness.outputs[0].applied, run.lab.circuit.time))
    assert finish(run).data.column("stress_time")[-1] == pytest.approx(0.5, abs=0.1)
    volts, seconds = np.transpose(times)
    assert np.diff(seconds)[volts[:-1] == 3].sum() == pytest.approx(0.55, abs=0.05)


def test_outputs_found_on_come_down_together():
    run, witness = watched(case("left_on"))
    assert finish(run).complete
    assert largest_difference(witness) <= 0.5


def test_an_open_interlock_keeps_a_high_voltage_run_from_starting():
    run, witness = watched(case("high_voltage", interlock_open=True))
    with pytest.raises(StudioError, match="interlock is open"):
        carry_out(run)
    assert witness.largest_step == 0
    assert finish(watched(plan_for("keithley-2450", simulation={"interlock_open": True}))[0]).complete


def test_an_interlock_that_opens_ends_the_run():
    run, witness = watched(case("high_voltage"))
    witness.then = lambda _: run.done == 2 and replying(run, "top", r":OUTP:INT:TRIP\?", "0")
    measurement = finish(run)
    assert "interlock is open" in measurement.reason and len(measurement.data) == 2 and witness.all_off


def test_a_capped_output_is_flagged_even_if_the_interlock_seems_closed():
    run, _ = watched(case("high_voltage", interlock_open=True))
    replying(run, "top", r":OUTP:INT:TRIP\?", "1")
    assert list(finish(run).data.flags) == [0, 0, 0, *[Flag.SUSPECT] * 3]


def test_an_sr780_does_not_pass_for_an_sr785():
    run, _ = watched(NOISE)
    run.lab.at["analyser"].instrument.identity = "Stanford_Research_Systems,SR780,s/n1,ver116"
    with pytest.raises(StudioError, match="is another instrument"):
        carry_out(run)


@pytest.mark.parametrize("command", [11, 13])
def test_a_setting_that_the_analyser_refuses_gives_no_spectrum(command):
    faults = [{"kind": "error", "at": "analyser", "command": command}]
    with pytest.raises(StudioError, match="refused"):
        carry_out(watched(NOISE | {"simulation": {"faults": faults}})[0])


def test_the_analysers_input_is_set_and_its_overload_flagged():
    run, witness = watched(NOISE)
    run.lab.at["analyser"].instrument.overloaded = True
    assert finish(run).data.flags.all()
    sent = {command.split()[0] for command in witness.sent("analyser")}
    assert sent >= {"I1MD", "I1GD", "I1CP", "A1RG", "I1AF", "FREJ"}


def test_a_b1500_has_its_filter_on_before_it_leaves_zero():
    run, witness = watched(plan_for("keysight-b1500"))
    finish(run)
    sent = witness.sent("top")
    assert sent.index("FL 1,1") < min(i for i, command in enumerate(sent) if command.startswith("DV"))


def test_a_b2900_ranges_below_a_microampere():
    quiet = {"noise": 0, "noise_floor": 0}
    data = finish(
        watched(plan_for("keysight-b2900", terminals={"top": {"sweep": [1e-7] * 20}}, simulation=quiet))[0]
    ).data
    assert np.abs(data.column("I_top") - 1e-10).max() < 3e-13  # The 1 uA range resolves 1 pA.


def test_a_2400_takes_a_compliance_far_below_its_first_range():
    run, _ = watched(plan_for("keithley-2400", compliance="10 nA"))
    assert finish(run).data.column("I_top") == pytest.approx([1e-8] * 3, rel=1e-3, abs=0)


def test_a_2410_reaches_a_kilovolt():
    plan = plan_for("keithley-2410", compliance="20 mA", terminals={"top": {"sweep": [1000]}})
    run, witness = watched(plan)
    assert finish(run).complete and np.max(witness.felt) == 1000


def test_mdm_is_refused_for_curves_on_different_grids():
    with pytest.raises(StudioError, match="Write CSV"):
        mdm_text(studio.read(CASES / "ragged.csv"))
