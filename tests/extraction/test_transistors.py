import numpy as np
import pytest
from pytest import approx

from benchmarks.derivative import outcomes
from studio import StudioError, extract, run_recipe
from studio.extraction.worksheet import AssumptionError
from tests.extraction.devices import VT, joined, mirrored, mosfet, square_law

GATE = np.linspace(-0.2, 1.6, 91)
ROOM = {"T": 300}
THRESHOLDS = ("y-function", "peak-gm", "second-derivative", "constant-current")


@pytest.mark.parametrize("theta1", [0.0, 0.5, 5.0])
@pytest.mark.parametrize("theta2", [0.0, 0.3])
def test_y_function_recovers_its_own_model_whatever_the_series_resistance(theta1, theta2):
    values = extract("y-function", mosfet(theta1=theta1, theta2=theta2)).values
    assert values["Vt"] == approx(0.4, abs=5e-4)
    assert values["Vt_corrected"] == approx(0.375, abs=5e-4)
    assert values["beta"] == approx(2e-3, rel=0.01)
    assert values["theta1"] == approx(theta1, rel=0.01, abs=0.01)
    assert values["theta2"] == approx(theta2, abs=0.01)
    assert "SS" not in values


def test_y_function_gives_the_swing_and_the_mobility():
    sizes = {"W": "10 um", "L": 1e-6, "Cox": "10 fF/um^2", **ROOM}
    values = extract("y-function", mosfet(eta=1.3, noise=1e-3, floor=1e-13), fixed=sizes).values
    assert values["eta"] == approx(1.3, rel=0.01)
    assert values["SS"] == approx(1.3 * VT * np.log(10), rel=0.01)
    assert values["mu0"] == approx(values["beta"] / 10 / 1e-6)
    assert values["mu0"] == approx(200, rel=0.06)


@pytest.mark.slow
def test_y_function_errors_cover_the_truth():
    misses = np.concatenate([miss / error for miss, _, error in outcomes("y-function", 0.01, 30).values()])
    assert len(misses) == 120
    assert np.mean(np.abs(misses) < 2) > 0.9
    assert 0.5 < misses.std() < 1.3
    assert np.abs(misses).max() < 4


@pytest.mark.parametrize("method", THRESHOLDS)
def test_a_p_type_curve_in_reverse_order_changes_only_the_sign_of_vt(method):
    data = mosfet(eta=1.3, noise=1e-3, floor=1e-12)
    usual = extract(method, data).values
    turned = extract(method, {name: values[::-1] for name, values in mirrored(data).items()}).values
    assert turned == approx({name: -value if "Vt" in name else value for name, value in usual.items()}, abs=0)


def test_thresholds_of_a_softplus_channel():
    data = mosfet(theta1=0, theta2=0, eta=1.3)
    assert extract("peak-gm", data).values["Vt"] == approx(0.4, abs=1e-4)
    assert extract("gm", data).values["gm_max"] == approx(1e-4, rel=1e-3)
    assert extract("second-derivative", data).values["Vt"] == approx(0.4, abs=1e-3)
    at_one_microampere = 0.4 + 1.3 * VT * np.log(np.expm1(1e-6 / (1e-4 * 1.3 * VT)))
    result = extract("constant-current", data, fixed={"W": "10um", "L": "1um"})
    assert result.values["Vt"] == approx(at_one_microampere, abs=2e-5)
    assert not result.warnings
    assert "100 nA" in extract("constant-current", data).warnings[0]
    with pytest.raises(AssumptionError, match="does not pass 1 A"):
        extract("constant-current", data, fixed={"I_crit": 1})


def test_each_method_picks_and_names_its_curve():
    curves = [
        square_law(GATE, drain, Vt=0.5 - 0.2 * body, dibl=0.03) | {"Vbs": np.full(91, body)}
        for body in (-1.0, 0.0)
        for drain in (1.5, 0.1, 0.0)
    ]
    data = joined(*curves)
    linear = extract("peak-gm", data)
    assert "Vds = 100 mV, Vbs = 0 V" in linear.notes[0]
    fine = square_law(np.linspace(0, 1.6, 20_001), 0.1, dibl=0.03)
    gm = np.gradient(fine["Ids"], fine["Vgs"])
    tangent = (fine["Vgs"] - fine["Ids"] / gm)[gm.argmax()]
    assert linear.values["Vt"] == approx(tangent, abs=2e-4)
    assert extract("peak-gm", data, where="Vbs == -1").values["Vt"] == approx(tangent + 0.2, abs=2e-4)
    saturated = extract("sqrt-current", data).values
    assert (saturated["Vt"], saturated["beta_sat"]) == approx((0.455, 1e-3), rel=2e-3)
    lowering = extract("dibl", data, fixed={"I_crit": "1 nA"})
    assert lowering.values["DIBL"] == approx(0.03, abs=0.001)
    assert extract("dibl", mirrored(data), fixed={"I_crit": "1 nA"}).values["DIBL"] == approx(
        lowering.values["DIBL"]
    )


