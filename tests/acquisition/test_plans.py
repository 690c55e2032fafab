import copy
import tomllib

import numpy as np
import pytest

from studio import StudioError
from studio.acquisition.plan import load_plan, plan_from_toml
from studio.acquisition.profiles.loading import load_profile, profile_names
from studio.acquisition.resources import canonical, instrument_key
from studio.acquisition.summary import summarize
from tests.acquisition.benches import ANALYSER, EXAMPLES, SWITCH, VOLTMETER, changed_profile, plan_for


@pytest.mark.parametrize(
    ("sweep", "levels"),
    [
        ({"start": 0, "stop": 0.3, "step": 0.1}, [0, 0.1, 0.2, 0.3]),
        ({"start": 0, "stop": 0.35, "step": "100 mV"}, [0, 0.1, 0.2, 0.3]),
        ({"start": 0.1, "stop": -0.1, "step": 0.1}, [0.1, 0, -0.1]),
        ({"start": 0.1, "stop": -0.1, "step": -0.1}, [0.1, 0, -0.1]),
        ({"start": 1, "stop": 1, "step": 0.1}, [1]),
        ({"start": 0, "stop": 1, "points": 3, "back": True}, [0, 0.5, 1, 0.5, 0]),
        ({"start": -0.01, "stop": -10, "points": 4, "scale": "log"}, [-0.01, -0.1, -1, -10]),
        ({"values": [1, "2 mV"], "back": True}, [1, 0.002, 1]),
        ({"values": [1], "back": True}, [1]),
        (np.array([3.0, 1.0]), [3, 1]),
    ],
)
def test_sweeps(sweep, levels):
    (points,) = load_plan(plan_for("keithley-2400", terminals={"top": {"sweep": sweep}})).sweeps()
    assert [point["top"] for point in points] == levels


def test_the_step_is_the_outer_loop():
    terminals = {"gate": {"step": [1, 2]}, "drain": {"sweep": [0, 3]}, "bulk": {"hold": -1}}
    sweeps = load_plan(plan_for("keysight-b1500", "mosfet", terminals=terminals)).sweeps()
    assert [[tuple(point.values()) for point in sweep] for sweep in sweeps] == [
        [(1, 0, -1), (1, 3, -1)],
        [(2, 0, -1), (2, 3, -1)],
    ]


def altered(plan, **changes):
    """Keys are paths such as terminals__top__hold; None removes one."""
    plan = copy.deepcopy(plan)
    for path, value in changes.items():
        *parents, key = (
            path.replace("top__", "terminals__top__").replace("side__", "terminals__side__").split("__")
        )
        table = plan
        for parent in parents:
            table = table[parent]
        table[key] = value
    return plan


SMU = plan_for("keithley-2400")
TWO = {"top": {"sweep": [0, 1]}, "side": {"hold": 1}}
PAIR, AMPLIFIERS = plan_for("keithley-2600b", terminals=TWO), plan_for("sr570", terminals=TWO)


@pytest.mark.parametrize(
    ("plan", "said"),
    [
        (altered(SMU, top__compliance=None), "terminals.top.compliance is required"),
        (altered(SMU, top__compliance=0), "compliance: must be greater than 0"),
        (altered(SMU, top__compliance=float("inf")), "finite"),
        (altered(SMU, top__compliance=True), "must be a number"),
        (altered(SMU, top__compliance="1 V"), "is in A"),
        (altered(SMU, top__compliance=2), "beyond its limit of 1.05 A"),
        (altered(SMU, top__compliance=1e-12), "below its least"),
        (altered(SMU, top__compliance=0.5, top__sweep=[0, -50]), "105 mA at 50 V"),
        (altered(SMU, top__sweep=[0, 300]), "300 V is beyond its limit of ±210 V"),
        (altered(SMU, stress={"voltages": {"top": 300}, "times": [1]}), "300 V is beyond"),
        (altered(SMU, stress={"voltages": {"tpo": 3}, "times": [1]}), "Did you mean 'top'"),
        (altered(SMU, stress={"voltages": {"top": 3}, "times": [2, 2]}), "and rise"),
        (altered(SMU, stress={"voltages": {"top": 3}, "duration": 2}), "duration and cycles"),
        (altered(SMU, top__complience=1), "Did you mean 'compliance'"),
        (altered(SMU, top__sweep=[float("nan")]), "must be a number"),
        (altered(SMU, top__sweep=[]), "at least 1"),
        (altered(SMU, top__sweep=3), "must be a table"),
        (altered(SMU, top__sweep={"start": 0, "stop": 1, "step": 0}), "never gets"),
        (altered(SMU, top__sweep={"start": 0, "stop": 1, "step": -1}), "never gets"),
        (altered(SMU, top__sweep={"start": 0, "stop": 1, "step": 1e-300}), "more than 1000000 points"),
        (altered(SMU, top__sweep={"start": -1e308, "stop": 1e308, "points": 3}), "must be"),
        (altered(SMU, top__sweep={"start": 0, "stop": 1, "points": 5, "scale": "log"}), "one sign"),
        (altered(SMU, top__hold=1), "exactly one of sweep, step and hold"),
        (altered(SMU, top__sweep=None, top__hold=1), "needs a sweep"),
        (altered(SMU, top__instrument="keithly-2400"), "Did you mean 'keithley-2400'"),
        (altered(SMU, top__instrument="hp-3456a"), "of kind voltmeter"),
        (altered(SMU, top__resource="my smu"), "not a VISA resource"),
        (altered(SMU, top__resource="GPIB0::24::INSTR\n*RST"), "not a VISA resource"),
        (altered(SMU, top__resource="GPIB0::?*::INSTR"), "not a VISA resource"),
        (altered(SMU, top__resource="ASRLhwgrep://.*::INSTR"), "not a VISA resource"),
        (altered(SMU, nplc=20), "from 0.01 to 10"),
        (altered(SMU, nplc="20 ms"), "nplc: must be a valid number"),
        (altered(SMU, temperature="-300 degC"), "greater than 0"),
        (altered(SMU, device="diode"), "A diode has no terminal 'top'"),
        (altered(SMU, version=2), "newer than this release"),
        (altered(SMU, voltmeter=VOLTMETER), "this plan has none"),
        (altered(SMU, analyser=ANALYSER), "behind an amplifier"),
        (altered(SMU, noise={}), "needs an [analyser]"),
        (altered(SMU, notes=object()), "only numbers, text"),
        (plan_for("keithley-2400", terminals={"a;:OUTP ON": {"sweep": [1]}}), "a terminal's name"),
        (plan_for("keithley-2400", "mosfet", terminals={"gate": {"sweep": [1]}}), "needs [terminals.drain]"),
        (plan_for("keysight-b1500", nplc=1.5), "whole number"),
        (altered(PAIR, side__channel="a"), "its own channel"),
        (altered(PAIR, side__channel="b.source.output=1"), "no channel"),
        (altered(PAIR, side__hold=None, side__sweep=[1]), "Only one terminal can have a sweep"),
        (altered(PAIR, side__instrument="keysight-b2900"), "different instruments"),
        (altered(AMPLIFIERS, side__resource="COM1"), "only one output"),
        (altered(AMPLIFIERS, side__hold=5.1), "±5 V"),
        (altered(AMPLIFIERS, side__compliance=6e-3), "5 mA"),
        (altered(AMPLIFIERS, side__channel=101), "to itself"),
        (altered(AMPLIFIERS, side__channel=None), "needs channel"),
        (altered(AMPLIFIERS, switch=None), "need a [switch]"),
        (altered(AMPLIFIERS, voltmeter=None), "needs a [voltmeter]"),
        (altered(AMPLIFIERS, voltmeter=SWITCH), "of kind switch"),
        (altered(AMPLIFIERS, nplc=2), "one of 0.01, 0.1, 1, 10, 100"),
        (altered(AMPLIFIERS, analyser=ANALYSER, noise={"lines": 300}), "100, 200, 400, 800"),
        (altered(AMPLIFIERS, analyser=ANALYSER, noise={"span": "1 MHz"}), "beyond its 102400 Hz"),
    ],
)
def test_a_wrong_plan_is_refused_with_its_cause(plan, said):
    with pytest.raises(StudioError) as refusal:
        load_plan(plan)
    assert said in str(refusal.value)


