"""Forced current, four wires, buffered sweeps, capacitance and temperature, from plan to figures."""

import json

import numpy as np
import pytest
from scipy.constants import elementary_charge, epsilon_0

import studio
from studio import StudioError
from studio.data.dataset import Flag
from studio.workflow.measuring import carry_out
from tests.acquisition.benches import (
    EXAMPLES,
    SMUS,
    SMUS_WITHOUT_READ_BACK,
    THERMOSTAT,
    capacitance_plan,
    finish,
    on_socket,
    plan_for,
    watched,
)

FORCED = {"force": "current", "sweep": ["-1 mA", "0.5 mA", "3 mA"], "compliance": "2 V"}
EVEN = {"sweep": {"start": 0.5, "stop": 2.5, "points": 5}}


def measured(plan):
    return finish(watched(plan)[0])


def heated(**changes):
    return plan_for("keithley-2450", thermostat=THERMOSTAT | {"temperatures": [280, 320]} | changes)


@pytest.mark.parametrize("instrument", SMUS + SMUS_WITHOUT_READ_BACK)
def test_a_forced_current_gives_a_voltage_up_to_its_limit(instrument):
    run, witness = watched(plan_for(instrument, terminals={"top": FORCED}))
    data = finish(run).data
    assert list(data.column("I_top")) == [-1e-3, 0.5e-3, 3e-3]
    assert data.column("V_top") == pytest.approx([-1, 0.5, 2], rel=1e-3)
    assert list(data.flags) == [0, 0, Flag.COMPLIANCE]
    assert witness.all_off and not run.lab.at["top"].instrument.refused


@pytest.mark.parametrize("instrument", ["keithley-2400", "keithley-2450", "keithley-2600b", "keysight-b2900"])
@pytest.mark.parametrize(("four_wire", "ohms"), [(False, 1050), (True, 1000)])
def test_four_wires_leave_out_the_leads(instrument, four_wire, ohms):
    terminals = {"top": FORCED | {"sweep": [1e-3], "four_wire": four_wire}}
    data = measured(plan_for(instrument, terminals=terminals, simulation={"lead_resistance": 50})).data
    assert data.column("V_top")[0] / 1e-3 == pytest.approx(ohms, rel=1e-3)


@pytest.mark.parametrize("instrument", ["keithley-2400", "keithley-2450"])
def test_rear_terminals_are_chosen_and_recorded(instrument):
    data = measured(plan_for(instrument, terminals={"top": {"sweep": [1], "rear": True}})).data
    assert data.column("I_top") == pytest.approx([1e-3], rel=0.01)
    assert data.metadata["rear_terminals"] == ["top"]


@pytest.mark.parametrize(
    ("instrument", "how"),
    [(name, {"buffered": True}) for name in SMUS]
    + [
        (name, {"pulse": {"width": "1 ms", "period": "20 ms"}})
        for name in ("keysight-b2900", "keysight-b1500")
    ],
)
def test_an_instrument_runs_a_sweep_by_itself(instrument, how):
    run, witness = watched(plan_for(instrument, compliance=2.2e-3, terminals={"top": EVEN | how}))
    data = finish(run).data
    assert data.column("I_top") == pytest.approx([0.5e-3, 1e-3, 1.5e-3, 2e-3, 2.2e-3], rel=0.01)
    assert list(data.flags) == [0, 0, 0, 0, Flag.COMPLIANCE]
    assert witness.all_off and not run.lab.at["top"].instrument.refused


@pytest.mark.parametrize(
    ("plan", "said"),
    [
        (plan_for("sr570", terminals={"top": FORCED}), "cannot force a current"),
        (plan_for("keysight-b2900", terminals={"top": EVEN | {"rear": True}}), "rear terminals"),
        (plan_for("keithley-2400", terminals={"top": EVEN | {"pulse": {"width": 1, "period": 2}}}), "pulse"),
        (plan_for("keithley-2400", terminals={"top": {"sweep": [0, 1, 3], "buffered": True}}), "even steps"),
        (plan_for("keithley-2400", terminals={"top": FORCED | {"sweep": [2]}}), "beyond its limit"),
        (plan_for("keithley-2400", terminals={"top": FORCED | {"compliance": "1 mA"}}), "1 mA"),
        (capacitance_plan(job={"sweep": [-50]}), "±40 V"),
        (capacitance_plan("hp-4284a", capacitance={"frequency": "2 MHz"}), "outside its"),
        (heated(limit=300), "above every temperature"),
    ],
)
def test_what_an_instrument_cannot_do_is_refused_beforehand(plan, said):
    with pytest.raises(StudioError, match=said):
        watched(plan)


def test_a_4200a_is_reached_over_a_socket():
    plan = plan_for("keithley-4200a")
    plan["terminals"]["top"]["resource"] = "TCPIP::127.0.0.1::1225::SOCKET"
    simulated, witness = watched(plan)
    with on_socket(simulated.lab.at["top"]) as resource:
        plan["terminals"]["top"]["resource"] = resource
        data = studio.measure(plan).data
    assert data.column("I_top") == pytest.approx([1e-4, 2e-4, 3e-4], rel=0.01) and witness.all_off


