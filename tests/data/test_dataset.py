import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from studio import StudioError
from studio.data.dataset import Dataset, Flag
from studio.data.names import meaning
from studio.data.reading.api import as_dataset, from_table
from tests.data.samples import DIODES, TRANSISTORS, VG, I, V, drain, load


def diode(v, saturation=1e-12, slope=0.04):
    return saturation * np.expm1(v / slope)


@pytest.mark.parametrize(
    ("name", "quantity", "role", "unit"),
    [
        ("Id (mA)", "current", "drain", "mA"),
        ("V_gate", "voltage", "gate", ""),
        ("DrainI", "current", "drain", ""),
        ("VGS[V]", "voltage", "gate", "V"),
        ("current_uA", "current", None, "uA"),
        ("I/nA", "current", None, "nA"),
        ("V_S", "voltage", "source", ""),
        ("V(gate)", "voltage", "gate", ""),
        ("Gate (mV)", "voltage", "gate", "mV"),
        ("J_mA_cm2", "current density", None, "mA/cm2"),
        ("T (C)", "temperature", None, "C"),
        ("t", "time", None, ""),
        ("IdrainPerWg", "other", None, ""),
        ("VT", "other", None, ""),
        ("Index", "other", None, ""),
        ("Id/Ig", "other", None, ""),
    ],
)
def test_names(name, quantity, role, unit):
    named = meaning(name)
    assert (named.quantity, named.role, named.unit) == (quantity, role, unit)


def test_generic_data_pass_untouched():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 8, 60).astype(float)
    data = as_dataset({"x": x, "y": np.minimum(x, 5) * 1e25})
    assert_array_equal(data.frame, np.column_stack([x, np.minimum(x, 5) * 1e25, 0 * x]))
    assert (data.flags.any(), data.device, data.polarity, data.notes) == (False, "unknown", 1, [])
    shuffled = rng.permutation(np.linspace(0, 0.7, 60))
    assert len(as_dataset({"V": shuffled, "I": diode(shuffled)}).curves) == 1


@pytest.mark.parametrize("points", [12, 41, 101, 2001])
def test_saturation_is_not_compliance(points):
    v = np.linspace(0, 1, points)
    overdrive = np.minimum(2 * v, 1)
    for columns in (
        {"V": 0.7 * v, "I": 1.0 - diode(0.7 * v, 1e-9, 0.035)},
        {"V": 0.7 * v, "I": np.round(0.035 - diode(0.7 * v, 1e-10, 0.035), 4)},
        {"Vd": 2 * v, "Vg": 2, "Id": 2e-3 * (overdrive - overdrive**2 / 2)},
        {"Vd": 5 * v, "Vg": 2, "Id": 1e-3 * np.tanh(10 * v)},
        {"V": -2 * v, "I": diode(-2 * v, 1e-9)},
        {"V": 2 * v - 1.5, "I": diode(2 * v - 1.5, 1e-9)},
        {"Vg": 2 - 2 * v, "Id": np.maximum(1 - 2 * v, 0) ** 2},
        {"Vg": 2 - 2 * v, "Id": np.maximum(1 - 2 * v, 0)},
    ):
        data = as_dataset(columns)
        assert not data.flags.any(), data.notes
        assert data.polarity == 1


@pytest.mark.parametrize("points", [21, 101, 5001])
@pytest.mark.parametrize("limit", [1e-3, 1.05e-4, 3.37e-3])
@pytest.mark.parametrize("order", [1, -1])
def test_a_flat_top_is_compliance(points, limit, order):
    v = np.linspace(0, 1.2, points)[::order]
    noise = 1 + 2e-5 * np.random.default_rng(0).normal(size=points)
    for current in (diode(v), np.maximum(v - 0.5, 0) * 0.01):
        data = as_dataset({"V": v * order, "I": order * np.minimum(current, limit) * noise})
        assert_array_equal(data.flags[current >= limit], Flag.COMPLIANCE)
        assert not data.flags[current < 0.99 * limit].any()


def test_noise_is_not_compliance():
    rng, v = np.random.default_rng(0), np.linspace(0.01, 1, 101)
    for resistance in rng.uniform(1, 1000, 500):
        current = np.logaddexp(0, (v - 0.3) / 0.03) * 0.03 / resistance * rng.normal(1, 0.01, len(v))
        assert not as_dataset({"V": v, "I": current}).flags.any()


