"""Recipes, and fits written out as recipes and scripts."""

import json
import runpy
import shutil

import numpy as np
import pytest

import studio
from studio.export.replay import as_recipe, as_script
from studio.workflow.recipes import parse_recipe
from tests.workflow.diodes import RECIPES, diode, python, write


def run(folder, text, data=None):
    (folder / "recipe.toml").write_text(text, encoding="utf-8")
    return studio.run_recipe(folder / "recipe.toml", data)


def test_stages_hand_their_values_on(cli, tmp_path):
    done = cli("run", RECIPES / "diode.toml", "--json", "--out", tmp_path / "fit.json")
    found = json.loads(done.out)
    estimate, junction, resistance = found["stages"]
    assert done.code == 0 and (junction["free"], resistance["free"]) == (["Is", "n"], ["Rs"])
    assert junction["values"]["Rs"] == pytest.approx(estimate["values"]["Rs"], rel=1e-12)
    assert junction["settings"]["start"]["n"] == estimate["values"]["n"]
    assert resistance["values"]["n"] == pytest.approx(junction["values"]["n"], rel=1e-12)
    assert found["stderr"]["n"] == junction["stderr"]["n"] > 0
    assert [found["values"][name] for name in ("Is", "n", "Rs")] == pytest.approx(
        [2e-14, 1.08, 12], rel=0.02, abs=0
    )
    assert studio.load_result(tmp_path / "fit.json").values == resistance["values"]


@pytest.mark.slow
def test_the_examples_find_their_true_values():
    joint = studio.run_recipe(RECIPES / "diode_temperatures.toml")
    assert joint.values["Ea"] == pytest.approx(0.6, abs=1e-3) and joint.values["Rs"] == pytest.approx(
        [50] * 5, rel=0.01
    )
    assert studio.run_recipe(RECIPES / "mosfet_threshold.toml").values["Vt"] == pytest.approx(0.4, abs=1e-3)


@pytest.mark.slow
def test_activation_energy_of_the_measured_ihp_diode(shared):
    files = sorted((shared / "ihp" / "diode").glob("SG13_nmos~Diode_area_fwd*"))
    found = studio.run_recipe(RECIPES / "ihp_diode.toml", files)
    # An Arrhenius plot, by hand: Is from the voltage at 1 µA, where the diode is ideal.
    kt, logs = [], []
    for data in map(studio.read, files):
        volts, amps = np.abs(data.signal("V")), np.abs(data.signal("I"))
        kt.append(8.617333e-5 * data.metadata["T"])
        at = np.interp(np.log(1e-6), np.log(amps[amps > 1e-8]), volts[amps > 1e-8])
        logs.append(np.log(1e-6 / np.expm1(at / kt[-1]) / data.metadata["T"] ** 3))
    assert len(files) == 4 and found.converged and found.values["n"] == pytest.approx(1, abs=0.02)
    assert found.values["Ea"] == pytest.approx(-np.polyfit(1 / np.array(kt), logs, 1)[0], abs=0.01)
    assert 1.10 < found.values["Ea"] < 1.21  # Silicon's gap, at 300 K and extrapolated to 0 K.


def own_diode():
    """The built-in equations, so that their kernels serve, under another name and with Is in fA."""
    declared = studio.load_model("diode").to_dict() | {"name": 'my \'diode\'\n"""', "description": "µ\\"}
    declared["parameters"]["Is"] = {
        "unit": "fA",
        "min": 1e-6,
        "max": np.inf,
        "scale": "log",
        "search": [1, 1e6],
    }
    return studio.Model(declared)


@pytest.mark.slow
def test_values_change_units_between_models_and_curves_pool(tmp_path):
    (tmp_path / "own.toml").write_text(own_diode().to_toml(), encoding="utf-8")
    text = """
        fixed = { T = "77 degC" }
        [[stages]]
        model = "diode"
        per_curve = ["Rs"]
        [[stages]]
        model = "own.toml"
        free = ["n"]
        [[stages]]
        model = "own.toml"
        where = "curve == 1"
        free = ["n"]
    """
    found = run(tmp_path, text, [diode(series=r, temperature=350.15, noise=1e-4) for r in (10, 40)])
    assert found.results[1].values["Is"] == pytest.approx(1000, rel=1e-3)
    assert found.results[2].values["Rs"] == pytest.approx(40, rel=1e-3)
    assert found.values["n"] == pytest.approx(1.4, rel=1e-4) and found.stderr["Is"] > 0


