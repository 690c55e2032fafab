"""`studio.analyze`: its cross-check, its fit, its recipe, and what is saved, printed and drawn."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import studio
from studio.extraction import registry
from studio.plotting.save import figure_bytes
from tests.extraction.devices import cell, diode, joined, mirrored, square_law, with_noise

CASES = Path(__file__).parents[1] / "cases" / "files"
GATE = np.linspace(-0.2, 1.6, 73)


def family():
    """A dead curve, and then a linear and a saturated one, at two body biases."""
    curves = [square_law(GATE, 0.01) | {"Ids": with_noise(0 * GATE, 0, 1e-12, 0)}]
    curves += [
        square_law(GATE, drain, Vt=0.5 + rise, dibl=0.03) for rise in (0, 0.1) for drain in (0.05, 1.5)
    ]
    data = joined(*curves)
    return data | {
        "Vbs": np.repeat([0, 0, 0, -1, -1], len(GATE)),
        "Ids": with_noise(data["Ids"], 1e-3, 1e-13, 1),
    }


@pytest.mark.usefixtures("without_fits")
class TestFigures:
    def test_the_lowest_drain_voltage_that_conducts_is_quoted_and_the_table_has_all(self):
        found = studio.analyze(mirrored(family()), fixed={"W": "10 um", "L": "1 um", "Cox": 5e-7})
        assert (found.device, found.verdict, found.sources["Vt"]) == ("mosfet", "good", "peak-gm")
        assert found.values["Vt"] == approx(-(0.5 + 1.3 * 0.05 / 2), abs=0.01)
        assert found.values["mu_sat"] == approx(0.02, rel=0.01)
        assert found.values["DIBL"] == approx(0.03, abs=2 * found.stderr["DIBL"])
        assert found.values["on_off"] == found.table["on_off"][1]
        assert list(found.table["verdict"]) == ["failed", *["good"] * 4]
        assert any("curve 1 (Vds = -50 mV, Vbs = 0 V" in note for note in found.notes)
        assert found.formatted("SS").startswith("77.")

    def test_a_figure_that_the_data_do_not_determine_is_absent_with_what_would_give_it(self):
        found = studio.analyze(square_law(GATE, 0.05))
        assert set(found.values) == {"Vt", "gm_max", "SS", "on_off"}
        notes = " ".join(found.notes)
        for advice in (
            "Give W, L and Cox for a mobility",
            "No DIBL without",
            "No gamma without",
            "a sweep of Vds",
        ):
            assert advice in notes

    def test_another_methods_distance_widens_the_error_and_a_wide_one_is_a_doubt(self, monkeypatch):
        monkeypatch.setattr(registry, "_added", {})
        alone = studio.analyze(diode(), fixed={"T": 300})
        declare = studio.method(
            "mine", device="diode", needs={"V": "V", "I": "A"}, figures={"n": "n"}, rank=0
        )
        declare(lambda selection: {"n": (1.33, 0.001)})
        near = studio.analyze(diode(), fixed={"T": 300})
        assert (near.values["n"], near.sources["n"], near.verdict) == (1.33, "mine", "good")
        assert alone.stderr["n"] < 0.003 < near.stderr["n"] == approx(0.03, rel=0.1)
        declare(lambda selection: {"n": (2.0, 0.001)})
        assert studio.analyze(diode(), fixed={"T": 300}).status == "methods disagree"

    def test_a_lesser_figure_in_doubt_is_left_out(self):
        current = np.geomspace(1e-9, 0.1, 120)
        found = studio.analyze(
            {"V": 0.031 * np.log(current / 1e-13) + 5 * current + 600 * current**2, "I": current}
        )
        assert (found.verdict, "Rs" in found.values, found.values["n"]) == (
            "good",
            False,
            approx(1.2, rel=0.01),
        )
        assert any("Rs is not given" in warning for warning in found.warnings)

    def test_a_device_may_be_named_and_data_with_no_figure_fail_with_the_reason(self):
        bare = {"V": GATE, "I": square_law(GATE, 0.05)["Ids"]}
        assert studio.analyze(bare, device="mosfet").values["Vt"] == approx(0.53, abs=0.02)
        found = studio.analyze({"a": GATE, "b": GATE**2})
        assert (found.verdict, found.values, found.fit) == ("failed", {}, None)
        assert "Cannot tell what device" in found.warnings[0]
        assert (
            studio.analyze({"a": GATE, "b": bare["I"]}, columns={"Vgs": "a", "Ids": "b"}).device == "mosfet"
        )

    @pytest.mark.parametrize(
        ("options", "cause"),
        [
            ({"device": "mosfit"}, "'mosfet'"),
            ({"where": "V > 9"}, "No point"),
            ({"fixed": {"Area": 1}}, "'area'"),
        ],
    )
    def test_bad_input_is_an_error(self, options, cause):
        with pytest.raises(studio.StudioError, match=cause):
            studio.analyze(diode(), **options)

    def test_a_batch_recognises_each_file(self, cli, tmp_path):
        files = [CASES / name for name in ("solar_figures.csv", "hp4145_listing.txt", "cv_bare_c.csv")]
        assert cli("batch", "analyze", *files, "--out", tmp_path / "rows.csv").code == 0
        table = pd.read_csv(tmp_path / "rows.csv").set_index("name").loc[map(str, files)]
        assert np.diag(table[["Voc", "R", "Vj"]]) == approx([1.008, 25, 0.7], rel=0.01)
        assert set(table["verdict"]) == {"good"}

    @pytest.mark.slow
    def test_clean_devices_are_good_and_right(self):
        random, verdicts = np.random.default_rng(0), []
        for seed in range(12):
            n, resistance, threshold, noise = random.uniform([1, 5, 0.3, 0], [2, 100, 0.8, 0.01])
            transistor = square_law(GATE, random.choice([0.05, 1.5]), Vt=threshold)
            for data, name, true in (
                (
                    diode(
                        1e-12,
                        n,
                        resistance,
                        v=np.linspace(-0.5, 1.6, 106),
                        noise=noise,
                        floor=1e-12,
                        seed=seed,
                    ),
                    "n",
                    n,
                ),
                (cell(2e-4 * noise, seed, Rs=resistance), "Rs", resistance),
                (transistor | {"Ids": with_noise(transistor["Ids"], noise, 1e-12, seed)}, "SS", 0.0774),
            ):
                found = studio.analyze(data)
                verdicts.append(found.verdict)
                assert found.values[name] == approx(true, rel=0.02, abs=3 * found.stderr[name])
        assert set(verdicts) == {"good"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "figures", "parameters"),
    [
        ("error_columns.csv", "diode", {"n": 1.5, "Is": 1e-12, "Rs": 10}, {}),
        ("diode_shunt.csv", "diode_shunt", {"n": 1.5, "Is": 1e-12, "Rs": 10, "Rsh": 1e5}, {}),
        ("two_diodes.csv", "diode_double", {"Rs": 2}, {"Is1": 1e-14, "n1": 1, "Is2": 1e-9, "n2": 2}),
        ("solar_load_sign.csv", "solar_cell", {"Rs": 20, "Rsh": 2e4}, {"Iph": 2e-3, "n": 1.5}),
        ("junction_cv.csv", "junction_capacitance", {"Vj": 0.7}, {"M": 0.5}),
    ],
)
def test_the_fit_is_of_the_simplest_model_that_follows(name, model, figures, parameters):
    found = studio.analyze(CASES / name)
    assert (found.fit.model.name, found.verdict) == (model, "good")
    assert {key: found.values[key] for key in figures} == approx(figures, rel=0.03, abs=0)
    assert {key: found.fit.values[key] for key in parameters} == approx(parameters, rel=0.03, abs=0)


@pytest.mark.slow
def test_a_fit_gives_the_figures_of_a_sweep_too_coarse_for_the_methods_but_leakage_is_no_is():
    coarse = studio.analyze(diode(v=np.array([-1, -0.75, -0.5, -0.25, 0.3, 0.5, 0.7, 0.9]), noise=1e-3))
    assert (coarse.values["n"], coarse.sources["n"]) == (approx(1.3, rel=0.01), "fit")
    reverse = np.linspace(-5, -0.3, 20)
    leakage = {"V": reverse, "I": with_noise(-5e-13 + reverse / 3e12, 0.01, 0, 0)}
    assert "Is" not in studio.analyze(leakage, device="diode", polarity=1).values


@pytest.mark.slow
def test_an_analysis_is_saved_whole_and_its_recipe_repeats_it_and_can_be_edited(cli, tmp_path):
    path, saved, recipe = tmp_path / "diode.csv", tmp_path / "found.json", tmp_path / "recipe.toml"
    pd.DataFrame(diode(noise=0.003)).to_csv(path, index=False)
    done = cli(
        "analyze",
        path,
        "--fix",
        "T=300",
        "--out",
        saved,
        "--recipe",
        recipe,
        "--plot",
        tmp_path / "a.svg",
        "--json",
    )
    printed, found = json.loads(done.out), studio.analyze(path, fixed={"T": 300})
    assert (done.code, printed["device"], printed["values"]) == (0, "diode", found.values)
    again = studio.load_result(saved)
    assert (again.to_dict(), repr(again)) == (json.loads(saved.read_text()), repr(found))
    assert figure_bytes(again.figure(), "svg") == figure_bytes(found.figure(), "svg")
    assert str(tmp_path) not in saved.read_text()

    assert studio.run_recipe(recipe).values == found.values
    assert tomllib.loads(recipe.read_text())["stages"][-1]["model"] == "diode"
    recipe.write_text(
        'analyze = "diode"\n[[stages]]\nmethod = "werner"\nwindow = [0.3, 0.9]\n[[stages]]\nmethod = "norde"\n'
    )
    edited = studio.run_recipe(recipe, path).results[0]
    assert (edited.sources["n"], edited.results["werner"].window, edited.fit) == (
        "werner",
        approx((0.3, 0.9)),
        None,
    )
    assert "werner" in cli("run", recipe, path).out

    assert cli("report", saved, "--out", tmp_path / "report.html").code == 0
    assert "fit of diode" in (tmp_path / "report.html").read_text()
    assert ".subckt" in cli("export", saved, "--to", "spice").out.lower()
    assert cli("export", saved, "--out", tmp_path / "again.py").code == 0
    assert "studio.analyze(" in (tmp_path / "again.py").read_text()


def test_the_command_prints_customary_units_and_fails_with_1(cli, without_fits, tmp_path):
    printed = cli("analyze", CASES / "solar_figures.csv").out
    assert printed.splitlines()[:2] == ["solar_figures.csv: solar-cell", "Verdict: good."]
    assert "19.97 ± " in printed and "mA/cm^2" in printed
    (tmp_path / "what.csv").write_text("a,b\n1,2\n2,5\n3,1\n")
    assert cli("analyze", tmp_path / "what.csv").code == 1


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["ihp/nmos/*L0u13*idvg~300K*", "sky130/pfet_01v8/*l0p18u*IDVG*"])
def test_the_fit_follows_a_whole_measured_family(shared, pattern):
    found = studio.analyze(next(shared.glob(pattern)))
    current, result = found.data.signal("Ids"), found.fit
    above = np.flatnonzero(found.data.polarity * current > 1e-8)
    assert set(above) <= set(result.rows)
    fitted = result.fitted["Ids"][np.isin(result.rows, above)]
    assert np.sqrt(np.mean(np.log10(fitted / current[above]) ** 2)) < 0.05


def test_a_stress_record_points_to_its_method():
    time = np.logspace(0, 4, 40)
    found = studio.analyze({"t": time, "Vgs": 20, "Vds": 0.1, "Ids": 1e-7 * (18 - 0.05 * time**0.4)})
    assert found.verdict == "failed" and "threshold-shift" in found.warnings[0]