def test_compliance_option():
    text = "V,I\n0,0\n1,1e-4\n2,2e-4\n3,3e-4\n4,4e-4\n5,4e-4\n6,4e-4\n"
    assert np.count_nonzero(load(text).flags) == 3
    assert not load(text, compliance="none").flags.any()
    assert np.count_nonzero(load(DIODES["table"], compliance=I[-1]).flags) == 1


def test_polarity_of_diodes():
    both, reverse = np.linspace(-6, 0.7, 135), np.linspace(-5, 0, 51)
    zener = diode(both) - 1e-3 * np.exp((-both - 5.6) / 0.1)
    cases = [
        (V, I, 1),
        (-V, -I, -1),
        (both, zener, 1),
        (-both, -zener, -1),
        (reverse, diode(reverse) * (1 - reverse) ** 2, 1),
        (reverse, diode(reverse) + 1e-9 * reverse, 1),
        (both[:100], zener[:100], 1),
        (V - 0.2, 0.03 - diode(V - 0.2, 1e-8), 1),
        (0.2 - V, 0.03 - diode(V - 0.2, 1e-8), -1),
        (-V[5:], -I[5:], -1),
        (reverse, -np.logaddexp(0, (-reverse - 0.4) / 0.03) * 3e-6, -1),
    ]
    assert [as_dataset({"V": v, "I": i}).polarity for v, i, _ in cases] == [case[2] for case in cases]
    assert load(DIODES["table"], polarity="p").polarity == -1


def test_signals_are_differences_and_currents_flow_inward():
    current = drain(VG, 0.1)
    raised = as_dataset({"Vg": 3 - VG, "Vs": 3, "Vd": 2.9, "Is": current})
    sizes = as_dataset({"Vsg": VG, "Vsd": 0.1, "Id": current})
    for data in (raised, sizes):
        assert data.polarity == -1
        assert_allclose(data.signal("Vgs"), -VG)
        assert_allclose(data.signal("Vds"), -0.1)
        assert_allclose(data.signal("Ids"), -current)
    assert_allclose(as_dataset({"V": V, "I": -I}).signal("I"), I)
    assert as_dataset({"Vtg": VG, "Vbg": 2 * VG, "Id": current}).signal("Vgs") is None
    assert as_dataset({"Vd": V, "Id": I}).device == "diode"


def test_roles_and_units_from_the_user():
    data = load(
        "a,b,c\n0,50,1\n1,50,2\n",
        roles={"a": "Vg", "b": "drain", "c": "drain current"},
        units={"b": "mV", "c": "uA"},
    )
    assert [data.signal(name).tolist() for name in ("Vgs", "Vds", "Ids")] == [
        [0, 1],
        [0.05, 0.05],
        [1e-6, 2e-6],
    ]


def test_curves():
    loop = np.r_[VG, VG[::-1]]
    data = as_dataset(
        {"Vg": np.tile(loop, 2), "Vd": np.repeat([0.1, 1], 14) + 1e-6 * np.sin(np.arange(28)), "Id": 1}
    )
    assert [(c.direction, round(c.biases["Vd"], 4)) for c in data.curves] == [
        ("out-and-back", 0.1),
        ("out-and-back", 1),
    ]
    assert len(as_dataset({"V": np.tile(V, 3), "I": np.tile(I, 3)}).curves) == 3
    assert len(as_dataset({"V": np.tile(np.r_[V, V[::-1]], 3), "I": 1}).curves) == 3
    interleaved = as_dataset({"V": np.repeat(V, 2), "I": np.repeat(I, 2), "device": ["a", "b"] * 9})
    assert interleaved.column("curve").tolist() == [0, 1] * 9
    heated = as_dataset({"V": np.tile(V, 2), "I": np.tile(I, 2), "T": np.repeat([300, 350], 9)})
    assert [c.metadata["T"] for c in heated.curves] == [300, 350]
    ranged = as_dataset({"V": V, "I": I, "mode": ["low"] * 5 + ["high"] * 4})
    assert len(ranged.curves) == 1
    assert [c.index for c in as_dataset({"V": V, "I": I, "curve": [7] * 4 + [3] * 5}).curves] == [3, 7]


def test_joined_files_may_name_columns_differently():
    data = as_dataset(
        [load(DIODES["table"], metadata={"T": "27 degC"}), {"Spannung": V, "Strom": I, "T": 350}]
    )
    assert_allclose(data.signal("I"), np.tile(I, 2))
    assert_allclose(data.signal("T"), np.repeat([300.15, 350], 9))
    assert [curve.index for curve in data.curves] == [0, 1]
    assert_allclose(as_dataset(data.frame).signal("I"), np.tile(I, 2))


