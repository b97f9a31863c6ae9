"""Two common pipelines between atlas regions, for comparison on real recordings.

Neither has a test that tells a link from its leaks into other regions. So each is told
how many links to name, and names its strongest pairs of regions.
"""

import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs

import mne_connect_music as mcm

BAND = {"fmin": 8, "fmax": 13}


class Atlas:
    """The template's regions, and each one's eLORETA filter."""

    def __init__(self, forward, info):
        self.forward = forward
        self.src = src = self.forward["src"]
        folder = mcm.make_template_subject()
        labels = mne.read_labels_from_annot("fsaverage5", subjects_dir=folder)
        self.labels = [label for label in labels if "unknown" not in label.name]
        self.points = [label.pos for label in self.labels]
        self.centers = np.array([pos.mean(axis=0) for pos in self.points])
        identity = mne.EvokedArray(np.eye(info["nchan"]), info)
        inverse = mne.minimum_norm.make_inverse_operator(
            identity.info, self.forward, mne.make_ad_hoc_cov(info), depth=None
        )
        stc = mne.minimum_norm.apply_inverse(identity, inverse, 0.01, "eLORETA", "normal")
        self.filters = stc.extract_label_time_course(self.labels, src, "pca_flip")

    def place(self, regions, truth):
        """Put each region at its centre, or at a true source within 1 cm of it."""
        ends = self.centers[regions]
        for index in np.ndindex(regions.shape):
            distance = np.linalg.norm(self.points[regions[index]][:, None] - truth, axis=-1)
            if distance.min(initial=1) <= 0.01:
                ends[index] = truth[distance.min(axis=0).argmin()]
        return ends


def eloreta_imcoh(atlas, epochs):
    signals = atlas.filters @ epochs.get_data()
    con = spectral_connectivity_epochs(
        signals, method="imcoh", sfreq=160, mode="fourier", faverage=True, **BAND
    )
    return np.abs(con.get_data("dense")[..., 0])


def lcmv_mim(atlas, epochs):
    """Take MIM from this package, where it equals mne-connectivity's and is faster."""
    cov = mne.compute_covariance(epochs)
    filters = mne.beamformer.make_lcmv(
        epochs.info, atlas.forward, cov, pick_ori="vector", weight_norm=None
    )
    con = mcm.compute_source_coupling(epochs, filters, atlas.src, atlas.labels, **BAND)
    return con.get_data("dense").mean(axis=-1)


PEERS = {"eLORETA, ImCoh": eloreta_imcoh, "LCMV, MIM": lcmv_mim}


def peer_links(forward, epochs, count, truth):
    """Give each peer's ``count`` strongest links, as (count, 2, 3) MNI positions.

    The epochs have the average reference among their projectors.
    """
    atlas, found = Atlas(forward, epochs.info), []
    for peer in PEERS.values():
        matrix = np.tril(np.nan_to_num(peer(atlas, epochs)), -1)
        best = np.unravel_index(np.argsort(-matrix, axis=None)[:count], matrix.shape)
        found.append(atlas.place(np.transpose(best), np.reshape(truth, (-1, 3))))
    return found
