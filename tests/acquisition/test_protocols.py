"""The drivers against the simulated instruments, and against replies copied from the manuals."""

import numpy as np
import pytest

from studio import StudioError
from studio.data.dataset import Flag
from studio.workflow.measuring import carry_out, measure
from tests.acquisition.benches import (
    ANALYSER,
    SMUS,
    SOURCES,
    changed_profile,
    finish,
    plan_for,
    replying,
    watched,
)

CLEAN = {"noise": 0, "noise_floor": 0}


@pytest.mark.parametrize("instrument", SOURCES)
def test_ohms_law_on_two_terminals_with_no_command_refused(instrument):
    terminals = {"side": {"step": [-0.5, 1.5]}, "top": {"sweep": [-1, 0.02, 2]}}
    run, witness = watched(plan_for(instrument, terminals=terminals, simulation=CLEAN))
    data = finish(run).data
    assert list(data.columns) == ["V_top", "I_top", "V_side", "I_side"]
    assert data.column("I_top") == pytest.approx([-1e-3, 2e-5, 2e-3] * 2, rel=1e-4, abs=0)
    assert data.column("I_side") == pytest.approx([-5e-4] * 3 + [1.5e-3] * 3, rel=1e-4, abs=0)
    assert [curve.swept for curve in data.curves] == ["V_top", "V_top"] and not data.flags.any()
    assert [port.instrument.refused for port in run.lab.ports.values()] == [[]] * len(run.lab.ports)
    assert data.metadata["simulated"] is True and data.metadata["plan"] == run.plan.toml
    assert all(each["identity"] for each in data.metadata["instruments"]) and witness.all_off


def test_the_exchange_with_a_2400():
    run, witness = watched(
        plan_for("keithley-2400", compliance="100 nA", terminals={"top": {"sweep": [5e-5]}})
    )
    finish(run)
    assert " | ".join(witness.sent("top")) == (
        "*IDN? | :OUTP? | *RST | *CLS | :SYST:ERR? | :SOUR:FUNC VOLT | :SOUR:VOLT:MODE FIX | "
        ':SOUR:VOLT:RANG 0.2 | :SENS:FUNC "CURR" | :SENS:CURR:RANG:AUTO ON | :SENS:CURR:NPLC 1 | '
        ":FORM:ELEM VOLT,CURR,STAT | :SENS:CURR:PROT 1.000000e-07 | :SOUR:VOLT:LEV 0.000000e+00 | "
        ":SYST:ERR? | :SENS:CURR:PROT? | :SOUR:VOLT:LEV? | :SYST:ERR? | :OUTP ON | :SYST:ERR? | :OUTP? | "
        ":SOUR:VOLT:LEV 5.000000e-05 | :SYST:ERR? | :SYST:ERR? | :OUTP? | :READ? | "
        ":SOUR:VOLT:LEV 0.000000e+00 | :OUTP OFF | :OUTP?"
    )


