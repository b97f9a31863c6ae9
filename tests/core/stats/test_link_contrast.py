import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_connect_music.core.stats.link_contrast import compare_conditions, step_down
from mne_connect_music.core.stats.resampling import Flips

from helpers import most_false_alarms

N_UNITS, N_LINKS = 40, 3
FILTERS = np.eye(2 * N_LINKS).reshape(N_LINKS, 2, -1)
SIGNS = np.repeat([1, -1], N_UNITS)


def noise(rng, size=2 * N_LINKS):
    return rng.standard_normal((4, N_UNITS, 1, 2 * size)).view(complex)


def linked(rng, coherency=0.3 + 0.6j):
    z = noise(rng)
    z[..., 1::2] *= np.sqrt(1 - np.abs(coherency) ** 2)
    z[..., 1::2] += np.conj(coherency) * z[..., ::2]
    return z


def runs(second, paired, count):
    rng = np.random.default_rng(0)
    units = np.arange(2 * N_UNITS) % (N_UNITS if paired else 2 * N_UNITS)
    draws = Flips(np.zeros(0), units, None if paired else SIGNS)
    for run in range(count):
        z = np.concatenate([linked(rng), second(rng).conj()], axis=1)
        flips = draws.draw(range(39 * run, 39 * run + 39))
        yield compare_conditions(z, units, SIGNS, FILTERS, flips)


SAME_LINK = {
    "nothing": linked,
    "a gain": lambda rng: 2 * linked(rng),
    "noise": lambda rng: linked(rng) + noise(rng),
    "a rhythm in all ends": lambda rng: linked(rng) + 2 * noise(rng, 1),
}


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("change", SAME_LINK)
def test_the_same_link_does_not_differ(change, paired):
    alarms = sum(x.p_values.min() <= 0.05 for x in runs(SAME_LINK[change], paired, 300))
    assert alarms <= most_false_alarms(300)


@pytest.mark.parametrize("paired", [False, True])
def test_a_weaker_and_a_reversed_link_are_found(paired):
    changed = np.array([0.3 + 0.2j, 0.3 - 0.6j, 0.3 + 0.6j])
    found = list(runs(lambda rng: linked(rng, changed), paired, 100))
    rates = np.mean([x.p_values <= 0.05 for x in found], axis=0)
    assert rates[:2].min() > 0.85 and rates[2] <= most_false_alarms(100) / 100
    mean = np.mean([x.difference for x in found], axis=0)
    assert_allclose(mean, np.array([0.4, 0, 0]) / np.sqrt(1 - 0.3**2), atol=0.03)


def test_a_link_is_no_surer_than_one_with_more_evidence():
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((30, 4))
    scores += np.array([0.39, 0.38, 0.37, 0.36]) * scores.std(axis=0) - scores.mean(axis=0)
    flips = rng.choice([-1.0, 1.0], (999, 30))
    p_values = step_down(np.array([scores, scores]), flips)
    alone = step_down(np.array([scores, scores])[..., 3:], flips)
    assert alone < 0.1 < p_values[0] == p_values[3]


def test_scores_that_move_apart_are_no_difference():
    rng = np.random.default_rng(0)
    scores, flips = 1 + rng.standard_normal((30, 1)), rng.choice([-1.0, 1.0], (99, 30))
    assert step_down(np.array([scores, scores]), flips) == 0.01
    assert step_down(np.array([scores, -scores]), flips) == 1
