import numpy as np
from pytest import approx

from hpcrobust.analysis.verify.cases import Measurements
from hpcrobust.analysis.verify.correction import Correction, spread_out


def corners(count, size, seed):
    return np.random.default_rng(seed).choice([-1.0, 1.0], (count, size))


def test_a_linear_miss_is_learnt_and_a_misleading_prediction_is_ignored():
    runs, others, slopes = corners(16, 8, 0), corners(50, 8, 1), np.arange(8.0)

    def curved(u):
        return 9 * np.sin(u[:, 0] + 2 * u[:, 1] * u[:, 2])

    measured = np.array([curved(runs) + runs @ slopes, runs @ slopes])
    model = Correction(runs, Measurements(measured, np.array([curved(runs)] * 2), 0 * measured))
    mean, sd = model.predict(others, np.array([curved(others)] * 2))
    truth = np.array([curved(others) + others @ slopes, others @ slopes])
    assert mean == approx(truth, abs=0.1) and (np.abs(mean - truth) < 3 * sd + 1e-3).all()


def test_noise_is_averaged_out():
    rng = np.random.default_rng(0)
    runs = rng.uniform(-1, 1, (40, 2))
    measured = runs[None, :, 0] + rng.normal(0, 0.1, 40)
    model = Correction(runs, Measurements(measured, runs[None, :, 0], np.full((1, 40), 0.1)))
    mean, sd = model.predict(runs, runs[None, :, 0])
    assert np.abs(mean - runs[:, 0]).max() < 0.06 and sd.max() < 0.07


def test_spread_out_corners_determine_every_slope_and_repeat_nothing():
    pool = corners(256, 12, 0)
    chosen = pool[spread_out(pool, np.zeros((1, 12)), 14)]
    assert np.linalg.cond(chosen) < 4
    square = np.array([[-1.0, -1], [-1, 1], [1, -1], [1, 1]])
    assert sorted(spread_out(square, square[:1], 9)) == [1, 2, 3]