@pytest.mark.slow
def test_written_fits_repeat_in_a_new_process_from_another_folder(cli, tmp_path):
    home, noisy = tmp_path / "first", diode(noise=0.01)
    file = write(home / "data" / "d [1] é.csv", {"a": noisy["V"], "b": 1e3 * noisy["I"]})
    read = studio.read(file, units={"a": "V", "b": "mA"}, metadata={"T": "40 degC"})
    pair = [{key: -value for key, value in diode(series=r, noise=0.01, seed=r).items()} for r in (10, 40)]
    results = {
        "file": studio.fit(
            "diode", read, columns={"V": "a", "I": "b"}, where="V > 0.3", bounds={"n": (1, None)}
        ),
        "memory": studio.fit("diode", noisy, fixed={"n": 1.41}, sigma=0.01 * noisy["I"]),
        "own": studio.fit(own_diode(), noisy, scale="log"),
        "tied": studio.fit("diode", noisy, ties={"Rs": "r*n"}, fixed={"r": 10}),
        "p-type-curves": studio.fit("diode", pair, per_curve=["Rs"]),
        "selected": studio.fit(
            "diode", read.select(noisy["V"] < 0.9), columns={"V": "a", "I": "b"}, free=["n"]
        ),
        "method": studio.extract("cheung", noisy, window=(0.4, None), fixed={"T": 310}),
    }
    for name, result in results.items():
        result.save(home / f"{name}.json")
        for kind, suffix in (("recipe", "toml"), ("python", "py")):
            assert (
                cli("export", home / f"{name}.json", "--to", kind, "--out", home / f"{name}.{suffix}").code
                == 0
            )
    assert not (home / "file_data.csv").exists() and (home / "selected_data.csv").exists()
    moved = shutil.move(home, tmp_path / "second")
    code = """
import json, runpy, sys, studio
found = {}
for name in sys.argv[2:]:
    both = studio.run_recipe(f"{sys.argv[1]}/{name}.toml"), runpy.run_path(f"{sys.argv[1]}/{name}.py")["result"]
    found[name] = [[each.values, each.stderr] for each in both]
print(json.dumps(found))
"""
    done = python(code, moved, *results, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for name, repeats in json.loads(done.stdout.splitlines()[-1]).items():
        assert repeats == [[results[name].values, results[name].stderr]] * 2, name


def test_a_changed_file_is_noticed_and_no_file_is_overwritten(tmp_path):
    result = studio.fit("diode", write(tmp_path / "d.csv", diode()))
    as_recipe(result, tmp_path / "r.toml").write(tmp_path / "r.toml")
    write(tmp_path / "d.csv", diode(series=30))
    assert (
        "d.csv has changed since the recipe was written." in studio.run_recipe(tmp_path / "r.toml").warnings
    )
    taken = write(tmp_path / "s_data.csv", diode(series=99)).read_bytes()
    with pytest.raises(studio.StudioError, match="exists"):
        as_script(result, tmp_path / "s.py").write(tmp_path / "s.py")
    assert (tmp_path / "s_data.csv").read_bytes() == taken


@pytest.mark.slow
def test_the_script_of_an_analysis_keeps_its_polarity(tmp_path):
    """A 1 kohm and a 1 Mohm side, so that the rectification says which was taken for forward."""
    volts = np.linspace(-1, 1, 81)
    data = write(tmp_path / "d.csv", {"V": volts, "I": volts / np.where(volts > 0, 1e3, 1e6)})
    as_script(studio.analyze(data, device="diode", polarity="p"), tmp_path / "s.py").write(tmp_path / "s.py")
    again = runpy.run_path(str(tmp_path / "s.py"))["result"]
    assert again.values["rectification"] == pytest.approx(1e-3)


def test_a_script_does_not_drop_the_settings_of_a_stage(tmp_path):
    text = 'analyze = "diode"\n[[stages]]\nmethod = "ln-iv"\nwindow = "0.3:0.5"'
    (found,) = run(tmp_path, text, diode()).results
    with pytest.raises(studio.StudioError, match="only a recipe"):
        as_script(found, tmp_path / "s.py")


FIT = 'model = "diode"\n[[stages]]\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model = ", "not valid TOML"),
        ('model = "diode"', "[[stages]]"),
        ('model = "diode"\n[stages]\nscale = "log"', "[[stages]]"),
        ("version = 2\n" + FIT, "newer"),
        ('modle = "diode"\n[[stages]]', "Did you mean 'model'"),
        ("[[stages]]", "needs a model"),
        ("data = 5\n" + FIT, "data"),
        ('data = [{ pth = "a" }]\n' + FIT, "Did you mean 'path'"),
        ('read = { patern = "a" }\n' + FIT, "Did you mean 'pattern'"),
        ("fixed = { Tx = 1 }\n" + FIT, "no stage has a 'Tx'"),
        ('fixed = { T = "3 V" }\n' + FIT, "T"),
        (FIT + 'fre = ["n"]', "Did you mean 'free'"),
        (FIT + 'free = ["N"]', "Did you mean 'n'"),
        (FIT + "window = [0, 1]", "where"),
        (FIT + "where = 5", "where"),
        ('where = "V > 0"\n' + FIT + "where = 5", "where"),
        (FIT + 'scale = "lg"', "scale"),
        (FIT + "fixed = 3", "tables"),
        (FIT + "fixed = { n = 2020-01-01 }", "n"),
        (FIT + 'data = "d.csv"', "above the first [[stages]]"),
        (FIT + 'method = "cheng"', "Did you mean 'cheung'"),
        (FIT + 'method = "cheung"\nfixed = { Tx = 3 }', "Tx"),
        (FIT + 'model = "none.toml"', "Cannot read"),
    ],
)
def test_bad_recipes_are_refused_before_any_data_are_read(text, message):
    with pytest.raises(studio.StudioError) as refusal:
        parse_recipe(text, "r.toml")
    assert message in str(refusal.value) and "r.toml" in str(refusal.value) and "\n" not in str(refusal.value)


def test_faults_of_a_run_name_their_stage(cli, tmp_path):
    with pytest.raises(studio.StudioError, match="first: 'Is' is not free"):
        run(tmp_path, FIT + 'name = "first"\nfree = ["n"]', diode())
    done = cli("run", tmp_path / "recipe.toml")
    assert done.code == 2 and "names no data" in done.err
    assert "diode is a model" in cli("run", "diode").err
