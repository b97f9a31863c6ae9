"""With the methods and the data, a reader can repeat an analysis."""

import re
from inspect import signature
from itertools import combinations

import mne
import numpy as np
import pytest

import mne_connect_music as mcm
from mne_connect_music.adapters.head.provenance import describe_conductor
from mne_connect_music.adapters.options import Options
from mne_connect_music.template.forward import make_template_forward

from helpers import CENTER, make_info, sphere_forward

BAND = {"fmin": 9, "fmax": 13}


@pytest.fixture(scope="module")
def head():
    info = make_info()
    return sphere_forward(mne.pick_info(info, range(0, 56, 2)), 35.0)


@pytest.fixture(scope="module")
def epochs(head):
    """Two conditions, with an evoked response, a burst, and a channel that is late."""
    info = mne.pick_info(make_info(), range(0, 56, 2))
    made = mcm.simulation.simulate_networks(info, head, 2, n_epochs=60, duration=2, rng=0)
    data = made.epochs.get_data()
    data += 0.3 * data[0]
    data[7] *= 5
    events = np.c_[np.arange(60) * 300, np.zeros(60, int), np.arange(60) % 3 + 1]
    return mne.EpochsArray(data, info, events, -1, {"a": 1, "b": 2, "c": 3})


def shared_options(epochs):
    """Give two values or more of each shared option."""
    names, morlet = epochs.ch_names, {"mode": "morlet", "n_cycles": 3.0}
    cov = mne.compute_covariance(epochs, verbose="error")
    delays = mcm.ChannelDelays(ch_names=names, delays=np.linspace(-3e-3, 3e-3, len(names)))
    cases = [
        {},
        {"fmin": 10},
        {"fmax": 12},
        {"tmin": -0.5},
        {"tmax": 0.5},
        {"segment_duration": 1.0},
        {"segment_duration": 0.5},
        {"segment_duration": 1.0, "segment_overlap": 0.0},
        {"mode": "multitaper"},
        {"mode": "multitaper", "bandwidth": 2.0},
        morlet,
        morlet | {"n_cycles": 4.0},
        morlet | {"decim": 4},
        morlet | {"frequencies": [9, 11, 13]},
        morlet | {"frequencies": [9, 10.5, 13]},
        morlet | {"frequencies": [9, 11, 13], "n_cycles": [3, 4, 5]},
        morlet | {"frequencies": [9, 11, 13], "n_cycles": [3, 4, 6]},
        {"subtract_evoked": True},
        {"picks": names[:20]},
        {"picks": names[1:21]},
        {"picks": names[:25]},
        {"picks": names[1:26]},
        {"noise_cov": cov},
        {"noise_cov": cov.copy().as_diag()},
        {"rank": 20},
        {"rank": {"eeg": 18}},
        {"align": delays},
        {"clean": "auto"},
    ]
    assert {name for case in cases for name in case} >= vars(Options()).keys()
    return cases


def assert_text_follows_numbers(analyse, numbers, cases):
    results = [analyse(**case) for case in cases]
    outcomes = [
        (case, numbers(x), x.methods) for case, x in zip(cases, results, strict=True)
    ]
    for (case, values, text), (other, theirs, their_text) in combinations(outcomes, 2):
        if values.shape != theirs.shape or not np.allclose(values, theirs, 1e-6, 0):
            assert text != their_text, (case, other)
    # Or the cases would prove nothing.
    assert len({values.tobytes() for _, values, _ in outcomes}) >= 0.9 * len(cases)
    for _, _, text in outcomes:
        assert not re.search(r"None|nan|strongly|spare|\[|\{| ,|  |\.\.", text), text
        assert max(len(part.split()) for part in text.split("\n\n")[:-1]) < 200
        text.encode("cp1252")


def test_shared_options(epochs, head):
    assert_text_follows_numbers(
        lambda **case: epochs.apply_rap_music(head, 2, **BAND | case),
        lambda sources: sources.cos2,
        shared_options(epochs),
    )


