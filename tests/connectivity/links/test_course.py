"""The time course's tests, on signals that stand for the links' ends."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_connect_music.connectivity.links.course import (
    TimedProducts,
    compare_courses,
    follow_links,
    timed_products,
)
from mne_connect_music.connectivity.links.settings import LinkSettings
from mne_connect_music.connectivity.links.wavelets import plan_wavelets

from helpers import most_false_alarms

N_EPOCHS, TIMES = 60, np.arange(150) / 50 - 1
WINDOW = (TIMES >= 0.5) & (TIMES < 1.1)
TEST = LinkSettings(19, 0.05, 0.05, 0.03, 0)


@pytest.fixture(scope="module")
def wavelets():
    empty = mne.EpochsArray(np.zeros((1, 1, 150)), mne.create_info(1, 50.0), tmin=-1)
    return plan_wavelets(empty, (8, 12), (None, 0), 5)


def rhythm(rng):
    near = np.abs(np.fft.rfftfreq(N_EPOCHS * 150, 1 / 50) - 10) < 1.2
    series = np.fft.irfft(np.fft.rfft(rng.standard_normal((2, N_EPOCHS * 150))) * near)
    return (series / series.std()).reshape(2, N_EPOCHS, 150).swapaxes(0, 1)


def link(rng, share=0.9):
    driver, own = rhythm(rng).swapaxes(0, 1)
    follower = share * np.roll(driver, 1) + np.sqrt(1 - share**2) * own
    return np.stack([driver, follower], 1) + rng.standard_normal((N_EPOCHS, 2, 150))


def response(rng, lag, spread):
    times = TIMES - 0.8 - np.array([[0], [lag]])
    sizes = 3 * np.exp(spread * rng.standard_normal((N_EPOCHS, 1, 1)))
    return sizes * np.exp(-0.5 * (times / 0.12) ** 2) * np.cos(20 * np.pi * times)


def transform(signals, wavelets, weights=None):
    weights = np.ones(N_EPOCHS) if weights is None else weights
    events, units = np.zeros(N_EPOCHS), np.arange(N_EPOCHS)
    return timed_products(signals[:, None], events, weights, units, wavelets)


STEADY = {
    "a gain": lambda rng: link(rng) * (1 + WINDOW),
    "another rhythm": lambda rng: link(rng) + 1.5 * WINDOW * rhythm(rng),
    "a fixed response": lambda rng: link(rng) + response(rng, 0, 0),
    "a varying response": lambda rng: link(rng) + response(rng, 0.02, 0.4),
    "one of the opposite lag": lambda rng: link(rng) + response(rng, -0.02, 0.4),
}


@pytest.fixture(scope="module")
def others(wavelets):
    rng = np.random.default_rng(1)
    return [transform(link(rng), wavelets) for _ in range(50)]


@pytest.mark.parametrize("case", STEADY)
def test_a_steady_link_has_no_cluster(wavelets, others, case):
    rng, alarms, courses = np.random.default_rng(0), np.zeros(2), []
    for other in others:
        found = transform(STEADY[case](rng), wavelets)
        courses.append(follow_links(found, wavelets, TEST))
        between = compare_courses([found, other], wavelets.times, TEST)
        alarms += [bool(courses[-1].clusters), bool(between)]
    assert alarms.max() <= most_false_alarms(len(others))
    if case != "another rhythm":
        mean = np.mean([course.coupling[0] for course in courses], axis=0)
        assert_allclose(mean, mean[wavelets.baseline].mean(), atol=0.05)


@pytest.mark.parametrize("evoked", [False, True])
def test_a_link_that_breaks_off_is_found(wavelets, evoked):
    rng = np.random.default_rng(0)
    # A break that is no longer than the response is largely lost with it.
    off = (TIMES >= 0.5) & (TIMES < (1.6 if evoked else 1.1))
    signals = link(rng, 0.9 * ~off) + evoked * response(rng, 0.02, 0.4)
    found, steady = transform(signals, wavelets), transform(link(rng), wavelets)
    for clusters in (
        follow_links(found, wavelets, TEST).clusters,
        compare_courses([found, steady], wavelets.times, TEST),
    ):
        assert clusters and all(x.coupling < x.baseline for x in clusters)
        assert 0.3 < clusters[0].tmin < clusters[-1].tmax < TIMES[off][-1] + 0.2


def test_the_course_is_a_weighted_mean_of_the_epochs(wavelets):
    signals, weights = link(np.random.default_rng(0)), np.r_[1e-8, np.ones(N_EPOCHS - 1)]
    calm = follow_links(transform(signals, wavelets, weights), wavelets, TEST).coupling
    signals[0] = 100 * signals[0, ::-1]  # a burst with the opposite lag
    loud = follow_links(transform(signals, wavelets, weights), wavelets, TEST).coupling
    assert_allclose(loud, calm, atol=1e-3)


def test_a_burst_with_little_weight_does_not_spread_through_the_mean(wavelets):
    rng, weights = np.random.default_rng(0), np.r_[1e-6, np.ones(N_EPOCHS - 1)]
    signals = link(rng)
    signals[0] += 100 * response(rng, 0.02, 0)[0]
    assert not follow_links(transform(signals, wavelets, weights), wavelets, TEST).clusters


def test_coherency_and_im_s_that_move_apart_are_no_difference(wavelets, others):
    """Both ends have 9 times the power, and Im S is 3 times as large, or a third."""
    usual = others[0]
    for gain, differs in ((3, False), (1 / 3, True)):
        sums = usual.sums * np.reshape([9, 9, 3, gain], (4, 1, 1, 1))
        for sides in (
            [TimedProducts(sums, None), usual],
            [usual, TimedProducts(sums, None)],
        ):
            assert bool(compare_courses(sides, wavelets.times, TEST)) == differs


def test_conditions_are_compared_in_both_directions(wavelets, others):
    """Of the 20 ways to split six epochs, the true one and its mirror image are as good."""
    first = 1 + 0.01 * others[0].sums[:, :3] / others[0].sums[0].mean()
    first *= np.reshape([1, 1, 0, 0.9], (4, 1, 1, 1))
    second = first * np.reshape([1, 1, 1, 0.1], (4, 1, 1, 1))
    sides = [TimedProducts(sums, None) for sums in (first, second)]
    test = LinkSettings(999, 0.2, 0.05, 0.03, 0)
    (cluster,) = compare_courses(sides, wavelets.times, test)
    assert 0.08 < cluster.p_value < 0.13
