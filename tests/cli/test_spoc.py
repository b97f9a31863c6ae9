import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_connect_music as mcm
from mne_connect_music.cli.main import main
from mne_connect_music.template.atlas import in_words


@pytest.fixture(scope="module")
def study(info, forward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("étude 1")
    truth = mcm.simulation.simulate_spoc(
        info, forward, snr=8, n_epochs=80, n_background=10, rng=0
    )
    truth.epochs.drop([3, 40]).save(folder / "a-epo.fif")
    mne.write_forward_solution(folder / "a-fwd.fif", forward)
    return folder, truth


def run(folder, out, *options):
    return main(["spoc", str(folder / "a-epo.fif"), "--out", str(out), *map(str, options)])


def test_table_with_rejected_epochs(study, tmp_path, capsys):
    folder, truth = study
    table = pd.DataFrame({"trial": range(80), "RT": np.r_[np.nan, truth.target[1:]]})
    table.to_csv(folder / "rt.csv", sep=";", decimal=",", encoding="utf-16", na_rep="n/a")
    options = (
        "--target",
        "rt",
        "--table",
        folder / "rt.csv",
        "--forward",
        folder / "a-fwd.fif",
    )
    assert run(folder, tmp_path, *options) == 0
    assert "1 left out" in capsys.readouterr().out
    result = mcm.read_result(tmp_path / "spoc.h5")
    assert_allclose(result.target, np.delete(truth.target, [0, 3, 40]))
    components = pd.read_csv(tmp_path / "spoc.tsv", sep="\t")
    assert components.correlation[0] > 0.8 and components.p_value[0] < 0.05
    peak = pd.read_csv(tmp_path / "spoc_sources.tsv", sep="\t").filter(like="head_")
    assert_allclose(peak.iloc[0], 1e3 * truth.pos, atol=0.01)
    assert mne.read_source_estimate(tmp_path / "spoc-stc.h5").shape[1] == 4
    assert "Permutation test" in (tmp_path / "spoc.html").read_text("utf-8")


@pytest.mark.parametrize("flag", [None, "--no-clean", "--no-tune"])
def test_cleaning_and_tuning_can_be_turned_off(study, tmp_path, flag):
    options = "--target target --localize none --n-permutations 0 --n-components 1"
    assert run(study[0], tmp_path, *options.split(), *filter(None, [flag])) == 0
    result = mcm.read_result(tmp_path / "spoc.h5")
    assert result.quality.cleaned == (flag != "--no-clean")
    assert (result.reduction is None) == (flag == "--no-tune")


def test_misspelt_column(study, tmp_path, capsys):
    assert run(study[0], tmp_path, "--target", "rt", "--localize", "none") == 1
    assert "columns are: target" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_template_with_a_subjects_dir(study, tmp_path, capsys):
    (subjects := tmp_path / "subjects").mkdir()
    options = "--target target --n-permutations 0 --n-components 1 --spacing ico2".split()
    assert run(study[0], tmp_path, *options, "--subjects-dir", subjects) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "spoc.html").read_text("utf-8")
    assert "with a four-layer sphere" in printed
    (region,) = pd.read_csv(tmp_path / "spoc_sources.tsv", sep="\t").region
    for text in (printed, page):
        assert f"peaks in {in_words(region)}, MNI (" in text and "MNI305" in text
    assert 'alt="Sources"' in page and "Desikan et al." in page
    assert pd.read_csv(tmp_path / "spoc_sources.tsv", sep="\t").region.notna().all()
    assert not list(subjects.iterdir())
