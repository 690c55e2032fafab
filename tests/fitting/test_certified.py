"""Against certified and published answers."""

import json

import numpy as np
import pytest

import studio
from tests.fitting import nist

IHP = "ihp/diode/SG13_pmos~Diode_area_fwd_S351B_1~di_bd_area~300K.mdm"


@pytest.mark.slow
def test_nist_problems_to_six_digits(shared):
    missed, count = [], 0
    for path in sorted((shared / "nist").glob("*.dat")):
        problem = nist.load(path)
        for number, start in enumerate(problem.starts, 1):
            result, count = studio.fit(problem.model, problem.data, start=start), count + 1
            if nist.digits(result.values, problem.values) < 6:
                missed.append((path.stem, number))
                assert not result.converged or result.undetermined, "a miss must not pass for a result"
                continue
            assert result.converged
            # Lanczos1's residuals are rounding errors, and so are its standard errors.
            assert nist.digits(result.stderr, problem.errors) > (2 if path.stem == "Lanczos1" else 5), (
                path.stem
            )
    assert count == 54
    assert not missed


@pytest.mark.parametrize("name", ["BoxBOD", "Eckerle4", "MGH09", "MGH10", "Nelson", "Rat43", "Thurber"])
def test_hard_nist_problems_with_no_start_and_no_ranges(shared, name):
    problem = nist.load(shared / "nist" / f"{name}.dat")
    assert studio.fit(problem.model, problem.data).rmse == pytest.approx(
        studio.fit(problem.model, problem.data, fixed=problem.values).rmse, rel=1e-8
    )


def test_rtc_france_cell(shared):
    name = "rtc_france_solar_cell.csv"
    best = json.loads((shared / "lab" / "expected.json").read_text(encoding="utf-8"))[name][
        "best_single_diode_fit"
    ]["solved_current"]
    result = studio.fit("solar_cell", shared / "lab" / name, fixed={"T": "33 degC"})
    assert result.rmse == pytest.approx(7.730063e-4, abs=5e-11)
    found = [result.values[key] for key in ("Iph", "Is", "n", "Rs", "Rsh")]
    np.testing.assert_allclose(
        found, [best[key] for key in ("Iph_A", "I0_A", "n", "Rs_ohm", "Rsh_ohm")], rtol=1e-5
    )


def test_the_ihp_diode_from_the_command_line(shared, cli):
    done = cli("fit", "diode", shared / IHP, "--where", "vd > 0.295 and vd < 0.805", "--scale", "log")
    assert done.code == 0
    for text in ("4.409e-15 A", "1.0032 ", "11.64 ohm", "0.005269 decades", "understate"):
        assert text in done.out


def test_a_backwards_diode_needs_no_editing(shared):
    result = studio.fit(
        "diode", shared / IHP.replace("pmos", "nmos").replace("351", "350"), where="V < -0.3 and V > -0.8"
    )
    assert (result.polarity, result.status) == (-1, "ok")
    assert result.values["n"] == pytest.approx(1, abs=0.03)


def test_compliance_stays_out_unless_asked_for(shared):
    path = shared / "lab" / "easyexpert_table_1n4148_forward.csv"
    result = studio.fit("diode", path)
    assert result.left_out == {"at the instrument's compliance limit": 13}
    assert 1.6 < result.values["n"] < 2.1
    assert studio.fit("diode", path, keep_flagged=True).points == 31