@pytest.mark.parametrize("method", ["y-function", "peak-gm", "second-derivative"])
def test_linear_methods_refuse_saturation(method):
    with pytest.raises(AssumptionError, match="linear region"):
        extract(method, square_law(GATE, 1.5))


def test_other_refusals():
    with pytest.raises(AssumptionError, match="needs saturation"):
        extract("sqrt-current", mosfet(eta=1.3))
    with pytest.raises(AssumptionError, match=r"0\.2 V or more"):
        extract("dibl", joined(square_law(GATE, 0.05), square_law(GATE, 0.1)))
    with pytest.raises(AssumptionError, match="floor"):
        extract("swing", mosfet(eta=1.3, floor=3e-7))
    with pytest.raises(AssumptionError, match="no sweep of Vgs"):
        extract("y-function", square_law(1.0, GATE + 0.2))
    with pytest.raises(StudioError, match=r'fixed={"Vds"'):
        extract("y-function", {"Vgs": GATE, "Ids": mosfet()["Ids"]})


@pytest.mark.parametrize("method", [*THRESHOLDS, "swing", "sqrt-current", "gm", "on-off"])
@pytest.mark.parametrize("level", [0, 1e-3])
def test_an_open_or_shorted_channel_gives_no_number(method, level):
    with pytest.raises(AssumptionError):
        extract(
            method,
            mosfet(beta=0, floor=1e-12)
            | ({"Ids": mosfet(beta=0, floor=1e-7)["Ids"] + level} if level else {}),
        )


@pytest.mark.parametrize("method", ["peak-gm", "gm", "on-off"])
def test_an_erratic_current_gives_no_number(method):
    data = mosfet(eta=1.3)
    with pytest.raises(AssumptionError, match="erratic"):
        extract(method, data | {"Ids": np.random.default_rng(0).permutation(data["Ids"])})


def test_on_off_ratio_is_a_bound_when_the_floor_hides_the_off_current():
    data = mosfet(eta=1.3)
    leaky = extract("on-off", data | {"Ids": data["Ids"] + 1e-9})
    assert leaky.values["on_off"] == approx(data["Ids"][-1] / 1e-9, rel=1e-3)
    assert leaky.values["I_0V"] == approx(data["Ids"][10] + 1e-9, rel=1e-6, abs=0)
    assert not leaky.warnings
    buried = extract("on-off", mosfet(eta=1.3, floor=1e-9))
    assert buried.values["Ioff"] == approx(1e-9, rel=0.6, abs=0)
    assert "bound" in buried.warnings[0]


