"""The frame of a methods text: its paragraphs, the literature and the software."""

from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from typing import NamedTuple


class Reference(NamedTuple):
    """A work as the text cites it, and as the list of references gives it."""

    short: str
    full: str
    doi: str | None = None

    def __str__(self) -> str:
        return self.full + (f" https://doi.org/{self.doi}" if self.doi else "")


REFERENCES = {
    "aseg": Reference(
        "Fischl et al., 2002",
        "Fischl, B., Salat, D. H., Busa, E., et al. (2002). Whole brain segmentation: "
        "automated labeling of neuroanatomical structures in the human brain. Neuron 33, "
        "341-355.",
    ),
    "atlas": Reference(
        "Desikan et al., 2006",
        "Desikan, R. S., Ségonne, F., Fischl, B., et al. (2006). An automated labeling "
        "system for subdividing the human cerebral cortex on MRI scans into gyral based "
        "regions of interest. NeuroImage 31, 968-980.",
        "10.1016/j.neuroimage.2006.01.021",
    ),
    "capon": Reference(
        "Li et al., 2003",
        "Li, J., Stoica, P. and Wang, Z. (2003). On robust Capon beamforming and diagonal "
        "loading. IEEE Transactions on Signal Processing 51, 1702-1715.",
    ),
    "clusters": Reference(
        "Maris and Oostenveld, 2007",
        "Maris, E. and Oostenveld, R. (2007). Nonparametric statistical testing of EEG- "
        "and MEG-data. Journal of Neuroscience Methods 164, 177-190.",
    ),
    "conjunction": Reference(
        "Benjamini and Heller, 2008",
        "Benjamini, Y. and Heller, R. (2008). Screening for partial conjunction "
        "hypotheses. Biometrics 64.",
    ),
    "cpc": Reference(
        "Flury, 1984",
        "Flury, B. N. (1984). Common principal components in k groups. Journal of the "
        "American Statistical Association 79, 892-898.",
    ),
    "erd": Reference(
        "Lemm et al., 2009",
        "Lemm, S., Müller, K.-R. and Curio, G. (2009). A generalized framework for "
        "quantifying the dynamics of EEG event-related desynchronization. PLoS "
        "Computational Biology 5, e1000453.",
        "10.1371/journal.pcbi.1000453",
    ),
    "freedman_lane": Reference(
        "Freedman and Lane, 1983",
        "Freedman, D. and Lane, D. (1983). A nonstochastic interpretation of reported "
        "significance levels. Journal of Business and Economic Statistics.",
    ),
    "gim": Reference(
        "Ewald et al., 2012",
        "Ewald, A., Marzetti, L., Zappasodi, F., Meinecke, F. C. and Nolte, G. (2012). "
        "Estimating true brain connectivity from EEG/MEG data invariant to linear and "
        "static transformations in sensor space. NeuroImage 60, 476-488.",
        "10.1016/j.neuroimage.2011.11.084",
    ),
    "imcoh": Reference(
        "Nolte et al., 2004",
        "Nolte, G., Bai, O., Wheaton, L., Mari, Z., Vorbach, S. and Hallett, M. (2004). "
        "Identifying true brain interaction from EEG data using the imaginary part of "
        "coherency. Clinical Neurophysiology 115, 2292-2307.",
        "10.1016/j.clinph.2004.04.029",
    ),
    "max_t": Reference(
        "Nichols and Holmes, 2002",
        "Nichols, T. E. and Holmes, A. P. (2002). Nonparametric permutation tests for "
        "functional neuroimaging: a primer with examples. Human Brain Mapping 15, 1-25.",
    ),
    "mne": Reference(
        "Gramfort et al., 2013",
        "Gramfort, A., Luessi, M., Larson, E., et al. (2013). MEG and EEG data analysis "
        "with MNE-Python. Frontiers in Neuroscience 7, 267.",
        "10.3389/fnins.2013.00267",
    ),
    "nbs": Reference(
        "Zalesky et al., 2010",
        "Zalesky, A., Fornito, A. and Bullmore, E. T. (2010). Network-based statistic: "
        "identifying differences in brain networks. NeuroImage.",
    ),
    "posthoc": Reference(
        "Castaño-Candamil et al., 2019",
        "Castaño-Candamil, S., Meinel, A. and Tangermann, M. (2019). Post-hoc labeling of "
        "arbitrary M/EEG recordings for data-efficient evaluation of neural decoding "
        "methods. Frontiers in Neuroinformatics 13, 55.",
        "10.3389/fninf.2019.00055",
    ),
    "nulling": Reference(
        "Hui et al., 2010",
        "Hui, H. B., Pantazis, D., Bressler, S. L. and Leahy, R. M. (2010). Identifying "
        "true cortical interactions in MEG using the nulling beamformer. NeuroImage 49, "
        "3161-3174.",
    ),
    "psi": Reference(
        "Nolte et al., 2008",
        "Nolte, G., Ziehe, A., Nikulin, V. V., Schlögl, A., Krämer, N., Brismar, T. and "
        "Müller, K.-R. (2008). Robustly estimating the flow direction of information in "
        "complex physical systems. Physical Review Letters 100, 234101.",
        "10.1103/PhysRevLett.100.234101",
    ),
    "rap_music": Reference(
        "Mosher and Leahy, 1999",
        "Mosher, J. C. and Leahy, R. M. (1999). Source localization using recursively "
        "applied and projected (RAP) MUSIC. IEEE Transactions on Signal Processing 47, "
        "332-340.",
        "10.1109/78.740118",
    ),
    "sloreta": Reference(
        "Pascual-Marqui, 2002",
        "Pascual-Marqui, R. D. (2002). Standardized low-resolution brain electromagnetic "
        "tomography (sLORETA): technical details. Methods and Findings in Experimental "
        "and Clinical Pharmacology.",
    ),
    "spoc": Reference(
        "Dähne et al., 2014",
        "Dähne, S., Meinecke, F. C., Haufe, S., Höhne, J., Tangermann, M., Müller, K.-R. "
        "and Nikulin, V. V. (2014). SPoC: a novel framework for relating the amplitude of "
        "neuronal oscillations to behaviorally relevant parameters. NeuroImage 86, "
        "111-122.",
        "10.1016/j.neuroimage.2013.07.079",
    ),
    "ssd": Reference(
        "Nikulin et al., 2011",
        "Nikulin, V. V., Nolte, G. and Curio, G. (2011). A novel method for reliable and "
        "fast extraction of neuronal EEG/MEG oscillations on the basis of spatio-spectral "
        "decomposition. NeuroImage 55, 1528-1535.",
        "10.1016/j.neuroimage.2011.01.057",
    ),
    "tdsep": Reference(
        "Ziehe and Müller, 1998",
        "Ziehe, A. and Müller, K.-R. (1998). TDSEP: an efficient algorithm for blind "
        "separation using time structure. ICANN 98, 675-680.",
    ),
    "thesis": Reference(
        "Ewald, 2014",
        "Ewald, A. (2014). Novel multivariate data analysis techniques to determine "
        "functionally connected networks within the brain from EEG or MEG data. "
        "Dissertation, Technische Universität Berlin.",
    ),
    "wedge": Reference(
        "Ewald et al., 2014",
        "Ewald, A., Avarvand, F. S. and Nolte, G. (2014). Wedge MUSIC: a novel approach "
        "to examine experimental differences of brain source connectivity patterns from "
        "EEG/MEG data. NeuroImage 101, 610-624.",
        "10.1016/j.neuroimage.2014.07.011",
    ),
}
# So that a methods text can be written to a file in Windows' Western code page.
_SPELT_OUT = str.maketrans(
    {"≤": "<=", "≥": ">=", "\N{MINUS SIGN}": "-", "→": "->", "λ": "lambda", "ξ": "xi"}
)
_PACKAGES = ("mne-connect-music", "mne", "numpy", "scipy", "scikit-learn")


