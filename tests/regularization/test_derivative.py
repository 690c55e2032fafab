import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline

from benchmarks.derivative import CURVES, mosfet, schottky
from studio import StudioError, differentiate
from studio.data.branches import monotonic_runs

U = np.linspace(0, 1, 101)


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def noisy(y, seed=0, share=0.01, floor=0.0):
    return y + np.hypot(share * y, floor) * np.random.default_rng(seed).standard_normal(len(y))


def test_roy_equals_the_papers_dense_least_squares():
    v, current = 0.2 * U, noisy(schottky(U)[0])
    found = differentiate(v, current, method="roy")
    trapezoids = 0.002 * (np.tri(101) - np.eye(101) / 2)
    trapezoids[:, 0] -= 0.001
    integrate = np.column_stack([np.ones(101), trapezoids])
    differences = np.column_stack([np.zeros(100), np.diff(np.eye(101), axis=0) / 0.002])

    def dense(strength):
        system = np.vstack([integrate, np.sqrt(strength) * differences])
        best = np.linalg.lstsq(system, np.r_[current, np.zeros(100)])[0]
        return best[1:], np.linalg.norm(integrate @ best - current), np.linalg.norm(differences @ best)

    slope, theta, pi = dense(found.strength)
    assert_allclose(found.dydx, slope, rtol=1e-7)
    assert found.noise == pytest.approx(theta / np.sqrt(101))
    strengths, psi = found.psi
    assert_allclose(psi[::5], [np.prod(dense(each)[1:]) / (theta * pi) for each in strengths[::5]], rtol=1e-5)
    assert psi[19] > psi[20] < psi[21]


@pytest.mark.parametrize(("curve", "roy", "default"), [(schottky, 0.019, 0.009), (mosfet, 0.022, 0.029)])
def test_the_checked_errors_of_the_papers_two_cases(curve, roy, default):
    y, slope = curve(U)
    for method, checked in (("roy", roy), ("auto", default)):
        found = [differentiate(U, noisy(y, seed), method=method) for seed in range(12)]
        assert np.median([error(each.dydx, slope) for each in found]) < 1.25 * checked
        assert not any(each.warnings for each in found)


@pytest.mark.slow
@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("proportional", [True, False])
def test_the_default_beats_scipys_spline_and_is_never_wild(even, proportional):
    ours, theirs = [], []
    for seed, curve in enumerate(2 * list(CURVES.values())):
        x = U if even else np.sort(np.random.default_rng(seed).uniform(0, 1, 101))
        y, slope = curve(x)
        data = noisy(y, seed) if proportional else noisy(y, seed, 0, 0.01 * y.max())
        ours.append(error(differentiate(x, data).dydx, slope))
        theirs.append(error(make_smoothing_spline(x, data)(x, 1), slope))
    assert np.mean(ours) < 0.9 * np.mean(theirs)
    assert max(ours) < 0.12


@pytest.mark.parametrize("name", CURVES)
def test_clean_coarse_data_are_not_biased(name):
    x = np.linspace(0, 1, 38)
    y, slope = CURVES[name](x)
    found = differentiate(x, y)
    assert error(found.y, y) < 1e-4
    assert error(found.dydx[3:-3], slope[3:-3]) < 0.002
    assert error(found.dydx, slope) < min(0.015, error(np.gradient(y, x), slope))  # The ends are the worst.


def test_the_noise_is_found_whether_uniform_or_proportional():
    y = schottky(U)[0]
    assert differentiate(U, noisy(y, 1, 0, 5e-6)).noise == pytest.approx(5e-6, rel=0.2)
    found = differentiate(U, noisy(y, 1))
    assert_allclose(found.sigma[20:] / y[20:], 0.01, rtol=0.3)