@pytest.mark.parametrize(
    ("instrument", "reply", "current", "flags"),
    [
        ("keithley-2400", "+1.000000E+00,+1.021450E-06,+2.150800E+04", 1.02145e-6, 0),
        ("keithley-2400", "+1.000000E+00,+1.021450E-06,+2.151600E+04", 1.02145e-6, Flag.COMPLIANCE),
        ("keithley-2400", "+1.000000E+00,+1.021450E-06,+8.704400E+04", 1.02145e-6, Flag.COMPLIANCE),
        ("keithley-2400", "+1.000000E+00,+9.910000E+37,+2.150800E+04", np.nan, Flag.OVERFLOW),
        ("keithley-2400", "+1.0E+00,+1.021450E-06,+9.910000E+37,+2.515590E+03,+2.150800E+04", 1.02145e-6, 0),
        ("keithley-2450", "1.000000E+00,9.900000E+37", np.nan, Flag.OVERFLOW),
        ("keithley-2450", "8.000000E-01,1.021450E-06", 1.02145e-6, Flag.SUSPECT),
        ("hp-4156", "128AI+1.234567E-06", 1.234567e-6, 0),
        ("hp-4156", "136AI+1.234567E-06", 1.234567e-6, Flag.COMPLIANCE),
        ("hp-4156", "002AI+1.234567E-06", 1.234567e-6, Flag.SUSPECT),
        ("keithley-4200a", "NAI-14.74702E-12", -14.74702e-12, 0),
        ("keithley-4200a", "VAI 1.000000E-03", np.nan, Flag.OVERFLOW),
        ("keithley-2600b", "1.02145e-06", 1.02145e-6, 0),
        ("keysight-b2900", "-9.900000E+37", np.nan, Flag.OVERFLOW),
        ("keysight-b1500", "NAI+000.005E-06", 5e-9, 0),
        ("keysight-b1500", "TAI+000.005E-06", 5e-9, Flag.COMPLIANCE),
        ("keysight-b1500", "XAI+000.005E-06", 5e-9, Flag.SUSPECT),
        ("keysight-b1500", "VAI+199.999E+99", np.nan, Flag.OVERFLOW),
    ],
)
def test_replies_from_the_manuals(instrument, reply, current, flags):
    run, _ = watched(plan_for(instrument, terminals={"top": {"sweep": [1]}}))
    replying(run, "top", run.lab.at["top"].instrument.reading, reply)
    data = finish(run).data
    assert data.column("I_top") == pytest.approx([current], abs=0, nan_ok=True) and data.flags[0] == flags


@pytest.mark.parametrize("instrument", SMUS)
def test_compliance_and_overflow_are_flagged_and_counted(instrument):
    simulation = {"faults": [{"kind": "overflow", "reading": 2}]}
    plan = plan_for(instrument, compliance=1e-3, terminals={"top": {"sweep": [0.2, 0.4, 0.6, 2, -3]}})
    measurement = measure(plan | {"simulation": simulation}, simulate=True)
    assert list(measurement.data.flags) == [0, Flag.OVERFLOW, 0, Flag.COMPLIANCE, Flag.COMPLIANCE]
    assert measurement.data.column("I_top")[3:] == pytest.approx([1e-3, -1e-3], rel=1e-4)
    assert (
        "3 of 5 points" in measurement.warnings[0]
        and "2 in compliance, 1 overflowed" in measurement.warnings[0]
    )


@pytest.mark.parametrize(
    ("instrument", "old", "new"),
    [
        ("keithley-2450", ":SOUR:VOLT:ILIM {", ":SENS:CURR:PROT {"),
        ("keithley-2400", ":SENS:CURR:NPLC", ":SENS:CURR:NPLX"),
        ("keithley-2600b", "measure.nplc", "measure.NPLC"),
        ("keysight-b2900", ":FUNC:MODE VOLT", ":FUNC:KIND VOLT"),
        ("keysight-b1500", "compliance_needs_output = true", ""),
    ],
)
def test_a_wrong_command_in_a_profile_is_caught_before_switching_on(tmp_path, instrument, old, new):
    plan = plan_for(instrument)
    plan["terminals"]["top"]["instrument"] = changed_profile(tmp_path, instrument, old, new)
    run, witness = watched(plan)
    with pytest.raises(StudioError, match="reports an error"):
        carry_out(run)
    assert witness.largest_step == 0


def test_a_similar_instrument_needs_only_a_profile(tmp_path):
    (tmp_path / "mine.toml").write_text(
        "like = 'keithley-2400'\nidentity = 'MODEL 2420'\nsimulator_identity = 'KEITHLEY,MODEL 2420,1,C30'",
        encoding="utf-8",
    )
    (tmp_path / "plan.toml").write_text(
        'device = "custom"\n[terminals.top]\ninstrument = "mine.toml"\nresource = "GPIB::1"\n'
        "sweep = [1]\ncompliance = 0.01\n",
        encoding="utf-8",
    )
    assert (
        "2420" in measure(tmp_path / "plan.toml", simulate=True).data.metadata["instruments"][0]["identity"]
    )