def test_hysteresis_uses_one_branch_and_the_other_can_be_chosen():
    back = {name: values[::-1] for name, values in mosfet(Vt=0.55).items()}
    data = joined(mosfet(), back)
    first = extract("y-function", data)
    assert first.values["Vt"] == approx(0.4, abs=1e-3)
    assert "branch" in first.notes[0]
    assert extract("y-function", data, where="branch == 1").values["Vt"] == approx(0.55, abs=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_series_resistance(sign):
    devices = [
        mosfet(beta=beta, theta1=0.2 + 150 * beta, noise=2e-4, seed=1) for beta in (5e-4, 2e-3, 5e-3, 1e-2)
    ]
    result = extract(
        "series-resistance", [data if sign > 0 else mirrored(data) for data in devices], fixed={"W": "2um"}
    )
    assert result.values["Rsd"] == approx(150, rel=0.01)
    assert result.values["Rsd_W"] == approx(300, rel=0.01)
    assert result.values["theta1_0"] == approx(0.2, abs=0.005)
    assert not result.warnings
    with pytest.raises(AssumptionError, match="nearly equal beta"):
        extract("series-resistance", [mosfet(), mosfet(Vt=0.45)])


def test_mobility_and_length_offset_of_a_length_series():
    mobility, capacitance, width, offset = 300.0, 1e-6, 2e-6, 40e-9
    devices = []
    for length in (0.2e-6, 0.5e-6, 1e-6, 3e-6):
        beta = mobility * capacitance * width / (length - offset)
        devices.append(mosfet(beta=beta, theta1=0.2 + 150 * beta, noise=1e-4) | {"L": length})
    result = extract("series-resistance", devices, fixed={"W": width, "Cox": capacitance})
    assert result.values["mu0"] == approx(mobility, rel=2e-3)
    assert result.values["delta_L"] == approx(offset, rel=0.03)
    assert result.table[0]["mu0"] == approx(mobility * 200 / 160, rel=2e-3)
    assert any("mu0 needs W, Cox" in note for note in extract("series-resistance", devices).notes)


def test_output_conductance():
    drain = np.linspace(0, 3, 61)
    result = extract("gds", joined(*(square_law(gate, drain, lambda_=0.05) for gate in (1.0, 1.5))))
    assert result.values["gds"] == approx(5e-4 * 0.05, rel=1e-3)
    assert result.values["lambda"] == approx(0.05, rel=1e-3)
    assert result.values["Ron"] == approx(1 / 1.3e-3, rel=1e-3)
    assert [row["Vgs"] for row in result.table] == [1.0, 1.5]


@pytest.mark.parametrize("sign", [1, -1])
def test_gummel(sign):
    v = np.linspace(0.2, 0.9, 71)
    ideal = 1e-16 * np.exp(v / VT)
    collector, base = ideal / np.sqrt(1 + ideal / 0.01), 2e-18 * np.exp(v / (1.05 * VT))
    floor = 1e-12 * np.random.default_rng(0).standard_normal((2, 71))
    data = {"Vbe": v, "Vce": v, "Ic": collector + floor[0], "Ib": base + floor[1]}
    values = extract("gummel", data if sign > 0 else mirrored(data), fixed=ROOM).values
    assert (values["n_c"], values["n_b"]) == approx((1, 1.05), rel=2e-3)
    assert values["beta"] == approx((collector / base).max(), rel=2e-3)
    assert values["Vbe_peak"] == approx(sign * v[(collector / base).argmax()], abs=0.011)


@pytest.mark.slow
def test_a_recipe_holds_a_declared_threshold_with_a_p_type_devices_sign(tmp_path):
    (tmp_path / "recipe.toml").write_text(
        """
        [model]
        name = "linear"
        device = "mosfet"
        equations = ["Ids = beta*Vds*(Vgs - Vt)"]
        inputs = { Vgs = { unit = "V" }, Vds = { unit = "V" } }
        outputs = { Ids = { unit = "A" } }
        parameters = { Vt = { unit = "V", value = 0.4, mirror = true }, beta = { unit = "A/V^2", value = 1 } }
        [[stages]]
        free = ["beta"]
        where = "Vgs < -0.5"
        """,
        encoding="utf-8",
    )
    run = run_recipe(tmp_path / "recipe.toml", mirrored(mosfet(theta1=0, theta2=0)))
    assert run.values == approx({"Vt": -0.4, "beta": 2e-3})


def abrupt_transistor(length, random):
    """With Rsd = 40 ohm, and no current at all below its threshold."""
    gate, beta = np.linspace(0, 1.6, 81), 3e-9 / length
    over = np.maximum(gate - 0.4, 0)
    current = beta * 0.05 * over / (1 + (0.3 + 40 * beta) * over + 0.1 * over**2)
    current = current * random.normal(1, 5e-4, 81) + random.normal(0, 1e-9, 81)
    return {"Vgs": gate, "Ids": current, "Vds": 0.05, "L": length, "T": 300}


@pytest.mark.parametrize("seed", range(4))
def test_the_noise_of_a_shorter_window_is_no_doubt_of_the_series_resistance(seed):
    random = np.random.default_rng(seed)
    found = extract("series-resistance", [abrupt_transistor(size, random) for size in (2e-7, 5e-7, 2e-6)])
    assert found.verdict == "good"
    assert abs(found.values["Rsd"] - 40) < 3 * found.stderr["Rsd"] < 8


def test_a_jump_out_of_the_floor_is_no_swing():
    device = abrupt_transistor(2e-7, np.random.default_rng(0))
    device["Ids"][:20], device["Ids"][20] = np.resize([1e-9, -1e-9], 20), 2e-9
    with pytest.raises(StudioError, match="one jump"):
        extract("swing", device)
