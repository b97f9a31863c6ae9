"""Units share no samples, and weigh the same."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_connect_music.adapters.epochs.independence import make_units, number_units
from mne_connect_music.adapters.options import Options
from mne_connect_music.quality.spectra import corrected_spectra

from helpers import as_epochs

NOISE = np.random.default_rng(0).standard_normal((3, 12000))


def cut(starts):
    return as_epochs(np.array([NOISE[:, start : start + 100] for start in starts]))


def spectra(starts, contrast=None, **options):
    return corrected_spectra(cut(starts), 10, 10, Options(**options), contrast=contrast)


def test_blocks_and_the_epochs_between_them():
    dense = spectra(range(0, 1200, 50))
    assert number_units(dense, guard=False)[:8].tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    assert number_units(dense, guard=True)[:8].tolist() == [0, 0, 0, -1, 1, 1, 1, -1]


@pytest.mark.parametrize(("mode", "count"), [("fourier", 20), ("multitaper", 7)])
def test_a_hann_window_may_share_a_third(mode, count):
    found = spectra(range(0, 1400, 70), mode=mode)
    assert number_units(found, guard=True).max() + 1 == count


def test_each_unit_has_the_same_weight():
    given = spectra([0, 20, 40, *range(200, 2100, 100)])
    units = make_units(given)
    assert units.count == 20
    share = np.abs(units.spectra.z / given.z)[0, :, 0, 0] ** 2 / 22
    assert_allclose(np.bincount(units.numbers, share), 1 / 20)


def test_repeated_epochs_count_once():
    again = make_units(spectra([*range(0, 2000, 100), 0, 0, 500]))
    assert_array_equal(again.spectra.epoch, range(20))
    assert "Left out 3 epochs" in again.spectra.notes[-1]


def test_conditions_are_equalised_evenly():
    units = make_units(spectra(range(0, 900, 100), cut(range(1000, 1500, 100))))
    assert_array_equal(units.spectra.epoch, [0, 2, 4, 6, 8, *range(9, 14)])
    assert_array_equal(units.conditions, [1] * 5 + [-1] * 5)
    assert make_units(spectra(range(0, 800, 100))).count == 8
    with pytest.raises(ValueError, match="7 independent ones"):
        make_units(spectra(range(0, 700, 100)))


def test_the_margin_holds_neighbours_below_nyquist():
    epochs = cut(range(0, 900, 100))
    wavelets = corrected_spectra(epochs, 46, 48, Options("morlet"), margin=3)
    assert wavelets.freqs.tolist() == [43, 44, 45, 46, 47, 48, 49]
    csd = epochs.compute_cross_spectra()
    for inst in (epochs, csd):
        found = corrected_spectra(inst, 10, 11, Options(), info=epochs.info, margin=3)
        assert found.freqs.tolist() == list(range(7, 15))
        assert found.freqs[found.inside].tolist() == [10, 11]