@pytest.mark.parametrize(
    ("instrument", "changes", "terminals", "said"),
    [
        ("keithley-2400", {"identity": "ACME,OVEN,1,1"}, None, "is another instrument"),
        ("keithley-2400", {"identity": "KEITHLEY,MODEL 2401,1,A"}, {"a": {"sweep": [22]}}, "±21 V"),
        ("keithley-2400", {"identity": "KEITHLEY,MODEL 2400-LV,1,A"}, {"a": {"sweep": [22]}}, "±21 V"),
        ("keithley-2450", {"language": "TSP"}, None, "LANG SCPI"),
        ("keithley-2600b", {"identity": "Keithley Inc., Model 2602B, 1, 3"}, {"a": {"sweep": [50]}}, "±40 V"),
        (
            "keithley-2600b",
            {"identity": "Keithley Inc., Model 2611B, 1, 3"},
            {"a": {"sweep": [1]}, "b": {"hold": 1}},
            "no channel smub",
        ),
    ],
)
def test_an_unsuitable_instrument_is_only_asked_questions(instrument, changes, terminals, said):
    run, witness = watched(plan_for(instrument, terminals=terminals))
    vars(next(iter(run.lab.ports.values())).instrument).update(changes)
    with pytest.raises(StudioError, match=said):
        carry_out(run)
    assert all(command.endswith("?") for _, command in witness.commands)


@pytest.mark.parametrize("instrument", SOURCES)
def test_what_an_earlier_program_left_unread_is_skipped(instrument):
    run, _ = watched(plan_for(instrument))
    for port in run.lab.ports.values():
        port.unread.extend(b"+1.000000E+00\r\n" + port.instrument.identity.encode() + b"\r\n")
        port.instrument.receive("NONSENSE")
    assert finish(run).data.column("I_top") == pytest.approx([1e-4, 2e-4, 3e-4], rel=0.01)


def test_users_text_reaches_no_instrument():
    run, witness = watched(
        plan_for("keithley-2600b", name="x;reset()", notes="\n*RST", terminals={"x": {"sweep": [1]}})
    )
    assert finish(run).complete
    plain, expected = watched(plan_for("keithley-2600b", terminals={"top": {"sweep": [1]}}))
    finish(plain)
    assert witness.sent("x") == expected.sent("top")


def test_amplifier_records_the_voltage_really_applied():
    asked = [-0.012, -0.007, -0.004, 0, 0.009, 0.0104, 0.1236]
    run, witness = watched(plan_for("sr570", terminals={"top": {"sweep": asked}}, simulation=CLEAN))
    data = finish(run).data
    assert list(data.column("V_top")) == [-0.012, -0.01, 0, 0, 0.01, 0.01, 0.124]
    assert data.column("I_top") == pytest.approx(data.column("V_top") / 1000, rel=1e-4, abs=1e-16)
    levels = [int(command.split()[1]) for command in witness.sent("top") if command.startswith("BSLV")]
    assert not [level for level in levels if 0 < abs(level) <= 9]


def test_amplifier_predicts_its_range_over_seven_decades():
    sweep = {"anode": {"sweep": {"start": 0.1, "stop": 0.6, "step": 0.02}}}
    device = CLEAN | {"parameters": {"Is": 1e-13, "n": 1.05, "Rs": 0}}
    run, witness = watched(plan_for("sr570", "diode", terminals=sweep, simulation=device))
    outputs = []
    amplifier = run.lab.at["anode"].instrument
    witness.then = lambda command: command == "T3" and outputs.append(abs(amplifier.volts_out(1)))
    data = finish(run).data
    expected = 1e-13 * np.expm1(data.column("V_anode") / (1.05 * 0.025851999786))
    assert data.column("I_anode") == pytest.approx(expected, rel=2e-4, abs=0)
    assert len(outputs) <= 26 + 5  # Only the first point hunts.
    assert min(outputs[-24:]) > 0.24 and max(outputs[-24:]) < 0.66


def test_amplifier_recovers_from_an_overload():
    data = measure(plan_for("sr570", terminals={"top": {"sweep": [0, 3, 0.01]}}), simulate=True).data
    assert data.column("I_top")[1:] == pytest.approx([3e-3, 1e-5], rel=0.01) and not data.flags.any()


def test_amplifier_gives_up_after_15_tries():
    run, witness = watched(plan_for("sr570", terminals={"top": {"sweep": [1]}}))
    amplifier = run.lab.at["top"].instrument
    amplifier.volts_out = lambda nplc: 0.05 if amplifier.state["SENS"] > 25 else 1.9
    assert list(finish(run).data.flags) == [Flag.SUSPECT]
    assert witness.sent("voltmeter").count("T3") == 15 + 1  # One more clears the voltmeter on connecting.


