"""Fits of the example module, whose simulated data have known parameters."""

import json
import runpy
import shutil
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import studio
from studio.data.reading.api import from_table
from studio.jobs import Cancelled, Job
from tests.compact.conftest import EXAMPLE, SIZES

TRUTH = {"VT0": 0.48, "VTL": -0.011, "TCV": 0.0009, "U0": 0.032, "THETA": 0.25, "RSW": 320}
CARD = ["--card", EXAMPLE / "simple_mos.lib", "--section", "typical"]
GATE = np.linspace(0, 1.5, 31)


@pytest.fixture(scope="module")
def automatic(simple_mos):
    return studio.fit(simple_mos, SIZES, free="auto")


def codes(result):
    return {remark.code for remark in result.remarks}


def curve(model, seed=0, output="Ids", noise=0.003, metadata=None, **values):
    values = {"Vgs": GATE, "Vds": 0.05, "W": 1e-6, "L": 1e-6, "T": 300} | values
    reading = model.evaluate(values, output)[output] * np.random.default_rng(seed).normal(1, noise, GATE.size)
    columns = {"Vgs": values["Vgs"], "Vds": np.full(GATE.size, values["Vds"]), "Ids": reading}
    if output != "Ids":
        columns = {"Vg (V)": GATE, "cg_sdb (F)": reading}
    return from_table(
        columns,
        name=f"curve {seed}",
        metadata={name: values[name] for name in "WLT"} if metadata is None else metadata,
    )


@pytest.mark.slow
def test_named_parameters_and_errors_equal_scipys(simple_mos):
    data = studio.read(SIZES)
    result = studio.fit(
        simple_mos, data, free=[name.lower() for name in TRUTH], where="Ids > 1e-9", scale="log"
    )
    used = data.signal("Ids") > 1e-9
    bias = {name: data.signal(name)[used] for name in ("Vgs", "Vds", "W", "L", "T")}
    sizes = np.array(list(TRUTH.values()))

    def misses(p):
        found = simple_mos.evaluate(bias | dict(zip(TRUTH, p * sizes, strict=True)), "Ids")["Ids"]
        return np.log(found / data.signal("Ids")[used])

    peer = least_squares(misses, np.ones(6), "3-point", xtol=1e-13, ftol=1e-13)
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / (used.sum() - 6)) * abs(
        sizes
    )
    found = np.array([result.values[name] for name in TRUTH])
    assert result.verdict == "good" and (abs(found - peer.x * sizes) < 0.02 * errors).all()
    assert (abs(found - sizes) < 4 * errors).all()
    assert_allclose([result.stderr[name] for name in TRUTH], errors, rtol=0.02)
    assert result.values["BODY"] == 0.25 and {line.name for line in result.table()} == set(TRUTH)
    low, high = result.interval("VT0")
    assert high - low == pytest.approx(2 * 1.96 * result.stderr["VT0"], rel=0.02)


def test_auto_finds_the_die_and_predicts_a_new_size(simple_mos, automatic):
    assert automatic.verdict == "good" and set(TRUTH) <= set(automatic.free)
    assert not {"TYPE", "TOX", "TNOM", "CGOV", "KF"} & set(automatic.free)
    files = automatic.files
    assert (
        len(files) == 12 and files["card"].min() > 0.05 and files[["fitted", "left_out"]].max().max() < 0.004
    )
    bias = {"Vgs": GATE, "Vds": 0.6, "W": 3e-6, "L": 0.3e-6, "T": 330}
    assert_allclose(automatic.predict(bias)["Ids"], simple_mos.evaluate(bias | TRUTH)["Ids"], rtol=0.01)
    moved = automatic.moved.set_index("name")
    assert moved.loc["VT0", "card"] == 0.45 and moved.loc["VT0", "change"] == pytest.approx(0.03, abs=1e-3)


def test_mismatch_widens_the_errors_and_shows_on_sizes_left_out(simple_mos):
    random = np.random.default_rng(3)
    sizes = [(width * 1e-6, length * 1e-6) for width in (0.5, 2, 10) for length in (0.2, 1, 5)]
    data = [
        curve(simple_mos, k, W=w, L=length, VT0=0.48 + random.normal(0, 0.01))
        for k, (w, length) in enumerate(sizes)
    ]
    result = studio.fit(simple_mos, data, free=["VT0"])
    assert (
        0.002 < result.stderr["VT0"] < 0.007 and abs(result.values["VT0"] - 0.48) < 2 * result.stderr["VT0"]
    )
    without_first = studio.fit(simple_mos, data[1:], free=["VT0"]).values["VT0"]
    scored = studio.fit(simple_mos, data, fixed={"VT0": without_first})
    assert result.files["left_out"][0] == pytest.approx(scored.files["fitted"][0], rel=0.02)


