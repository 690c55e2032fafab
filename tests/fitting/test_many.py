import numpy as np
import pandas as pd
import pint
import pytest

import studio
from benchmarks.diodes import START, devices
from studio.fitting import stacks
from studio.fitting.prepare import prepare


def assert_rows_equal_single_fits(table, model, datasets, **options):
    for (_, row), data in zip(table.iterrows(), datasets, strict=True):
        try:
            single = studio.fit(model, data, **options)
        except studio.StudioError as error:
            assert row["status"] == str(error)
            assert np.isnan(row["rmse"])
            continue
        assert (row["status"] == "ok") == (single.status == "ok")
        if single.status == "ok":
            assert (row["rmse"], row["points"]) == pytest.approx(
                (single.rmse, single.points), rel=1e-5, abs=0
            )
            for name in (*single.free, *single.derived):
                assert row[name] == pytest.approx(
                    single.values[name], rel=1e-6, abs=1e-4 * single.stderr[name]
                )
                assert row[f"{name}_stderr"] == pytest.approx(single.stderr[name], rel=1e-4, abs=0)


@pytest.mark.slow
def test_a_bad_device_costs_only_its_own_row(tmp_path):
    v, currents = devices(100)
    datasets = [{"V": v, "I": i} for i in currents]
    datasets[3] = {"V": v, "I": 1e-12 * np.random.default_rng(0).standard_normal(len(v))}
    datasets[4] = {"V": v, "I": np.full(len(v), np.nan)}
    datasets[5] = {"V": v[:60], "I": currents[5, :60]}
    datasets[6] = tmp_path / "missing.csv"
    datasets[7] = {"V": v, "I": np.zeros(len(v))}
    table = studio.fit_many("diode", datasets)
    assert list(np.flatnonzero(table["status"] != "ok")) == [3, 4, 6, 7]
    assert_rows_equal_single_fits(table, "diode", datasets)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scale": "log", "start": START},
        {"scale": "log", "where": "I > 1e-9 and V < 0.9"},
        {"where": "V > 0.1", "fixed": {"n": 1.5}},
        {"scale": "relative"},
        {"sigma": "1%"},
    ],
    ids=str,
)
def test_arrays_equal_single_fits(options):
    v, currents = devices(40, seed=1)
    currents[2] = np.minimum(currents[2], 1e-6)  # In compliance
    currents[3, 10] = np.nan
    currents[4] = -currents[4]
    currents[5, :30] += 1e-9 * np.random.default_rng(0).standard_normal(30)
    table = studio.fit_many("diode", {"V": v, "I": currents}, **options)
    assert_rows_equal_single_fits(table, "diode", [{"V": v, "I": i} for i in currents], **options)


def test_backwards_sweeps_derived_values_and_a_temperature_a_device():
    v, currents = devices(6)
    options = {"fixed": {"area": 1e-3}}
    table = studio.fit_many("schottky", {"V": -v, "I": -currents}, **options)
    assert_rows_equal_single_fits(table, "schottky", [{"V": -v, "I": -i} for i in currents], **options)
    temperatures = np.linspace(280, 330, 6)
    table = studio.fit_many("schottky", {"V": v, "I": currents, "T": temperatures}, **options)
    singles = [{"V": v, "I": i, "T": t} for i, t in zip(currents, temperatures, strict=True)]
    assert_rows_equal_single_fits(table, "schottky", singles, **options)


def test_lists_iterators_and_arrays_agree():
    v, currents = devices(30)
    arrays = studio.fit_many("diode", {"V": np.tile(v, (30, 1)), "I": currents})
    pd.testing.assert_frame_equal(studio.fit_many("diode", ({"V": v, "I": i} for i in currents)), arrays)
    pd.testing.assert_frame_equal(
        studio.fit_many("diode", [pd.DataFrame({"V": v, "I": i}) for i in currents]), arrays, rtol=1e-5
    )
    assert studio.fit_many("diode", []).empty


def test_a_wrong_option_is_an_error_and_not_a_status():
    with pytest.raises(studio.StudioError, match="Did you mean 'scale'"):
        studio.fit_many("diode", [], scael="log")


def test_masked_readings_stay_out_of_a_batch():
    v, currents = devices(8)
    masked = np.ma.array(currents, mask=np.broadcast_to((v > 0.405) & (v < 0.455), currents.shape))
    for datasets in (
        {"V": v, "I": masked},
        {"V": v, "I": list(masked)},
        [{"V": v, "I": row} for row in masked],
    ):
        table = studio.fit_many("diode", datasets, start=START, scale="log")
        assert table["points"].tolist() == [len(v) - 5] * 8


def test_a_batch_converts_quantities():
    v, currents = devices(8)
    plain = studio.fit_many("diode", {"V": v, "I": currents}, start=START, scale="log")
    milliamps = pint.Quantity(1e3 * currents, "mA")
    for datasets in ({"V": v, "I": milliamps}, [{"V": v, "I": row} for row in milliamps]):
        table = studio.fit_many("diode", datasets, start=START, scale="log")
        np.testing.assert_allclose(table["Is"], plain["Is"], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"scale": "log", "where": "V < 0.9"}, {"sigma": "1%"}], ids=str)
def test_files_are_prepared_together_and_equal_single_fits(options, tmp_path, monkeypatch):
    v, currents = devices(12, seed=2)
    random, paths = np.random.default_rng(0), []
    for number, i in enumerate(currents):
        rows = np.c_[v + 1e-5 * random.standard_normal(len(v)), i][: len(v) - number]
        if number == 1:
            rows = rows[::-1]
        if number == 2:
            rows[:, 1] = np.minimum(rows[:, 1], 1e-6)  # In compliance
        if number == 3:
            rows = np.r_[[[0, 1e-14]], rows]  # Where the model is zero
        if number == 4:
            rows[3, 1] *= -1
        paths.append(tmp_path / f"die{number}.csv")
        header = f"# T = {290 + number} K\nV (V),I (A)"
        np.savetxt(paths[-1], rows, delimiter=",", header=header, comments="")
    prepared = []
    monkeypatch.setattr(stacks, "prepare", lambda *given: prepared.append(given) or prepare(*given))
    table = studio.fit_many("diode", paths, **options)
    assert len(prepared) <= 4
    assert_rows_equal_single_fits(table, "diode", paths, **options)
    assert list(table["warnings"]) == [
        studio.fit("diode", path, **options).row()["warnings"] for path in paths
    ]