def test_a_frame_that_comes_back_is_not_rescaled_and_keeps_its_flags():
    data = from_table({"V": V, "I (mA)": I * 1e3}, name="d", metadata={"T": 250}, flags=[0] * 8 + [1])
    frame = data.frame
    back = as_dataset(frame[frame["V"] > 0.45].iloc[::-1].reset_index(drop=True))
    assert_allclose(back.signal("I"), I[:4:-1])
    assert (back.flags.tolist(), back.metadata) == ([1, 0, 0, 0], {"T": 250})
    assert_allclose(as_dataset(dict(frame)).signal("I"), I)
    assert_allclose(as_dataset(pd.concat([frame, load(DIODES["table"]).frame])).signal("I"), np.tile(I, 2))
    assert_allclose(as_dataset(pd.DataFrame({"V": V, "I (mA)": I * 1e3})).signal("I"), I)


def test_edits_to_the_frame_are_followed():
    data = from_table({"V": V, "I (mA)": I * 1e3}, name="d", flags=[0] * 8 + [1])
    data.frame["V"] *= -1
    data.frame["I (mA)"] *= -2
    data.frame["T"] = 77.0
    data.frame = data.frame.drop(index=[0, 1])
    assert_allclose(data.signal("I"), -2 * I[2:])
    assert (data.polarity, data.flags.tolist(), data.signal("T")[0]) == (-1, [0] * 6 + [1], 77)


def test_dict_round_trip_and_selection():
    data = load(TRANSISTORS["mdm"])
    back = Dataset.from_dict(json.loads(json.dumps(data.to_dict(), sort_keys=True, allow_nan=False)))
    assert back.frame.equals(data.frame)
    assert (back.curves, back.columns, back.sources) == (data.curves, data.columns, data.sources)
    assert [curve.index for curve in data.select(data.column("vd") > 0.15).curves] == [1]
    with pytest.raises(StudioError, match="damaged"):
        Dataset.from_dict(data.to_dict() | {"curve": [0]})


@pytest.mark.parametrize(
    ("name", "pattern", "expected"),
    [
        ("nfet_w1u_l0p35u_m1(8063).mdm", "w{W}_l{L}_", {"W": 1e-6, "L": 0.35e-6}),
        ("nfet_w1u_l0p35u_m1.mdm", "_w{W}u_l{L}", {"W": 1e-6, "L": 0.35e-6}),
        ("SG13~W10u0_L0u13_S540~dc~300K.mdm", "W{W}_L{L}_*~{T}K", {"W": 1e-5, "L": 0.13e-6, "T": 300}),
        (
            "Die1_W1000_L500_T300K.csv",
            "Die{die}_W{W:nm}_L{L:nm}_T{T}K",
            {"die": "1", "W": 1e-6, "L": 5e-7, "T": 300},
        ),
        ("x-3_y12_m40C.csv", "x{die_x}_y{die_y}_{T}C", {"die_x": -3, "die_y": 12, "T": 233.15}),
        ("d_77.5K.csv", "_{T}.csv", {"T": 77.5}),
    ],
)
def test_values_from_names(name, pattern, expected):
    assert load(DIODES["table"], name, pattern=pattern).metadata == expected


def test_a_bias_from_the_name_and_patterns_that_fail():
    data = load("VG,ID\n0,0\n-1,-1e-6\n", "idvg_Vd-0V05Vb0V0_T300K.csv", pattern="Vd{Vd}Vb{Vb}_")
    assert (data.signal("Vds").tolist(), data.signal("Vbs").tolist()) == ([-0.05] * 2, [0] * 2)
    for pattern, message in (("W{W}_", "no unit"), ("L{L}", "does not match"), ("W{W", "brace")):
        with pytest.raises(StudioError, match=message):
            load(DIODES["table"], "W1000_a.csv", pattern=pattern)


def test_a_temperature_with_no_unit_is_not_guessed():
    data = load("Temperature: 25\nV,I\n0,0\n1,1\n")
    assert data.signal("T") is None
    assert "no unit" in data.notes[0]
    assert load("V,I,Temp\n0,0,25\n1,1,25\n").signal("T") is None


@pytest.mark.parametrize("bad", [[], 3, {}, {"V": [1, 2], "I": [1]}, {"V": np.ones((2, 2))}])
def test_bad_data(bad):
    with pytest.raises(StudioError):
        as_dataset(bad)