def test_auto_moves_a_card_that_is_far_off_one_curve(simple_mos):
    result = studio.fit(simple_mos, curve(simple_mos, VT0=0.7, U0=0.012), free="auto")
    assert result.verdict == "good" and result.rmse_log < 0.003


def test_capacitance_is_fitted_with_current(simple_mos):
    truth = {"VT0": 0.5, "TOX": 4.4e-9, "U0": 0.03, "CGOV": 0.4e-9}
    data = [curve(simple_mos, **truth), curve(simple_mos, 1, "Cgg", Vds=0, W=1e-4, **truth)]
    result = studio.fit(simple_mos, data, free=list(truth))
    assert set(result.fitted) == {"Ids", "Cgg"} and result.verdict == "good"
    for name, value in truth.items():
        assert abs(result.values[name] - value) < 4 * result.stderr[name] < 0.05 * value
    assert {panel.y.label for panel in result.figure().panels} == {"|Ids|", "Cgg"}


def test_noise_is_fitted(simple_mos):
    f = np.geomspace(1, 1e7, 30)
    bias = {"Vgs": 0.9, "Vds": 1.0, "W": 1e-5, "L": 1e-6}
    density = simple_mos.evaluate(bias | {"f": f, "KF": 7e-25}, "S_Ids")["S_Ids"]
    result = studio.fit(simple_mos, {"f (Hz)": f, "Sid (A^2/Hz)": density}, fixed=bias, free=["KF"])
    assert result.values["KF"] == pytest.approx(7e-25, rel=1e-6, abs=0)


def test_signs_are_the_devices_own_and_the_wrong_type_is_named(simple_mos):
    data = curve(simple_mos, Vgs=-GATE, Vds=-0.05, TYPE=-1, VT0=0.5)
    assert studio.fit(simple_mos, data, fixed={"type": -1}, free=["VT0"]).values["VT0"] == pytest.approx(
        0.5, abs=1e-3
    )
    assert "wrong-type" in codes(studio.fit(simple_mos, data))


def test_sizes_come_from_the_header_or_are_missed(simple_mos):
    stated = curve(simple_mos, W=5e-6, M=3, metadata={"w": 5e-6, "L": 1e-6, "multiplier": 3, "T": 300})
    assert studio.fit(simple_mos, stated).rmse_log < 0.002
    result = studio.fit(simple_mos, curve(simple_mos, metadata={}), free=["VT0"])
    assert (result.verdict, result.status) == ("doubtful", "W is not known")


def test_sizes_in_lower_case_are_known_to_the_verdict(module):
    text = "parameter real w = 1u, l = 1u, k = 1m; analog I(d, s) <+ k*w/l*V(g, s)*V(d, s);"
    model = module(text, ports="d, g, s, b")
    data = [
        curve(
            model, seed, Vgs=GATE + 1, W=width, k=2e-3, metadata={"W": width, "L": 1e-6, "area": width * 1e-6}
        )
        for seed, width in enumerate((1e-6, 4e-6))
    ]
    result = studio.fit(model, data, free=["K"])
    assert result.verdict == "good" and result.values["k"] == pytest.approx(2e-3, rel=2e-3)


def test_ties_robust_losses_and_values_per_curve(simple_mos):
    data = [
        curve(simple_mos, k, VT0=threshold, VTW=threshold / 20) for k, threshold in enumerate((0.4, 0.55))
    ]
    result = studio.fit(simple_mos, data, per_curve=["vt0"], ties={"vtw": "vt0/20"}, loss="huber")
    assert_allclose(result.values["VT0"], [0.4, 0.55], atol=1e-3)


def test_a_module_without_a_card_is_searched(module):
    model = module("""parameter real Is = 1e-14 from (0:1), n = 1 from [0.5:10];
        analog begin if (n > 2) $error("n"); I(a, b) <+ Is*(limexp(V(a, b)/(n*0.025)) - 1); end""")
    volts = np.linspace(0.1, 0.8, 30)
    result = studio.fit(model, {"V": volts, "I": 3e-8 * np.expm1(volts / 0.06)}, free=["Is", "n"])
    assert_allclose([result.values["Is"], result.values["n"]], [3e-8, 2.4], rtol=1e-7)
    assert result.verdict == "doubtful" and "m.va, line 5" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"free": ["THEAT"]}, "Did you mean 'THETA'"),
        ({"free": ["w"]}, "W is an input"),
        ({"free": ["type"]}, "whole number"),
        ({"free": "auto", "per_curve": ["VT0"]}, "one card"),
        ({"free": ["VT0"], "solver": "adam"}, "solver lm"),
    ],
)
def test_what_cannot_be_fitted_is_refused(simple_mos, options, expected):
    with pytest.raises(studio.StudioError, match=expected):
        studio.fit(simple_mos, curve(simple_mos), **options)
    with pytest.raises(studio.StudioError, match="for compact models"):
        studio.fit("diode", {"V": [0.1, 0.2], "I": [1, 2]}, free="auto")


