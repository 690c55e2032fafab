"""The industry's models, beside an independent simulator. benchmarks/compact.py has the rest of them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import studio
from studio.export.api import export_text
from tests.compact import ihp, survey
from tests.compact.conftest import EXAMPLE
from tests.compact.vacask import IHP, PSP, Vacask

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("downloads")]


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "ihp_dc"


@pytest.fixture(scope="module")
def psp(folder, downloads):
    return studio.load_model(PSP, card=folder / "card/sg13g2_lv_nmos_tt_flat.lib")


@pytest.fixture(scope="module")
def reference(folder):
    table = pd.read_csv(folder / "reference_currents.csv")
    names = {"W": "w_m", "L": "l_m", "AD": "ad_m2", "AS": "as_m2", "PD": "pd_m", "PS": "ps_m"}
    names |= {"Vgs": "vgs_v", "Vds": "vds_v", "Vbs": "vbs_v"}
    return {name: table[column] for name, column in names.items()} | {"T": table["temp_c"] + 273.15}, table[
        "id_a"
    ]


def test_the_reference_currents(psp, reference):
    biases, expected = reference
    assert_allclose(psp.evaluate(biases | {"ngcon": 2}, "Ids")["Ids"], expected, rtol=1e-6, atol=1e-18)


def test_the_foundrys_library_as_it_is_shipped(reference, tmp_path):
    """The flat card differs from it only in the gate leakage of small devices."""
    biases, expected = reference
    library = {"card": IHP / "models/cornerMOSlv.lib", "section": "mos_tt"}
    nmos, pmos = (studio.load_model(PSP, entry=f"sg13_lv_{kind}", **library) for kind in ("nmos", "pmos"))
    assert_allclose(nmos.evaluate(biases, "Ids")["Ids"], expected, rtol=1e-4, atol=1e-9)
    # The p-type card conducts at negative bias, with about half the n-type current.
    bias = {"Vgs": -1.2, "Vds": -1.2, "W": 1e-5, "L": 0.13e-6}
    assert -2.4e-3 < pmos.evaluate(bias)["Ids"] < -1.6e-3
    changes = {"VFBO": -0.9, "IGINVLW": 1e6}
    (tmp_path / "new.lib").write_text(export_text(nmos, "card", fixed=changes), encoding="utf-8")
    again = studio.load_model(PSP, card=tmp_path / "new.lib").evaluate(biases, "Ig")["Ig"]
    assert_allclose(again, nmos.evaluate(biases | changes, "Ig")["Ig"], rtol=1e-9, atol=1e-24)


def test_psps_derivatives_equal_differences(psp, reference):
    """PSP's own rounding, at 1e-8 of a small current, limits the differences."""
    names, biases = ["VFBO", "UO", "RSW1", "THESATO", "NSUBO", "RSHG", "IGINVLW"], reference[0]
    layers = psp.compute(["Ids"], psp.rows(biases, ["Ids"], 1)[0], names)[:, 0]
    for name, slope in zip(names, layers[1:], strict=True):
        value = psp.parameters[name].value
        above, below = (psp.evaluate(biases | {name: value * k}, "Ids")["Ids"] for k in (1 + 1e-4, 1 - 1e-4))
        size = np.abs(layers[0]) + 1e-9
        assert_allclose(slope * value / size, (above - below) / 2e-4 / size, rtol=2e-5, atol=1e-4)


@pytest.mark.parametrize("name", ["r3_cmc", "mosvar", "ekv", "asmhemt", "bsimimg"])
def test_models_agree_with_the_simulator(name, tmp_path):
    found = survey.compare(name, tmp_path)
    # The simulator works at 1 kHz, where ours are the limits at low frequency.
    assert found["current"] < 1e-6 and found["capacitance"] < 1e-3 and found["noise"] < 1e-3


def test_the_example_agrees_with_the_simulator(tmp_path, monkeypatch):
    card = {"RSW": 250, "KF": 2e-25, "CGOV": 3e-10, "DIBL": 0.004}
    monkeypatch.setitem(survey.MODELS, "example", (EXAMPLE / "simple_mos.va", card, {"L": 2e-7}))
    assert max(survey.compare("example", tmp_path).values()) < 1e-6


def test_the_whole_set_is_refitted_and_the_card_holds_in_the_simulator(psp, folder, tmp_path):
    files = sorted((folder / "nmos").glob("*.mdm"))
    left_out = [file for file in files if any(size in file.name for size in ihp.LEFT_OUT)]
    result = studio.fit(psp, files, free="auto")
    assert result.verdict == "good" and len(result.files) == 70
    assert not [name for name in result.free if name.startswith("SW") or psp.parameters[name].unit == "m"]
    text = export_text(result, "card")
    (tmp_path / "new.lib").write_text(text, encoding="utf-8")
    written = studio.load_model(PSP, card=tmp_path / "new.lib")
    assert (
        ihp.errors(psp, files)[0] == pytest.approx(0.107, abs=5e-4) and ihp.errors(written, files)[0] < 0.06
    )
    partial = studio.fit(psp, [file for file in files if file not in left_out], free="auto")
    assert ihp.errors(psp, left_out, partial.values)[1] < ihp.errors(psp, left_out)[1]

    biases, _ = ihp.scored_points(left_out[1])
    simulator = Vacask(PSP, psp.module.name, psp.module.ports, tmp_path)
    theirs = simulator.currents(ihp.flat_values(text), ihp.as_points(biases), "D", biases["T"] - 273.15)
    assert_allclose(psp.evaluate(biases | result.values, "Ids")["Ids"], theirs, rtol=1e-6)


def test_a_heated_bipolar_transistor_agrees_with_the_simulator(tmp_path):
    source = Path(__file__).with_name("heated_bipolar.va")
    base, collector = (grid.ravel() for grid in np.meshgrid([-1, 0.4, 0.75, 0.9, 1.1], [0.05, 1, 2.5]))
    simulator = Vacask(source, "heated_bipolar", ["c", "b", "e", "s", "tnode"], tmp_path)
    for card in ({}, {"type": -1, "re": 0, "rth": 0}):
        model, sign = studio.load_model(source, card=card), card.get("type", 1)
        points = [
            ({"c": sign * c, "b": sign * b, "e": 0, "s": 0}, {}) for b, c in zip(base, collector, strict=True)
        ]
        found = model.evaluate(
            {"Vbe": sign * base, "Vce": sign * collector, "f": 1e3}, ["Ic", "Ib", "Cbb", "S_Ic"]
        )
        for port in "cb":
            assert_allclose(found[f"I{port}"], simulator.currents(card, points, port), rtol=1e-5, atol=1e-14)
        assert_allclose(found["Cbb"], simulator.capacitances(card, points, "b"), rtol=1e-4)
        assert_allclose(found["S_Ic"][8], simulator.noise(card, points[8], "c"), rtol=1e-4)