def test_bands_cover_the_truth():
    covered = []
    for seed, curve in enumerate(3 * list(CURVES.values())):
        y, slope = curve(U)
        found = differentiate(U, noisy(y, seed, 0.01, 1e-3 * y.max()))
        edges = ((found.band, slope), (found.y_band, y))
        covered.append([np.mean((low < true) & (true < high)) for (low, high), true in edges])
    assert np.all((np.mean(covered, axis=0) > 0.92) & (np.mean(covered, axis=0) < 0.995))


def test_second_derivative():
    found = differentiate(U, noisy(np.sin(6 * U), 0, 0, 1e-3))
    assert error(found.d2ydx2[5:-5], -36 * np.sin(6 * U[5:-5])) < 0.05


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_twelve_decades_are_right_at_every_point(log, sign):
    y = sign * 1e-15 * np.exp(28 * U)
    found = differentiate(U, noisy(y), log=log)
    assert_allclose(found.dydx, 28 * y, rtol=0.01 if log else 0.15)
    if log:
        assert_allclose(found.d2ydx2, 28**2 * y, rtol=0.02)


def test_a_noise_floor_is_found_in_the_log_domain():
    y = 1e-12 * np.exp(20 * U)
    found = differentiate(U, noisy(y, 0, 1e-3, 1e-13), log=True)
    assert_allclose(found.sigma, np.hypot(1e-3 * y, 1e-13), rtol=0.6)


@pytest.mark.parametrize("sharpness", [15, 40, 100])
def test_a_clean_knee_is_not_taken_for_a_noise_floor(sharpness):
    y = np.logaddexp(0, sharpness * U - 8) ** 2
    assert_allclose(differentiate(U, noisy(y, 0, 1e-4), log=True).y, y, rtol=0.02)


def test_points_without_a_value_or_a_logarithm_are_named_and_left_out():
    y = np.exp(5 * U)
    y[[0, 1, 50]] = 0, -1e-3, np.nan
    found = differentiate(U, y, log=True)
    assert np.flatnonzero(np.isnan(found.dydx)).tolist() == [0, 1, 50]
    assert_allclose(found.dydx[2:50], 5 * y[2:50], rtol=1e-8)
    assert len(found.warnings) == 2


@pytest.mark.parametrize("method", ["auto", "roy"])
def test_order_and_units_do_not_matter(method):
    y = noisy(schottky(U)[0])
    order = np.random.default_rng(0).permutation(101)
    moved = differentiate(1e-3 * U[order] + 5, 1e-12 * y[order], method=method)
    assert_allclose(moved.dydx, 1e-9 * differentiate(U, y, method=method).dydx[order], rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "roy"])
@pytest.mark.parametrize("x", [np.repeat(U, 3), np.r_[U, U[::-1]], np.r_[U, U[::-1] + 1e-13]])
def test_repeated_voltages_and_out_and_back(x, method):
    y, slope = schottky(x)
    found = differentiate(x, noisy(y), method=method)
    assert error(found.dydx, slope) < 0.03
    assert not found.warnings


def test_branches_with_hysteresis_keep_their_own_slopes():
    x, shift = np.r_[U, U[::-1]], np.repeat([0.4, 0.6], 101)
    found = differentiate(x, noisy(np.tanh(8 * (x - shift)), 0, 0, 0.003))
    assert error(found.dydx, 8 / np.cosh(8 * (x - shift)) ** 2) < 0.03
    assert "branches" in found.warnings[0]
    assert len(found.figure().panels[1].series) == 4


def test_runs_ignore_jitter():
    x = np.array([0, 0.001, 0, 0.5, 0.499, 1, 1, 0.5, 0, 0.4])
    assert [run.tolist() for run in monotonic_runs(x)] == [[0, 1, 2, 3, 4, 5], [6, 7, 8], [9]]


@pytest.mark.parametrize("method", ["auto", "roy"])
@pytest.mark.parametrize(("offset", "slope"), [(0, 0), (3, 0), (1, -2)])
@pytest.mark.parametrize("count", [4, 30])
def test_exact_lines(method, offset, slope, count):
    x = np.geomspace(1e-3, 1, count)
    found = differentiate(x, offset + slope * x, method=method)
    assert_allclose(found.dydx, slope, atol=1e-8)
    assert found.noise < 1e-9
    assert np.isfinite(found.band).all()


