import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

from hpcrobust import Kriging
from hpcrobust.surrogate.failures import FailureModel, find_penalties

RNG = np.random.default_rng(0)
X, FRESH = RNG.random((40, 2)), RNG.uniform(0.1, 0.9, (50, 2))


def smooth(x):
    return np.sin(4 * x[:, 0]) * np.cos(2 * x[:, 1])


def test_it_works_in_scikit_learn_tools():
    assert cross_val_score(Kriging(kernel="gaussian"), X, smooth(X), cv=4).min() > 0.999
    assert clone(Kriging(noise="fit")).get_params()["noise"] == "fit"
    with pytest.raises(NotFittedError):
        Kriging().predict(X)


@pytest.mark.parametrize(
    ("unit", "offset", "scale"), [(1e-9, 0, 1e-200), (1e9, 1e9, 1), (1, 0, 1e200)]
)
def test_units_and_offsets_do_not_matter(unit, offset, scale):
    model = Kriging().fit(unit * (X + 1000), offset + scale * smooth(X))
    predicted = (model.predict(unit * (FRESH + 1000)) - offset) / scale
    assert predicted == pytest.approx(smooth(FRESH), abs=3e-3)


def test_repeated_points_that_disagree_slightly_do_not_mislead_it():
    points = np.concatenate([X, X[:5], X[:5] + 1e-12])
    values = smooth(points) + 1e-4 * np.random.default_rng(1).standard_normal(50)
    assert Kriging().fit(points, values).predict(FRESH) == pytest.approx(smooth(FRESH), abs=5e-3)


@pytest.mark.parametrize("value", [0.0, 7.5])
def test_a_constant_output_is_predicted_as_it_is(value):
    mean, sd = Kriging().fit(X, np.full(40, value)).predict(FRESH, return_std=True)
    assert mean == pytest.approx(value)
    assert sd.max() < 1e-6


def test_the_evidence_picks_a_rough_kernel_only_for_a_kink():
    assert Kriging().fit(X, smooth(X)).kernel_ == "gaussian"
    points = np.random.default_rng(2).random((90, 2))
    assert Kriging().fit(points, np.abs(points @ [1, -1])).kernel_.startswith("matern")


def test_growth_by_factors_is_predicted_to_a_share_of_its_size():
    def growth(x):
        return np.exp(12 * x[:, 0] + smooth(x))

    model = Kriging().fit(X, growth(X))
    assert model.predict(FRESH) == pytest.approx(growth(FRESH), rel=0.01)
    step = np.array([1e-5, 0])
    slope = (model.predict(FRESH + step) - model.predict(FRESH - step)) / 2e-5
    assert model.predict_gradient(FRESH)[:, 0] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("noise", [0.1, "fit"])
def test_noise_is_smoothed_away(noise):
    rng = np.random.default_rng(3)
    points = rng.random((150, 2))
    model = Kriging(noise=noise).fit(points, smooth(points) + rng.normal(0, 0.1, 150))
    assert np.std(model.predict(FRESH) - smooth(FRESH)) < 0.05


def test_a_sharp_peak_is_not_explained_away_as_noise():
    x = np.linspace(0, 1, 45)
    y = np.sin(3 * x) + 2 * np.exp(-0.5 * ((x - 0.5) / 0.02) ** 2)
    model = Kriging(noise="fit").fit(x[:, None], y + np.random.default_rng(0).normal(0, 0.01, 45))
    assert model.predict([[0.5]])[0] == pytest.approx(y[22], abs=0.1)


def test_bad_settings_are_named():
    with pytest.raises(ValueError, match="Did you mean 'matern52'"):
        Kriging(kernel="matern_52").fit(X, smooth(X))
    with pytest.raises(ValueError, match="noise"):
        Kriging(noise=-1).fit(X, smooth(X))


@pytest.mark.parametrize(
    ("values", "marked"),
    [
        ([1, 1e10, 2.5, 3, 1e10, 0.2], [1, 4]),
        ([1e30, 1e30, 1e30, 1e30, 2, 3], [0, 1, 2, 3]),
        ([1, -1e9, 2, 3], [1]),
        ([1e-30, 1e-19, 1e-12, 1e-7, 0.8], []),  # the flank of a peak
        ([5, 2, 9, 4, 7, 3, 1e-9, 2e-9, 3e-9], []),  # runs that close in on zero
        ([2e-5, 1e-5, 3e-5, 0.8, 4.1, 2e-5], []),  # a flat floor, then a rise
        ([2e-9, 1e-9, 3e-9, 1.0, 1.0, 2e-9], [3, 4]),
        ([1, 10, 100, 1e3, 1e4, 1e5], []),
    ],
)
def test_penalties_are_told_from_real_values(values, marked):
    assert np.flatnonzero(find_penalties(np.array(values, float), 6)).tolist() == marked


def test_a_failing_region_is_learnt_and_told_from_random_failures():
    points = np.random.default_rng(0).uniform(-1, 1, (80, 3))
    regional = FailureModel(points, points[:, 0] > 0.4)
    assert regional.is_regional
    assert regional.success(np.array([[0.8, 0, 0], [-0.5, 0, 0]])) == pytest.approx([0, 1], abs=0.1)
    assert not FailureModel(points, np.arange(80) % 7 == 0).is_regional
