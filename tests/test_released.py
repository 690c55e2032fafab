"""Programs written against a release keep working. Its stored files are opened in workflow/test_stored.py."""

import dataclasses
import json
from pathlib import Path

import pytest

import studio
from studio.extraction.registry import find_method
from tests.conftest import ROOT
from tests.surface import surface

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
ATTRIBUTES = {
    "data": "frame metadata curves device polarity name notes sources",
    "curve": "index label swept biases metadata",
    "model": "name description inputs outputs parameters intermediates",
    "fit": "values stderr units derived groups converged status at_bound undetermined warnings notes rmse rmse_unit "
    "rmse_log aic bic scale free covariance correlation points left_out curves rows fitted residuals model data "
    "settings polarity held_inputs verdict",
    "extraction": "values stderr units warnings notes data settings method window table verdict status",
    "run": "stages results values stderr units warnings converged determined rmse verdict",
    "analysis": "device values stderr units table fit verdict warnings notes sources results recipe figure plot save",
}
READ_OPTIONS = "units roles polarity pattern metadata names decimal separator encoding sheet compliance wide"


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(surface()))


def test_names_and_arguments_stay(released, today):
    assert set(released["names"]) <= set(today["names"])
    for name, before in released["functions"].items():
        now = today["functions"][name]
        positional = [argument for argument in before if argument[1] in POSITIONAL]
        assert now[: len(positional)] == positional, name
        assert all(argument in now for argument in before), name
        added = [argument for argument in now if argument not in before]
        assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), name


def test_commands_and_flags_stay(released, today):
    for name, before in released["commands"].items():
        now = today["commands"][name]
        assert len(now["arguments"]) >= len(before["arguments"]), name
        assert {flag: now["flags"].get(flag) for flag in before["flags"]} == before["flags"], name


def test_methods_and_models_stay(released):
    assert [find_method(name).name for name in released["methods"]] == released["methods"]
    for name, before in released["models"].items():
        model = studio.load_model(name)
        assert model.to_dict().get("equations", []) == before["equations"], name
        assert {key: model.quantities[key].symbol for key in before["units"]} == before["units"], name


def test_reading_options_stay():
    from studio.data.reading.options import Options

    assert set(READ_OPTIONS.split()) <= {field.name for field in dataclasses.fields(Options)}


def test_the_members_that_the_manual_named_stay():
    data = studio.read(ROOT / "examples" / "data" / "diode.csv")
    owners = {
        "data": data,
        "curve": data.curves[0],
        "model": studio.load_model("diode"),
        "fit": studio.fit("diode", data),
        "extraction": studio.extract("cheung", data),
        "analysis": studio.analyze(data),
        "run": studio.run_recipe(ROOT / "examples" / "recipes" / "diode.toml"),
    }
    for owner, names in ATTRIBUTES.items():
        assert [name for name in names.split() if not hasattr(owners[owner], name)] == [], owner
