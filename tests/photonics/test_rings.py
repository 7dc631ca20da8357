import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrobust.photonics import rings, systems

FREQUENCY = np.linspace(0, 1, 101)
couplings = st.lists(st.floats(0.02, 1), min_size=2, max_size=6)


def solve_network(powers, frequency, loss_db):
    """Both ports, from every coupler's scattering matrix as one linear system."""
    count = len(powers)
    half_trip = 10 ** (-loss_db / 40) * np.exp(-1j * np.pi * frequency)
    scatter, wiring = np.zeros((2, 2 * count, 2 * count), complex)
    for i, power in enumerate(powers):
        stays, crosses = np.sqrt(1 - power), 1j * np.sqrt(power)
        scatter[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] = [[stays, crosses], [crosses, stays]]
    for i in range(1, 2 * count - 1, 2):
        wiring[i, i + 1] = wiring[i + 1, i] = half_trip
    leaving = np.linalg.solve(np.eye(2 * count) - scatter @ wiring, scatter[:, 0])
    return np.abs(leaving[[0, -1]]) ** 2


@given(couplings, st.floats(0, 1), st.floats(0, 3))
def test_spectra_are_those_of_the_network(powers, frequency, loss_db):
    found = np.ravel(rings.spectra(powers, [frequency], loss_db))
    assert found == pytest.approx(solve_network(powers, frequency, loss_db), abs=1e-8)


@given(couplings)
def test_power_is_conserved_without_loss_and_lost_with_it(powers):
    through, drop = rings.spectra(powers, FREQUENCY)
    assert through + drop == pytest.approx(1)
    assert rings.lossless_drop(powers, FREQUENCY) == pytest.approx(drop, abs=1e-5)
    assert np.all(sum(rings.spectra(powers, FREQUENCY, 0.5)) <= 1 + 1e-12)
    assert np.any(sum(rings.spectra(powers, FREQUENCY, 0.5)) < 0.999)


def test_a_critically_coupled_ring_empties_the_through_port():
    first = 1 - (1 - 0.1) * 10 ** (-0.4 / 10)
    assert rings.spectra([first, 0.1], [0], loss_db=0.4).through == pytest.approx(0, abs=1e-20)


def test_two_rings_drop_everything_at_the_maximally_flat_coupling():
    outer = 0.3
    inner = (outer / (2 - outer)) ** 2
    assert rings.spectra([outer, inner, outer], [0]).drop == pytest.approx(1)


@given(st.floats(0.01, 0.7), st.floats(0.01, 0.7), st.floats(0, 1))
def test_a_single_rings_figures_can_be_read_off_its_spectrum(first, second, loss_db):
    figures = rings.add_drop(first, second, loss_db, fsr=50)
    peak, edge, floor = rings.spectra([first, second], [0, figures.bandwidth / 100, 0.5], loss_db)[
        1
    ]
    assert edge == pytest.approx(peak / 2)
    assert figures.extinction_ratio == pytest.approx(10 * np.log10(peak / floor))
    assert figures.insertion_loss == pytest.approx(-10 * np.log10(peak), abs=1e-9)


def test_a_ring_that_never_halves_its_power_is_as_wide_as_its_free_spectral_range():
    assert rings.add_drop([0.9, 1], [0.9, 1], fsr=50).bandwidth == pytest.approx([50, 50])


def test_light_couples_across_and_back_over_l_pi():
    assert rings.coupled_power(0, 800, [0, 200, 400, 800]) == pytest.approx([0, 0.5, 1, 0])
    assert rings.coupled_power(0.1, 800, [0, 400]) == pytest.approx([0.1, 0.9])


def test_the_single_ring_system_works_in_gigahertz_and_decibels():
    values = {"p_l0": 0.01, "l_pi": 900, "n_g": 1.5, "length": 0, "radius": 1e4 / (2 * np.pi)}
    figures = systems.single_ring({**values, "loss_db_per_cm": 0})
    # A weakly coupled ring 1 cm round: the width is K / π of the free spectral range, c / (n_g L).
    assert figures["bandwidth"] == pytest.approx(0.01 / np.pi * 29.979 / 1.5, rel=0.01)
    lossy = systems.single_ring({**values, "loss_db_per_cm": 2})
    assert lossy["insertion_loss"] == pytest.approx(rings.add_drop(0.01, 0.01, 2).insertion_loss)


@given(couplings)
def test_band_error_is_its_definition_over_a_whole_period(powers):
    through = rings.spectra(powers, FREQUENCY).through
    bands = (through[:11], 1 - through[20:81], through[90:])
    expected = np.dot([0.2, 0.6, 0.2], [np.linalg.norm(band, 20) ** 2 for band in bands])
    assert systems.band_error(powers) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("system", [systems.second_order, systems.third_order])
def test_unphysical_predictions_give_finite_errors_row_by_row(system):
    rng = np.random.default_rng(0)
    values = {"length": rng.choice([0.0, 100.0], 5000)}
    for use in ("outer", "inner"):
        values[f"{use}.p_l0"] = rng.uniform(-0.2, 1.2, 5000)
        values[f"{use}.l_pi"] = rng.choice([-5.0, 0.0, 900.0], 5000)
    with np.errstate(all="raise", under="ignore"):
        errors = system(values)["band_error"]
    assert np.all((errors >= 0) & (errors < 1.5))
    last = system({name: column[-3:] for name, column in values.items()})["band_error"]
    assert last == pytest.approx(errors[-3:])


def test_a_solver_error_scales_the_bends_coupling_of_its_own_use():
    values = {"outer.p_l0": 0.2, "inner.p_l0": 0.1, "outer.l_pi": 1, "inner.l_pi": 1, "length": 0}
    found = systems.serial_couplings({**values, "outer_error": 0.05}, rings=3)
    assert found == pytest.approx([0.21, 0.1, 0.1, 0.21])