@pytest.mark.slow
def test_from_the_command_line_to_a_card_without_the_original_files(cli, tmp_path, monkeypatch, automatic):
    monkeypatch.chdir(tmp_path)
    own = shutil.copytree(EXAMPLE, tmp_path / "own")
    flags = ["--card", own / "simple_mos.lib", "--section", "typical", "--entry", "nch"]
    done = cli("fit", own / "simple_mos.va", SIZES, *flags, "--free", "auto", "--out", "fit.json")
    assert done.code == 0 and "Size left out" in done.out and "median file" in done.out
    shutil.rmtree(own)
    saved = studio.load_result("fit.json")
    assert saved.values == automatic.values and saved.files.equals(automatic.files)
    assert saved.interval("VT0") == pytest.approx(automatic.interval("VT0"))
    assert {panel.x.label for panel in saved.figure().panels} >= {"L", "W", "T"}

    assert cli("export", "fit.json", "--to", "card", "--out", "new.lib").code == 0
    bias = {"Vgs": GATE, "Vds": 1, "W": 2e-6}
    written = studio.load_model(EXAMPLE / "simple_mos.va", card="new.lib")
    assert_allclose(
        written.evaluate(bias)["Ids"], saved.model.evaluate(bias | saved.values)["Ids"], rtol=1e-12
    )
    assert "Export its card" in cli("export", "fit.json", "--to", "spice").err
    assert cli("report", "fit.json", "--out", "fit.html").code == 0
    assert "What moved" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert (
        cli("export", "fit.json", "--out", "again.py").code
        == cli("export", "fit.json", "--out", "again.toml").code
        == 0
    )
    assert (
        runpy.run_path("again.py")["result"].values == studio.run_recipe("again.toml").values == saved.values
    )


def test_the_other_commands_take_a_card(cli, simple_mos):
    listed = json.loads(cli("models", EXAMPLE / "simple_mos.va", *CARD, "--json").out)
    assert (
        listed["parameters"]["VT0"]["value"] == 0.45 and "RSW" in cli("models", EXAMPLE / "simple_mos.va").out
    )
    swept = json.loads(cli("eval", EXAMPLE / "simple_mos.va", *CARD, "vgs=0:1.5:31", "Vds=1", "--json").out)
    assert_allclose(swept["values"]["Ids"], simple_mos.evaluate({"Vgs": GATE, "Vds": 1})["Ids"])
    assert "--section" in cli("eval", EXAMPLE / "simple_mos.va", *CARD[:2]).err


def test_stages_hand_their_values_on():
    run = studio.run_recipe(EXAMPLE / "stages.toml")
    assert run.results[1].settings["start"]["VT0"] == run.results[0].values["VT0"]
    assert_allclose([run.values[name] for name in TRUTH], list(TRUTH.values()), rtol=0.03)


def test_a_batch_fits_each_device(simple_mos):
    table = studio.fit_many(
        simple_mos, [curve(simple_mos, VT0=0.4), {"x": [1, 2]}, curve(simple_mos, VT0=0.5)], free=["vt0"]
    )
    assert_allclose(table["VT0"], [0.4, np.nan, 0.5], atol=1e-3)
    assert list(table["verdict"]) == ["good", "failed", "good"] and "U0" not in table


def test_a_fit_reports_progress_and_can_be_cancelled(simple_mos, monkeypatch):
    from studio.fitting.compact import choosing

    reached, cancelled, choose = threading.Event(), threading.Event(), choosing.choose
    monkeypatch.setattr(
        choosing, "choose", lambda *given: (reached.set(), cancelled.wait(60), choose(*given))[2]
    )
    job = Job(lambda: studio.fit(simple_mos, SIZES, free="auto"))
    assert reached.wait(60) and job.progress is not None
    job.cancel()
    cancelled.set()
    with pytest.raises(Cancelled):
        job.result(60)


def test_a_resistance_that_the_card_leaves_out_is_fitted_from_a_start(module):
    model = module("""
        electrical inner, second, third;
        parameter real rs = 0 from [0:inf), g = 1 from (0:inf);
        analog begin
            if (rs > 0) I(a, inner) <+ V(a, inner)/rs; else V(a, inner) <+ 0;
            V(inner, second) <+ 0;  V(second, third) <+ 0;
            I(third, b) <+ g*V(third, b)*abs(V(third, b));
        end""")
    current = np.geomspace(1e-6, 1e-2, 20)
    data = {"V": np.sqrt(current / 0.01) + 50 * current, "I": current}
    stuck = studio.fit(model, data, free=["rs", "g"])
    assert "switched-off" in [remark.code for remark in stuck.remarks] and stuck.verdict == "doubtful"
    found = studio.fit(model, data, free=["rs", "g"], start={"rs": 1e4})
    assert [found.values["rs"], found.values["g"]] == pytest.approx([50, 0.01], rel=1e-4)