def test_options_of_the_localisers(epochs, head):
    def analyse(method="sc_music", inst=epochs, forward=head, n_sources=4, **case):
        return getattr(mcm, f"apply_{method}")(inst, forward, n_sources, **BAND | case)

    csd = mne.time_frequency.csd_fourier(epochs, 8, 14, verbose="error")
    dense = {"inst": csd, "info": epochs.info}
    vector = {"col_names": epochs.ch_names, "data": np.arange(28.0)[None] / 83}
    vector |= {"nrow": 1, "ncol": 28, "row_names": None}
    cases = [
        {},
        {"method": "music", "n_sources": 2},
        {"method": "rap_music"},
        {"n_sources": 2},
        {"subspace": "imag"},
        {"subspace": "real"},
        {"reg": 0.2},
        {"contrast": ("a", "b")},
        {"contrast": ("a", "c")},
        {"contrast": (-1, -0.5), "tmin": 0.5},
        {"contrast": (-0.7, -0.2), "tmin": 0.5},
        {"inst": epochs[:40]},
        {"inst": epochs.copy().crop(-0.5)},
        {"inst": epochs.copy().add_proj(mne.Projection(data=vector))},
        dense,
        dense | {"rank": 20},
        dense | {"noise_cov": mne.compute_covariance(epochs, verbose="error")},
        {"forward": mne.convert_forward_solution(head, force_fixed=True, use_cps=False)},
        *(
            {"forward": make_template_forward(epochs.info, spacing=spacing)}
            for spacing in ("ico1", "ico2")
        ),
    ]
    assert_text_follows_numbers(analyse, lambda sources: sources.cos2, cases)


def test_options_of_the_search_for_pairs(epochs):
    head = make_template_forward(epochs.info, spacing="ico1")
    head = mne.convert_forward_solution(head, force_fixed=True, use_cps=False)
    sides = [mne.Label(np.arange(42), hemi=hemi, name=hemi) for hemi in ("lh", "rh")]
    cases = [{}, {"n_sources": 4}, {"n_pairs": 1}, {"min_distance": 0.15}, {"reg": 0.2}]
    cases += [{"subspace": "imag"}, {"tmin": 0}, {"contrast": ("a", "b")}]
    assert_text_follows_numbers(
        lambda **case: epochs.apply_wedge_complete(head, **BAND | {"n_sources": 2} | case),
        lambda scan: scan.scores,
        cases + [{"labels": side} for side in sides],
    )


def test_options_of_the_gim(epochs):
    cases = [{"n_dims": 6}, {"n_dims": 8}, {"n_dims": 6, "rng": 1}, {"n_dims": None}]
    assert_text_follows_numbers(
        lambda **case: epochs.compute_gim(**BAND | {"n_dims": 4, "rng": 0} | case),
        lambda gim: np.r_[gim.gim, gim.bias],
        shared_options(epochs)[::3] + cases,
    )


def test_options_of_the_scree(epochs):
    plain = BAND | {"n_resamples": 19, "rng": 0, "align": False, "clean": False}
    cases = [{}, {"n_resamples": 39}, {"rng": 1}, {"reg": 0.2}, {"null": "ica"}]
    cases += [{"contrast": ("a", "b")}, {"clean": "auto"}, {"rank": 20}, {"fmin": 10}]
    cases += [{"alpha": 0.1}]
    assert_text_follows_numbers(
        lambda **case: epochs.estimate_n_sources(**plain | case),
        lambda scree: np.r_[scree.singular_values, scree.null, scree.n_sources],
        cases,
    )


