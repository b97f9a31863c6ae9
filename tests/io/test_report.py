import html
import json
import re
from dataclasses import dataclass
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest

import mne_connect_music as mcm
from mne_connect_music._references import REFERENCES, cite, paragraphs
from mne_connect_music._result import Result
from mne_connect_music.io.outputs import write_outputs

ODD = "Monday's <i>rest</i> & task"


@dataclass(kw_only=True, repr=False, eq=False)
class Made(Result):
    def _describe(self):
        return f"Found {ODD}.\n  an item"

    def _methods(self):
        steps = [f"{ODD} was analysed {cite('spoc', 'erd')}.", "", "Twice."]
        return paragraphs("Data were taken.", [], steps)

    def _quality(self):
        return ["A loose channel."]

    def _evidence(self):
        return ["It was tested."]

    def _table(self):
        return pd.DataFrame(np.ones((30, 28)), columns=[f"c{k}" for k in range(28)])

    def _figures(self):
        for title in (ODD, "Second figure"):
            figure = plt.figure(figsize=(1, 1))
            figure.set_label(f"Caption of {title}")
            yield title, figure

    def save(self, fname, overwrite):
        pass


def shown(page):
    """Return the text that a browser would show."""
    page = re.sub(r"<(script|style)\b.*?</\1>", "", page, flags=re.DOTALL)
    return html.unescape(re.sub(r"<[^>]*>", "", page))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    stem = tmp_path_factory.mktemp("report") / "made"
    result = Made(parameters={"seed": 7, "name": ODD})
    return write_outputs(result, stem, title=ODD, preface=["Read."])[-1].read_text("utf-8")


def test_order_of_the_parts(page):
    parts = ["Found", "an item", "Caption of Monday", "c0", "Read.", "A loose channel."]
    parts += ["It was tested.", "Second figure", "Options", "was analysed", "References"]
    where = [shown(page).index(part) for part in parts]
    assert where == sorted(where)
    assert not plt.get_fignums()


def test_a_wide_table_is_wrapped_whole(page):
    heads = re.findall("<thead>(.*?)</thead>", page[page.index("<body") :], re.DOTALL)
    assert max(head.count("<th") for head in heads) <= 10
    assert all(f"<th>c{k}</th>" in page for k in range(28))
    assert "first 12 of 30 rows" in page


def test_names_are_escaped_once(page, tmp_path):
    assert html.unescape(re.search("<title>(.*?)</title>", page)[1]) == ODD
    report = mne.Report()
    Made().add_to_report(report, title=ODD)
    report.save(tmp_path / "own.html", open_browser=False)
    for text in (page, (tmp_path / "own.html").read_text("utf-8")):
        assert "<i>rest" not in text
        assert shown(text).count("Monday") == shown(text).count(ODD) >= 6


def test_methods_list_just_what_they_cite(page):
    text = Made(parameters={"seed": 7}).methods
    assert f"MNE-Python {mne.__version__}" in text and "random seed 7." in text
    dois = ["10.1016/j.neuroimage.2013.07.079", "10.3389/fnins.2013.00267"]
    assert re.findall(r"doi\.org/(\S+)", text) == [*dois, "10.1371/journal.pcbi.1000453"]
    assert f'href="https://doi.org/{dois[0]}"' in page
    assert "seed" not in Made().methods


def test_methods_come_in_paragraphs(page):
    data, steps, further, software, cited = Made().content("More.").methods.split("\n\n")
    assert (data, further) == ("Data were taken.", "More.") and steps.endswith("). Twice.")
    assert software.startswith("The analysis used") and cited.startswith("References")
    assert '">Data were taken.</p><p' in page and "Twice.</p><p" in page


def test_methods_give_the_versions_that_computed_the_result(tmp_path):
    file = Path(__file__).parent / "format_1/Networks.h5"
    (tmp_path / "old.h5").write_bytes(file.read_bytes())
    with h5py.File(tmp_path / "old.h5", "r+") as old:
        versions = json.loads(old.attrs["versions"]) | {"mne": "1.0.1"}
        old.attrs["versions"] = json.dumps(versions)
    mcm.read_result(tmp_path / "old.h5").save(tmp_path / "again.h5")
    net = mcm.read_result(tmp_path / "again.h5")
    assert "MNE-Python 1.0.1" in net.methods and "MNE-Python 1.0.1" in net.sources.methods


def test_citation_file_is_current():
    text = (Path(__file__).parents[2] / "CITATION.cff").read_text("utf-8")
    assert f"\nversion: {mcm.__version__}\n" in text
    dois = set(re.findall(r"doi: (\S+)", text))
    assert len(dois) == 6 and dois <= {work.doi for work in REFERENCES.values()}