def test_a_frequency_sweep_records_the_frequencies_that_the_meter_has():
    plan = capacitance_plan("hp-4284a", {"hold": -2.25}, capacitance={"frequency": [1234, "100 kHz"]})
    data = measured(plan).data
    assert list(data.column("f")) == [1200, 1e5] and data.curves[0].swept == "f"
    assert data.column("C") == pytest.approx([1.5e-11] * 2, rel=1e-3, abs=0)


def test_a_meter_whose_source_is_overloaded_is_not_believed():
    run, _ = watched(capacitance_plan())
    run.lab.at["anode"].instrument.status = 3
    assert list(finish(run).data.flags) == [Flag.SUSPECT] * 2


def test_a_meter_without_the_bias_option_does_not_start():
    run, _ = watched(capacitance_plan())
    run.lab.at["anode"].instrument.options = "0"
    with pytest.raises(StudioError, match="lacks the option"):
        carry_out(run)


@pytest.mark.parametrize("instrument", ["lakeshore-335", "lakeshore-336"])
@pytest.mark.parametrize(("end", "heater"), [("off", 0), ("hold", 1)])
def test_temperatures_are_steady_and_end_as_the_plan_says(instrument, end, heater):
    run, _ = watched(heated(instrument=instrument, end=end, ramp=10))
    data = finish(run).data
    assert data.column("T") == pytest.approx([280] * 3 + [320] * 3, abs=0.05) and len(data.curves) == 2
    assert run.lab.at["thermostat"].instrument.heater == heater


@pytest.mark.parametrize("tolerance", ["0.1 K", "100 mK", "0.1 degC"])
def test_steps_and_tolerances_of_temperature_are_differences(tolerance):
    temperatures = {"start": "-20 degC", "stop": "30 degC", "step": "25 degC"}
    data = measured(heated(temperatures=temperatures, tolerance=tolerance, ramp="10 K/min")).data
    assert data.column("T") == pytest.approx(np.repeat([253.15, 278.15, 303.15], 3), abs=0.1)


@pytest.mark.parametrize(
    ("fault", "said"), [("sensor_fault", "no valid reading"), ("heater_fault", "heater")]
)
def test_a_loop_that_fails_is_not_left_to_hold(fault, said):
    run, witness = watched(heated(end="hold"))
    controller = run.lab.at["thermostat"].instrument
    witness.then = lambda _: run.done == 3 and setattr(controller, fault, 1)
    measurement = finish(run)
    assert said in measurement.reason and len(measurement.data) == 3
    assert controller.heater == 0 and witness.all_off


def test_a_temperature_that_never_settles_gives_no_points():
    measurement = measured(heated(patience=20, steady=5))
    assert "never settled at 280 K" in measurement.reason and len(measurement.data) == 0


@pytest.mark.slow
def test_a_barrier_height_from_a_temperature_series():
    found = studio.measure(EXAMPLES / "schottky_temperatures.toml", simulate=True).extraction
    assert found.verdict == "good" and found.values["phi_b"] == pytest.approx(0.7, rel=0.01)


@pytest.mark.slow
def test_a_doping_from_capacitance():
    found = studio.measure(EXAMPLES / "junction_cv.toml", simulate=True).extraction
    # An abrupt junction has Cj0 = area * sqrt(q * eps * N / (2 * Vj)).
    doping = 2 * 0.75 * (3e-11 / 1e-7) ** 2 / (elementary_charge * 11.7 * epsilon_0)
    assert found.verdict == "good" and found.values["N"] == pytest.approx(doping, rel=0.01)


@pytest.mark.slow
def test_gain_and_early_voltage_from_forced_base_current():
    run = studio.measure(EXAMPLES / "bipolar_output.toml", simulate=True)
    truth, found = run.data.metadata["simulation"]["parameters"], run.extraction
    assert found.verdict == "good"
    assert found.values["VA"] == pytest.approx(truth["VA"], rel=0.01)
    assert found.values["beta_max"] == pytest.approx(truth["beta_F"], rel=0.01)


@pytest.mark.parametrize("example", ["resistor", "bipolar_output", "mosfet_amplifiers"])
def test_a_sound_bench_passes_its_checks(cli, tmp_path, example):
    said = cli(
        "measure", EXAMPLES / f"{example}.toml", "--check", "--simulate", "--json", "--log", tmp_path / "log"
    )
    assert said.code == 0 and json.loads(said.out)["passed"]
    exchange = (tmp_path / "log").read_text(encoding="utf-8")
    assert "*IDN?" in exchange and "SIMULATED" in exchange


def test_a_check_fails_on_a_wrong_resistor_and_says_what_it_found(cli, monkeypatch):
    monkeypatch.setattr("studio.acquisition.simulated.device.RESISTANCE", 10000)
    said = cli("measure", EXAMPLES / "resistor.toml", "--check", "--simulate", "--json")
    checks = {check["name"]: check for check in json.loads(said.out)["checks"]}
    assert said.code == 1 and not checks["current"]["passed"] and checks["stopping"]["passed"]
    assert np.isclose(float(checks["current"]["detail"].split()[0]), 10, rtol=0.01)
