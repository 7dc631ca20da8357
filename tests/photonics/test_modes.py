import math

import numpy as np
import pytest
from scipy.optimize import brentq

from hpcrobust import InputError
from hpcrobust.photonics.modes import UnguidedError, Waveguide

NITRIDE = {"width": 1.07, "thickness": 0.032, "wavelength": 0.635, "n_core": 2.01, "n_clad": 1.457}


def test_a_silicon_wire_has_its_well_known_indices():
    mode = Waveguide(0.5, 0.22, 1.55, 3.476, 1.444).mode()
    assert mode.n_eff == pytest.approx(2.44538, abs=1e-3)
    assert mode.n_g == pytest.approx(4.05352, abs=2e-3)


def test_a_very_wide_core_is_a_slab():
    k = 2 * math.pi / 1.55

    def mismatch(n):
        inside, outside = k * math.sqrt(2.0**2 - n**2), k * math.sqrt(n**2 - 1.45**2)
        return inside * math.tan(inside * 0.1) - outside

    slab = brentq(mismatch, 1.46, 1.99)
    assert slab - 2e-4 < Waveguide(40, 0.2, 1.55, 2.0, 1.45).mode().n_eff < slab


def test_the_group_index_is_the_slope_of_the_effective_index():
    below, above = (Waveguide(**{**NITRIDE, "wavelength": w}).mode() for w in (0.634, 0.636))
    mode = Waveguide(**NITRIDE).mode()
    slope = (above.n_eff - below.n_eff) / 0.002
    assert mode.n_g == pytest.approx(mode.n_eff - 0.635 * slope, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_any_unit_of_length_gives_the_same_mode(unit):
    scaled = {name: NITRIDE[name] * unit for name in ("width", "thickness", "wavelength")}
    assert Waveguide(**{**NITRIDE, **scaled}).mode() == pytest.approx(Waveguide(**NITRIDE).mode())


def test_the_supermodes_straddle_the_lone_guide_and_close_in_on_it():
    guide = Waveguide(**NITRIDE)
    alone, near, far = guide.mode(), guide.supermodes(1), guide.supermodes(2)
    assert near[0].n_eff > far[0].n_eff > alone.n_eff > far[1].n_eff > near[1].n_eff


@pytest.mark.parametrize("name", ["width", "thickness"])
def test_the_index_is_smooth_in_the_geometry(name):
    values = NITRIDE[name] * (1 + 1e-4 * np.arange(6))
    indices = [Waveguide(**{**NITRIDE, name: value}).mode().n_eff for value in values]
    assert np.abs(np.diff(indices, 3)).max() < 1e-11 < np.abs(np.diff(indices)).min() / 1e4


def test_a_tm_mode_is_not_passed_off_as_te():
    with pytest.raises(UnguidedError, match="TM mode"):
        Waveguide(0.2, 1.5, 1.55, 3.476, 1.444).supermodes(0.3)


@pytest.mark.parametrize(
    "change", [{"width": 0}, {"thickness": -1}, {"wavelength": math.nan}, {"n_core": 1.4}]
)
def test_an_impossible_guide_is_refused_by_name(change):
    with pytest.raises(InputError, match=next(iter(change))):
        Waveguide(**{**NITRIDE, **change})