def test_the_software_limit_ends_the_sweep_and_the_next_step_follows():
    terminals = {"top": {"sweep": [0.5, 1, 1.5, 2, 2.5]}, "side": {"step": [0.1, 0.2]}}
    run, witness = watched(plan_for("sr570", compliance=1.2e-3, terminals=terminals))
    measurement = finish(run)
    data = measurement.data
    assert measurement.complete and data.metadata["complete"]
    assert list(data.column("V_top")) == [0.5, 1, 1.5] * 2 and list(data.column("curve")) == [0] * 3 + [1] * 3
    assert list(data.flags) == [0, 0, Flag.COMPLIANCE] * 2 and np.max(witness.felt) == 1.5
    assert sum("current limit of top" in warning for warning in measurement.warnings) == 2


@pytest.mark.parametrize(
    ("side", "forced", "unknown"),
    [
        ({"instrument": "keithley-2400", "force": "current", "compliance": 2}, "I_side", "V_side"),
        ({"instrument": "keysight-e4980a"}, "V_side", "C"),
    ],
)
def test_a_source_not_read_at_the_software_limit_gives_only_what_it_forces(side, forced, unknown):
    plan = plan_for("sr570", compliance=1e-3, terminals={"top": {"sweep": [0.5, 2]}})
    plan["terminals"]["side"] = side | {"resource": "GPIB0::5::INSTR", "hold": 1e-4}
    measurement = finish(watched(plan)[0])
    assert measurement.complete and list(measurement.data.column(forced)) == [1e-4, 1e-4]
    assert list(np.isnan(measurement.data.column(unknown))) == [False, True]


def test_a_relay_that_does_not_close_gives_no_reading():
    run, _ = watched(plan_for("sr570", terminals={"top": {"sweep": [1]}, "side": {"hold": 2}}))
    replying(run, "switch", r"ROUT:CLOS\? \(@102", "0")
    measurement = finish(run)
    assert "did not close channel 102" in measurement.reason and len(measurement.data) == 0


@pytest.mark.parametrize("in_bulk", [True, False])
def test_spectra_are_referred_to_the_input(tmp_path, in_bulk):
    analyser = dict(ANALYSER)
    if not in_bulk:
        analyser["instrument"] = changed_profile(tmp_path, "sr785", 'spectrum = { send = "DSPY? 0" }', "")
    noise = {"span": 1500, "lines": 400, "averages": 50}
    plan = plan_for("sr570", terminals={"top": {"sweep": [0.02, 2]}}, analyser=analyser, noise=noise)
    data = measure(plan, simulate=True).data
    assert data.device == "spectrum" and data.metadata["averages"] == 50 and not data.flags.any()
    assert list(data.columns) == ["f", "S_I", "V_top", "I_top"] and data.columns["S_I"].unit == "A^2/Hz"
    assert [(curve.swept, curve.biases["V_top"]) for curve in data.curves] == [("f", 0.02), ("f", 2)]
    f, current = data.column("f"), data.column("V_top") / 1000
    assert list(f[:399]) == list(range(8, 1601, 4))  # The span snaps to 1600 Hz.
    ratio = (data.column("S_I") / (2 * 1.602e-19 * current + 1e-10 * current**2 / f)).reshape(2, -1)
    assert ratio.mean(axis=1) == pytest.approx([1, 1], abs=0.025)
    assert ratio.std() == pytest.approx(50**-0.5, rel=0.1)


def test_lines_beyond_the_amplifiers_bandwidth_are_flagged():
    plan = plan_for("sr570", "diode", terminals={"anode": {"hold": 0.3}}, analyser=ANALYSER)
    measurement = measure(plan, simulate=True)
    data = measurement.data
    assert 3e-8 < data.column("I_anode")[0] < 1e-7  # 2 kHz of bandwidth
    assert np.array_equal(data.flags != 0, data.column("f") > 500)
    assert any("flat only to 500 Hz" in warning for warning in measurement.warnings)
