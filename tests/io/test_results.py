"""Result files. Those in format_* were written once, and must open in every release."""

import dataclasses
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_connect_music as mcm
from mne_connect_music._result import Result
from mne_connect_music.io import results
from mne_connect_music.io.tables import write_table

from helpers import CHANNELS, make_info

KINDS = [
    name
    for name in mcm.__all__
    if isinstance(getattr(mcm, name), type) and issubclass(getattr(mcm, name), Result)
]
KEPT = Path(__file__).parent / "format_1"


def make_results():
    """Make one small result of each kind."""
    info = make_info(CHANNELS[::4])
    forward = mcm.make_template_forward(info, spacing="ico2")
    epochs = mcm.simulation.simulate_networks(
        info, forward, 2, n_epochs=60, snr=10, rng=0
    ).epochs
    epochs.metadata = pd.DataFrame({"<i>rt</i>": np.random.default_rng(0).uniform(size=60)})
    options = {"n_resamples": 19, "rng": 0}
    cov = mne.make_ad_hoc_cov(info)
    net = epochs.find_networks(forward, n_bootstraps=5, noise_cov=cov, **options)
    raw = mne.io.RawArray(np.hstack(epochs.get_data()[:12]), info)
    label = mne.Label(np.arange(12), hemi="lh")
    halves = [
        epochs[k::2].measure_links(
            forward, net.sources.pos[None], baseline=(None, 0.4), n_cycles=3, **options
        )
        for k in (0, 1)
    ]
    maps = [epochs[k::4].compute_interaction_map(forward) for k in range(4)]
    found = [
        maps[0],
        mcm.compare_groups(maps[:2], maps[2:], **options),
        halves[0],
        mcm.compare_groups(halves, halves[::-1], **options),
        net,
        net.sources,
        net.gim,
        net.scree,
        mcm.estimate_channel_delays(epochs),
        epochs.make_nulling_beamformer(forward, net.sources),
        epochs.apply_wedge_complete(forward, 2, fmin=11, fmax=11, labels=label),
        mcm.cluster_networks(
            {"a": net, "b": dataclasses.replace(net, freq=10.0)}, **options
        ),
        spoc := epochs.apply_spoc("<i>rt</i>", fmin=8, fmax=12, n_permutations=19, rng=0),
        mcm.power.combine_spoc({"<i>a</i>": spoc, "b": spoc}, {"b": forward}),
        epochs.compute_conditional_erd(
            "<i>rt</i>",
            freq=11,
            n_cycles=3,
            catch=np.arange(60) % 2 == 0,
            picks=[0],
            decim=10,
            **options,
        ),
        mcm.make_posthoc_labels(
            raw,
            fmin=8,
            fmax=12,
            method="mne",
            forward=forward,
            n_sources=3,
            reject=None,
            rng=0,
        ),
    ]
    return {type(result).__name__: result for result in found}


@pytest.fixture(scope="module")
def fresh():
    return make_results()


@pytest.mark.parametrize("kind", KINDS)
def test_round_trip(fresh, kind, tmp_path):
    fresh[kind].save(tmp_path / "é 1.h5")
    back = mcm.read_result(tmp_path / "é 1.h5")
    assert back == fresh[kind]
    assert repr(back) == repr(fresh[kind])
    assert "<i>" not in back._repr_html_()
    assert [path.name for path in tmp_path.iterdir()] == ["é 1.h5"]


def test_equality_sees_a_small_change(fresh):
    net = fresh["Networks"]
    assert dataclasses.replace(net, scores=np.nextafter(net.scores, 0)) != net


def test_a_file_of_each_kind_is_kept():
    newest = KEPT.with_name(f"format_{results.FORMAT_VERSION}")
    assert {path.stem for path in newest.glob("*.h5")} == set(KINDS)


@pytest.mark.parametrize(
    "name", sorted(f"{p.parent.name}/{p.stem}" for p in KEPT.parent.glob("format_*/*.h5"))
)
def test_kept_files_open_whole(name):
    result = mcm.read_result(KEPT.parent / f"{name}.h5")
    assert type(result).__name__ == Path(name).name
    report = mne.Report()
    result.add_to_report(report, title="<i>old</i>")
    assert len(report) >= 2
    assert "<i>" not in "".join(report.html)
    assert result.plot(show=False).axes


def test_format_1_keeps_its_meaning():
    net = mcm.read_result(KEPT / "Networks.h5")
    assert (net.p_value, net.pairs, net.parameters["seed"]) == (0.05, [(0, 1)], 0)
    assert net.stc.subject == "fsaverage5"
    assert_allclose(net.stc.data.max(axis=0), 1 / (1 - net.sources.scores))
    labels = mcm.read_result(KEPT / "PosthocLabels.h5")
    assert labels.labels.shape == (len(labels.epochs), 3)


def test_no_overwriting_unless_asked(fresh, tmp_path):
    fresh["Scree"].save(tmp_path / "a.h5")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fresh["Sources"].save(tmp_path / "a.h5")
    fresh["Sources"].save(tmp_path / "a.h5", overwrite=True)
    assert mcm.read_result(tmp_path / "a.h5") == fresh["Sources"]


def test_an_interrupted_save_leaves_the_old_file(fresh, tmp_path, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    fresh["Scree"].save(tmp_path / "a.h5")
    monkeypatch.setattr(results, "encode", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fresh["Sources"].save(tmp_path / "a.h5", overwrite=True)
    assert mcm.read_result(tmp_path / "a.h5") == fresh["Scree"]
    assert len(list(tmp_path.iterdir())) == 1


def test_files_that_cannot_be_read(tmp_path):
    path, whole = tmp_path / "a.h5", (KEPT / "Scree.h5").read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match="truncated or damaged"):
        mcm.read_result(path)
    path.write_text("frequency,power")
    with pytest.raises(ValueError, match="not a mne-connect-music result"):
        mcm.read_result(path)
    h5py.File(path, "w").close()
    with pytest.raises(ValueError, match="not a mne-connect-music result"):
        mcm.read_result(path)
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        assert "numpy" in file.attrs["versions"]
        file.attrs["format_version"] = results.FORMAT_VERSION + 1
    with pytest.raises(ValueError, match="newer.*Upgrade"):
        mcm.read_result(path)


def test_names_in_tables_are_no_formulas(tmp_path):
    write_table(
        pd.DataFrame({"=name": ["=1+1", "a\tb"], "x": [-1.5, np.nan]}),
        tmp_path / "a.tsv",
    )
    table = pd.read_csv(tmp_path / "a.tsv", sep="\t")
    assert table["'=name"].tolist() == ["'=1+1", "a\tb"]
    assert_allclose(table["x"], [-1.5, np.nan])


def test_a_range_as_an_option_can_be_saved(truth, tmp_path):
    gim = truth.epochs[:20].compute_gim(
        mode="morlet", frequencies=range(10, 13), n_cycles=3, picks=range(8)
    )
    gim.save(tmp_path / "gim.h5")
    assert mcm.read_result(tmp_path / "gim.h5").parameters["frequencies"] == [
        10,
        11,
        12,
    ]
