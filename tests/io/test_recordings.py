import mne
import numpy as np
import pytest

from mne_connect_music.io.recordings import read_recording

from lab_files import noise


@pytest.mark.parametrize(
    "end", [".edf", ".bdf", ".vhdr", ".set", ".fif", "-epo.fif.gz", "-epo.set"]
)
def test_formats(end, tmp_path):
    raw, path = noise("biosemi16"), tmp_path / f"é 1{end}"
    inst = mne.make_fixed_length_epochs(raw, preload=True) if "epo" in end else raw
    (inst.save if "fif" in end else inst.export)(path, verbose="error")
    data = read_recording(path).get_data()
    np.testing.assert_allclose(
        np.hstack(data) if "epo" in end else data, raw.get_data(), atol=1e-8
    )


@pytest.mark.parametrize("name", ["test_ctf_comp_raw.fif", "test_kit_raw.fif"])
def test_meg_as_fif(name, test_data):
    assert read_recording(test_data / "data/meg" / name).get_data("mag").any()


def test_annotations_in_latin_1(tmp_path):
    path, raw = tmp_path / "a.edf", noise("biosemi16")
    raw.set_annotations(mne.Annotations(1, 0, "Augen ?ffnen")).export(path)
    path.write_bytes(path.read_bytes().replace(b"?ffnen", "öffnen".encode("latin-1")))
    assert list(read_recording(path).annotations.description) == ["Augen öffnen"]
