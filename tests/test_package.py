import inspect
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import mne
import numpy as np
import pytest
from mne.utils import object_hash

import mne_connect_music as mcm
from mne_connect_music import _attach


def test_importing_loads_nothing_heavy():
    heavy = {"sklearn", "pandas", "torch", "nilearn", "mne_connectivity", "h5py"}
    code = f"import sys, mne_connect_music; print({heavy} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    )


@pytest.mark.parametrize("cls", [mne.Epochs, mne.EpochsArray, mne.epochs.EpochsFIF])
def test_methods_are_the_functions(cls):
    for name in _attach.EPOCHS_METHODS:
        assert getattr(cls, name) is getattr(mcm, name)


def test_mnes_own_methods_are_not_replaced(monkeypatch):
    original = mne.BaseEpochs.average
    monkeypatch.setattr(_attach, "EPOCHS_METHODS", ("average",))
    _attach.attach_methods()
    assert mne.BaseEpochs.average is original


@pytest.mark.parametrize("module", [mcm, mcm.simulation, mcm.power, mcm.labeling, mcm.viz])
def test_every_parameter_is_documented(module):
    for name in module.__all__:
        public = getattr(module, name)
        assert public.__doc__, name
        if inspect.isfunction(public):
            for parameter in inspect.signature(public).parameters:
                assert parameter in public.__doc__, (name, parameter)


def test_no_call_changes_its_inputs_or_global_state(truth, forward, sources):
    epochs, forward = truth.epochs[:40], mne.convert_forward_solution(forward)
    epochs.set_eeg_reference(projection=True).info["bads"] = ["Cz"]
    cov = mne.make_ad_hoc_cov(epochs.info)
    band, options = {"fmin": 11, "fmax": 11}, {"noise_cov": cov, "verbose": "error"}
    label_free = mne.forward.restrict_forward_to_stc(
        forward,
        mne.VolSourceEstimate(np.zeros((9, 1)), [forward["src"][0]["vertno"][::70]], 0, 1),
    )

    def state():
        arrays = [
            epochs.get_data(),
            epochs.events,
            forward["sol"]["data"],
            cov.data,
            sources.patterns.data,
        ]
        legacy = np.random.get_state()[1]  # noqa: NPY002
        return object_hash(
            [*arrays, legacy, epochs.info.to_json_dict(), mne.utils.logger.level]
        ), np.geterr()

    before = state()
    epochs.compute_cross_spectra(subtract_evoked=True)
    epochs.compute_gim(n_dims=4, **band, **options)
    epochs.compute_coupling("wpli", errors="bootstrap", n_resamples=2, **band)
    epochs.estimate_n_sources(n_resamples=19, null="ica", **band, **options)
    epochs.apply_music(forward, 2, **band, **options)
    epochs.apply_wedge_scan(forward, sources, **options)
    epochs.apply_mic_scan(forward, sources, **options)
    epochs.apply_wedge_complete(label_free, 2, **band, **options)
    epochs.make_nulling_beamformer(forward, sources, **options).apply(epochs)
    list(epochs.make_surrogates(1, null="ica"))
    epochs.find_networks(forward, n_resamples=19, n_bootstraps=2, **options)
    assert state() == before
    assert epochs.get_data(copy=False).flags.writeable


def test_no_two_classes_share_a_name():
    files = Path(mcm.__file__).parent.rglob("*.py")
    text = "".join(path.read_text("utf-8") for path in files)
    names = Counter(re.findall(r"^class _?(\w+)", text, re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