def test_options_of_find_networks(epochs, head):
    plain = BAND | {"n_resamples": 19, "n_bootstraps": 5, "rng": 0, "n_jobs": 1}
    plain |= {"align": False, "clean": False}
    cases = [{}, {"fmin": 8}, {"freq": "peak"}, {"freq": "band"}, {"n_sources": 4}]
    cases += [{"subspace": "imag"}, {"contrast": ("a", "b")}, {"null": "ica"}, {"reg": 0.2}]
    cases += [{"n_resamples": 24}, {"n_bootstraps": 0}, {"test_scans": True}, {"rng": 1}]
    cases += [{"alpha": 0.01, "n_resamples": 99}, {"n_resamples": 99}, {"clean": "auto"}]
    own = set(signature(mcm.find_networks).parameters) - {"epochs", "forward", "options"}
    assert own - set(plain).union(*cases) == {"subjects_dir", "verbose"}

    def numbers(net):
        scans = [] if net.partner_p_values is None else np.ravel(net.partner_p_values)
        found = [net.sources.cos2.ravel(), net.displacement, scans, net.scree.null]
        return np.nan_to_num(np.concatenate([*found, [net.alpha]]), nan=-1)

    assert_text_follows_numbers(
        lambda **case: epochs.find_networks(head, **plain | case), numbers, cases
    )


def test_voted_sources_say_how_many_they_are(epochs, head):
    options = {"n_sources": 6, "n_resamples": 19, "n_bootstraps": 5, "rng": 0}
    sources = epochs.find_networks(head, **BAND | options).sources
    assert 0 < len(sources) < 6 and f"left {len(sources)} sources" in sources.methods
    assert (
        "5 bootstrap samples" in sources.methods and " Hz. The methods" in sources.methods
    )


def test_the_text_has_the_numbers(epochs, head):
    options = {"mode": "multitaper", "bandwidth": 4.0, "tmin": 0.5, "contrast": (-1, -0.5)}
    sources = epochs.apply_sc_music(head, 3, **BAND | options)
    data, model, analysis, software, _ = sources.methods.split("\n\n")
    assert "60 epochs of 28 channels (EEG)" in data and "from 0.5 to 0.99 s" in data
    assert "rank 27" in data and "1 Slepian taper of 4 Hz" in data
    assert f"{head['nsource']} source positions" in model and "of 35 mm" in model
    assert "baseline (-0.99 to -0.5 s)" in analysis and "2-dimensional" in analysis
    assert "3 dipoles" in analysis and software.startswith("The analysis used")


def test_the_template_s_conductor_is_named(cortex_forward):
    words = describe_conductor(cortex_forward)
    assert "four-layer sphere" in words and "0.33, 1, 0.004 and 0.33 S/m" in words


@pytest.mark.parametrize("kind", ["eeg", "mag"])
def test_an_own_conductor_is_named_as_far_as_it_shows(kind, tmp_path):
    info = make_info()
    if kind == "mag":
        sites, info = info["chs"], mne.create_info(56, 100.0, "mag")
        info["dev_head_t"] = mne.Transform("meg", "head")
        for ch, site in zip(info["chs"], sites, strict=True):
            ch["loc"][:] = np.r_[1.5 * site["loc"][:3], np.eye(3).flat]
    root, layers = mcm.make_template_subject(), (0.3, 0.006, 0.3)[: 1 + 2 * (kind == "eeg")]
    src = mne.setup_source_space("fsaverage5", "ico1", subjects_dir=root, add_dist=False)
    bem = mne.make_bem_solution(mne.make_bem_model("fsaverage5", 2, layers, root))
    file = tmp_path / f"my, head/bo{'-320' * len(layers)}-bem-sol.fif"
    file.parent.mkdir()
    mne.write_bem_solution(file, bem)

    def described(conductor):
        made = mne.make_forward_solution(info, "fsaverage", src, conductor)
        made.save(tmp_path / "own-fwd.fif", overwrite=True)
        read = mne.read_forward_solution(tmp_path / "own-fwd.fif")
        return describe_conductor(mne.convert_forward_solution(read, surf_ori=True))

    assert described(mne.make_sphere_model(CENTER, 0.11)).startswith("a spherical")
    assert described(bem).startswith("a non-spherical")
    number = "three" if kind == "eeg" else "one"
    assert described(file) == f"the {number}-layer boundary element model {file.name}"
