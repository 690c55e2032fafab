"""Measure a simulated device, fit it, and get back what went in."""

import numpy as np
import pytest
from scipy.optimize import brentq

import studio
from studio import StudioError
from studio.data.dataset import Flag
from studio.workflow.measuring import measure
from studio.workflow.stress import against_stress
from tests.acquisition.benches import EXAMPLES, SOURCES, finish, plan_for, watched

VT = 0.025851999786
CLEAN = {"noise": 0, "noise_floor": 0}
DIODE = {"Is": 3e-11, "n": 1.4, "Rs": 35}
MOSFET = {"Vt": 0.5, "beta": 1e-3, "theta1": 0.1, "eta": 1.3, "lambda": 0.05}
FORWARD = {"anode": {"sweep": {"start": 0.25, "stop": 1, "step": 0.025}}}
RESISTOR = """
name = "resistor"
equations = ["J = U / R"]
inputs.U = { unit = "mV" }
outputs.J = { unit = "uA" }
parameters.R = { unit = "kohm" }
"""


def diode_current(volts, Is, n, Rs):
    return brentq(lambda i: n * VT * np.log1p(i / Is) + i * Rs - volts, 0, 1, xtol=1e-25)


@pytest.mark.parametrize("instrument", SOURCES)
def test_each_instrument_recovers_a_diode(instrument):
    data = measure(
        plan_for(instrument, "diode", terminals=FORWARD, simulation={"parameters": DIODE}), simulate=True
    ).data
    good = data.flags == 0
    assert Flag.COMPLIANCE in data.flags and good.sum() > 20
    expected = [diode_current(volts, **DIODE) for volts in data.column("V_anode")[good]]
    assert data.column("I_anode")[good] == pytest.approx(expected, rel=5e-3, abs=0)
    assert studio.fit("diode", data).values == pytest.approx(DIODE, rel=0.01, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["mosfet_output", "mosfet_amplifiers"])
def test_a_mosfet_is_recovered(example):
    data = measure(EXAMPLES / f"{example}.toml", simulate=True).data
    result = studio.fit("mosfet", data, where="V_drain > 0", scale="log")
    assert {name: result.values[name] for name in MOSFET} == pytest.approx(MOSFET, rel=0.02, abs=0)


def test_a_bipolar_transistor_is_recovered():
    data = measure(EXAMPLES / "bipolar_gummel.toml", simulate=True).data
    values = studio.fit("bipolar", data, where="V_base > 0.45").values
    assert [values[name] for name in ("Is", "n", "beta_F")] == pytest.approx([1e-16, 1, 120], rel=0.01, abs=0)


def test_a_negative_drain_gets_the_mirrored_device():
    def drain_currents(sign):
        terminals = {"gate": {"sweep": [0, sign * 1, sign * 2]}, "drain": {"hold": sign * 0.1}}
        return measure(
            plan_for("keysight-b2900", "mosfet", terminals=terminals, simulation=CLEAN), simulate=True
        ).data

    n, p = drain_currents(1), drain_currents(-1)
    assert p.column("I_drain") == pytest.approx(-n.column("I_drain"), rel=1e-4) and p.polarity == -1
    assert p.metadata["simulation"]["parameters"]["Vt"] == -0.5


def test_a_driven_cathode_returns_the_current():
    terminals = {"anode": {"sweep": [1, 1.1]}, "cathode": {"hold": 0.5}}
    plan = plan_for("keithley-2400", "diode", terminals=terminals, simulation=CLEAN | {"parameters": DIODE})
    data = measure(plan, simulate=True).data
    expected = [diode_current(volts, **DIODE) for volts in (0.5, 0.6)]
    assert -data.column("I_cathode") == pytest.approx(expected, rel=1e-4)
    assert data.signal("V") == pytest.approx([0.5, 0.6]) and data.signal("I") == pytest.approx(
        expected, rel=1e-4
    )


def test_a_base_in_compliance_limits_the_collector():
    terminals = {"base": {"sweep": [0.9], "compliance": 1e-6}, "collector": {"hold": 2}}
    plan = plan_for(
        "keithley-2600b", "bipolar", terminals=terminals, simulation=CLEAN | {"parameters": {"VA": 1e9}}
    )
    data = measure(plan, simulate=True).data
    assert (data.column("I_base")[0], data.column("I_collector")[0]) == pytest.approx(
        (1e-6, 120e-6), rel=1e-3
    )