def test_strength_reproduces_and_overrides_the_choice():
    y = noisy(np.sin(6 * U), 0, 0, 0.01)
    chosen = differentiate(U, y)
    assert_allclose(differentiate(U, y, strength=chosen.strength).dydx, chosen.dydx)
    assert_allclose(differentiate(U, y, strength=1e30).y, np.polyval(np.polyfit(U, y, 2), U), atol=1e-6)
    assert_allclose(differentiate(U, y, strength=1e-12).y, y, atol=1e-6)


def test_a_long_curve_keeps_its_accuracy():
    x = np.linspace(0, 1, 30_000)
    found = differentiate(x, noisy(np.sin(4 * x), 0, 0, 0.01))
    assert error(found.dydx, 4 * np.cos(4 * x)) < 0.005
    assert found.noise == pytest.approx(0.01, rel=0.02)
    assert 0.85 < np.mean(np.abs(found.dydx - 4 * np.cos(4 * x)) < 2 * found.dydx_stderr) <= 1


def test_smoothing_does_not_shrink_the_error_of_a_mean():
    x = np.r_[U, U[:40]]
    found = differentiate(x, noisy(np.sin(6 * x), 0, 0, 0.01))
    assert found.covariance(np.full((1, 141), 1 / 141))[0, 0] == pytest.approx(found.noise**2 / 141)


@pytest.mark.parametrize("options", [{}, {"log": True}, {"method": "roy"}])
def test_covariance_agrees_with_repeated_measurements(options):
    y = np.exp(3 * U) + 1
    weights = np.zeros((3, 202))
    weights[0, 60:70], weights[1, 101 + 55], weights[2, [40, 101 + 30]] = 1, 1, (3, -1)
    found = differentiate(U, noisy(y), **options)
    stated = found.covariance(weights, of="both")
    repeats = found.resample(3000)[:, :2].reshape(3000, 202) @ weights.T
    scale = np.outer(*2 * [np.sqrt(np.diag(stated))])
    assert_allclose(np.cov(repeats.T) / scale, stated / scale, atol=0.08)
    assert found.covariance(weights[1:2, 101:], of="dydx") == pytest.approx(stated[1, 1])
    assert found.covariance(weights[:1, :101]) == pytest.approx(stated[0, 0])


@pytest.mark.parametrize(
    ("x", "y", "options", "cause"),
    [
        ([1, 2, 3], [1, 2, 3], {}, "at least 4"),
        ([], [], {"log": True}, "at least 4"),
        ([1] * 9, range(9), {}, "different x"),
        (U, U[1:], {}, "equally long"),
        (U, ["a"] * 101, {}, "real numbers"),
        ([U, U], [U, U], {}, "one row"),
        (U, U, {"method": "roi"}, "'roy'"),
        (U, U, {"strength": -1}, "positive"),
    ],
)
def test_bad_input_is_named(x, y, options, cause):
    with pytest.raises(StudioError, match=cause):
        differentiate(x, y, **options)


def test_neither_jax_nor_pandas_is_loaded():
    code = "import sys, studio; studio.differentiate; sys.exit(bool({'jax', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("seed", [2, 7, 8])
def test_a_transfer_curve_on_uneven_steps_does_not_follow_its_noise(seed):
    random = np.random.default_rng(seed)
    x = np.sort(random.uniform(0, 1, 61))
    y, slope = np.logaddexp(0, 30 * (x - 0.4)), 30 / (1 + np.exp(-30 * (x - 0.4)))
    noisy = y * (1 + 0.03 * random.standard_normal(len(x)))
    by_spline = make_smoothing_spline(x, noisy)(x, 1)
    assert np.linalg.norm(differentiate(x, noisy).dydx - slope) < 1.3 * np.linalg.norm(by_spline - slope)