def cite(*keys: str) -> str:
    """Cite works of ``REFERENCES`` in the text, in brackets."""
    return f"({'; '.join(REFERENCES[key].short for key in keys)})"


def paragraphs(*parts: str | Iterable[str]) -> str:
    """Join paragraphs, each a text or its sentences, and leave out what is empty.

    A paper's order is data, head model, analysis, statistics.
    """
    texts = (p if isinstance(p, str) else " ".join(filter(None, p)) for p in parts)
    return "\n\n".join(filter(None, map(str.strip, texts)))


def complete_methods(steps: str, versions: Mapping[str, str], seed: int | None) -> str:
    """Add a paragraph on the software and the seed, and a line for each work cited."""
    ours, mne, numpy, scipy, sklearn = (versions.get(name, "?") for name in _PACKAGES)
    software = (
        f"The analysis used mne-connect-music {ours} with MNE-Python {mne} "
        f"{cite('mne')}, NumPy {numpy}, SciPy {scipy} and scikit-learn {sklearn}"
        f"{'' if seed is None else f', and the random seed {seed}'}."
    )
    text = paragraphs(steps, software).translate(_SPELT_OUT)
    cited = sorted(str(work) for work in REFERENCES.values() if work.short in text)
    return "\n".join([text, "", "References", *cited])


def installed_versions() -> dict[str, str]:
    """Return the versions of the packages that a result's numbers depend on."""
    return {name: _version(name) for name in _PACKAGES}


_version = cache(version)