def test_a_users_model_in_its_own_units(tmp_path):
    (tmp_path / "r.toml").write_text(RESISTOR, encoding="utf-8")
    simulation = CLEAN | {"model": tmp_path / "r.toml", "parameters": {"R": "2 Mohm"}}
    data = measure(plan_for("keithley-2450", simulation=simulation), simulate=True).data
    assert data.column("I_top") == pytest.approx([5e-8, 1e-7, 1.5e-7], rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("simulation", "said"),
    [
        ({"model": "diode", "parameters": {"Iss": 1}}, "Did you mean 'Is'"),
        ({"model": "pin_sclc"}, "simulation.parameters must give"),
        ({"model": "mosfet"}, "which terminals are the drain and gate"),
        ({"model": "diode", "wiring": {"anode": "nowhere"}}, "must join"),
        ({"parameters": {"Is": 1}}, "needs a model"),
        ({"left_on": {"tip": 1}}, "Did you mean 'top'"),
        ({"faults": [{"kind": "dead", "at": "switch", "command": 1}]}, "nothing at 'switch'"),
    ],
)
def test_a_wrong_simulation_is_refused(simulation, said):
    with pytest.raises(StudioError, match=said):
        measure(plan_for("keithley-2400", simulation=simulation), simulate=True)


@pytest.fixture(scope="module")
def stressed(tmp_path_factory):
    workspace = tmp_path_factory.mktemp("stress") / "w.sqlite"
    return measure(EXAMPLES / "mosfet_stress.toml", simulate=True, workspace=workspace).data


@pytest.mark.parametrize(
    ("source", "options"), [("peak-gm", {}), ("mosfet", {"fixed": {"lambda": 0.05}, "where": "Ids > 1e-10"})]
)
def test_the_threshold_follows_the_simulated_drift(stressed, source, options):
    drift = against_stress(source, stressed, **options)
    times = np.array([0, 1, 10, 100, 1000, 10000])
    assert list(drift.table["stress_time"]) == list(times) and set(drift.table["status"]) == {"ok"}
    shift = drift.table["Vt"] - drift.table["Vt"][0]
    assert list(shift) == pytest.approx(0.01 * times**0.25, abs=0.006 if source == "peak-gm" else 0.001)
    (panel,) = drift.figure(["Vt"]).panels
    assert panel.x.log and panel.y.unit == "V" and list(panel.series[1].y) == list(drift.table["Vt"][1:])


def test_a_cycle_that_fails_gets_a_status_and_no_number(stressed):
    cut = stressed.select((stressed.column("stress_time") < 10) | (stressed.column("V_gate") == 0))
    table = against_stress("peak-gm", cut).table
    assert list(table["status"] == "ok") == list(table["Vt"].notna()) == [True] * 2 + [False] * 4
    with pytest.raises(StudioError, match="not a stress measurement"):
        against_stress("ln-iv", {"V": [1, 2], "I": [1, 2]})


def test_stress_cycles_on_amplifiers_last_as_long_as_asked():
    stress = {"voltages": {"top": 2}, "duration": 5, "cycles": 2}
    plan = plan_for("sr570", terminals={"top": {"sweep": [0.1, 0.2]}, "side": {"hold": 0}}, stress=stress)
    data = measure(plan, simulate=True).data
    assert list(data.column("stress_time")) == [0, 0, 5, 5, 10, 10] and len(data.curves) == 3


@pytest.mark.parametrize("instrument", ["sr570", "keithley-2400"])
def test_too_much_current_during_stress(instrument):
    run, witness = watched(
        plan_for(instrument, compliance=1e-3, stress={"voltages": {"top": 2}, "times": [100]})
    )
    measurement = finish(run)
    assert witness.all_off
    if instrument == "sr570":
        assert "passed its limit during stress" in measurement.reason and run.lab.circuit.time < 10
    else:
        assert measurement.complete and "During stress top was in compliance" in measurement.warnings[0]
