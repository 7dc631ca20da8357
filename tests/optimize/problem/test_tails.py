"""Each measure agrees with its closed form, and its weights are its gradient."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from hpcrobust.optimize.problem.risk import MeanPlusSigmas
from hpcrobust.optimize.problem.tails import ConditionalValueAtRisk, Quantile, YieldIndex

NORMALS = special.ndtri((np.arange(4096) + 0.5) / 4096)


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (Quantile(0.9), 2 * special.ndtri(0.9) - 3),
        (Quantile(0.2), 2 * special.ndtri(0.2) - 3),
        (ConditionalValueAtRisk(0.7), 2 * stats.norm.pdf(special.ndtri(0.7)) / 0.3 - 3),
        (MeanPlusSigmas(3), 3.0),
        (YieldIndex(), -1.5),
    ],
)
def test_a_normal_quantity_has_the_closed_form_and_the_weights_are_the_slope(measure, expected):
    rng = np.random.default_rng(0)
    values = rng.permutation(2 * NORMALS - 3)
    assert measure(values) == approx(expected, abs=2e-3)
    change = 1e-7 * (1 + rng.standard_normal(len(values)))
    assert measure(values + change) - measure(values) == approx(
        measure.weights(values) @ change, rel=0.02
    )


@pytest.mark.parametrize("failures", [1e-2, 1e-4, 1e-6])
def test_unequal_masses_reach_a_rare_failure(failures):
    index = -special.ndtri(failures)
    values = NORMALS[8::16] + index
    masses = stats.norm.pdf(values) / stats.norm.pdf(values - index) / len(values)
    assert Quantile(1 - failures).weigh(values, masses, 256).value == approx(index, abs=0.01)
    assert YieldIndex().weigh(values - index, masses, 256).value == approx(-index, abs=0.01)


def test_a_yield_keeps_a_slope_where_no_part_passes_and_where_all_do():
    costs = YieldIndex()(NORMALS + np.array([-80, -40, -8, 0, 8, 40, 80])[:, None])
    assert (np.diff(costs) > 0.3).all()