def test_a_dict_is_written_as_toml_that_gives_the_same_plan():
    given = altered(AMPLIFIERS, notes='a "quote"\n[stress] µ', temperature="27 degC")
    plan = load_plan(given)
    assert tomllib.loads(plan.toml) == given
    assert plan_from_toml(plan.toml).declared == plan.declared
    assert plan.declared.temperature == 300.15


def test_the_summary_counts_points_and_time():
    summary = summarize(load_plan(EXAMPLES / "mosfet_stress.toml"))
    assert (summary.points, summary.curves, summary.stress_cycles) == (51 * 6, 6, 5)
    assert 10_000 + 306 * 2 * 0.02 < summary.duration < 10_100
    assert [terminal.stress for terminal in summary.terminals] == [3.5, 0]


def test_the_summary_warns_of_what_may_not_be_meant():
    summary = summarize(
        load_plan(plan_for("sr570", terminals={"top": {"sweep": [0.006, 0.1]}}, temperature=25))
    )
    assert summary.terminals[0].voltages == [0.01, 0.1]
    assert "cannot apply 1 of its voltages" in summary.warnings[0] and '"25 degC"' in summary.warnings[1]


@pytest.mark.parametrize(
    "names",
    [
        ("GPIB0::24::INSTR", "GPIB::24", "gpib0::24::instr", "GPIB0::024::INSTR"),
        ("ASRL3::INSTR", "COM3", "ASRL3"),
        ("TCPIP0::localhost::5025::SOCKET", "TCPIP::127.0.0.1::5025::SOCKET"),
    ],
)
def test_spellings_of_one_instrument_share_a_lock(names):
    assert len({instrument_key(canonical(name)) for name in names}) == 1


def test_shipped_profiles_load():
    assert {load_profile(name).kind for name in profile_names()} == {
        *("smu", "amplifier", "voltmeter", "switch", "analyser", "lcr", "thermostat")
    }


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("keithley-2400", "PROT {compliance}", "PROT 1", "must use {compliance}"),
        ("keithley-2400", "LEV {level}", "LEV {level.__class__}", "is not filled in"),
        ("keithley-2400", '":OUTP ON"', '":OUTP ON\\n*RST"', "one line"),
        ("keithley-2400", 'off = [":OUTP OFF"]', "off = []", "at least 1"),
        ("keithley-2400", "MODEL 24(00|01|10)'", "('", "not a regular expression"),
        ("keithley-2400", "?P<value>", "", "needs a group"),
        ("keithley-2400", 'kind = "smu"', 'kind = "oven"', "kind must be"),
        ("keysight-b2900", ":OUTP{channel} OFF", ":OUTP OFF", "must use {channel}"),
        ("sr570", "1e-12, 2e-12", "2e-12, 1e-12", "must rise"),
    ],
)
def test_a_wrong_profile_is_refused_with_its_cause(tmp_path, name, old, new, said):
    with pytest.raises(StudioError) as refusal:
        load_profile(changed_profile(tmp_path, name, old, new))
    assert said in str(refusal.value)
