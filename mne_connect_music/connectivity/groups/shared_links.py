"""Links that the subjects of a group share."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mne
import numpy as np

from ..._checks import (
    Seed,
    check_jobs,
    check_memory,
    check_range,
    check_resamples,
    list_names,
    make_seed,
)
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ...adapters.head.anatomy import SubjectsDir
from ...core.linalg import Array
from ...core.localize.nearness import LOCAL
from .group_networks import GroupNetworks, tabulate_places
from .link_tests import SharingSettings, find_shared_links, find_shared_places
from .subject_links import Results, gather_group, tabulate_links

if TYPE_CHECKING:
    from pandas import DataFrame


@mne.verbose
@fill_doc
def cluster_networks(
    networks: Results,
    *,
    subjects_dir: SubjectsDir = None,
    radius: float = 0.02,
    region_width: float | None = None,
    n_resamples: int = 1000,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> GroupNetworks:
    """Find the links that subjects share, and test them against chance.

    Each subject's links are taken to MNI space. Distant ones are clustered as unordered
    pairs, and tested against other pairings of the same ends. Local ones are clustered
    by their place. The :ref:`manual <group-method>` gives the method and its limits.

    Parameters
    ----------
    networks : list | dict
        One result of :func:`find_networks`, or its file, for each subject. A dict's keys
        name the subjects. Include those in whom nothing was found.
    {subjects_dir}
    radius : float
        A link belongs to a cluster if both ends lie this near the cluster's, in metres.
        Choose it before you see the result.
    region_width : float | None
        Only for a cluster whose ends occur in hardly any other link, so that pairing
        them anew cannot test it. Its links are then moved, and chance may favour regions
        no sharper than a Gaussian of this standard deviation, in metres. ``None`` takes
        ``radius``. Smaller is stricter, and ``np.inf`` makes all regions equally likely.
    n_resamples : int
        The size of the null distribution.
    alpha : float
        The significance level, for all clusters together, and again for all places.
    {n_jobs}
    {rng}
    {verbose}

    Returns
    -------
    group : instance of GroupNetworks
        The clusters, with how many subjects have each, and their p-values.

    Examples
    --------
    >>> group = cluster_networks({"01": net, "02": net, "03": net}, n_resamples=99, rng=0)
    >>> group.counts
    array([3, 3])
    """
    settings = _check(radius, region_width, n_resamples, alpha, n_jobs, rng)
    group = gather_group(networks, subjects_dir)
    check_memory(
        200.0 * settings.n_resamples * len(group.rows),
        "The resamples",
        "Lower n_resamples.",
    )
    with one_blas_thread():
        links = find_shared_links(group.links, settings)
        places = find_shared_places(group.links, settings)
    table = tabulate_links(group, links.clusters, places.clusters)
    recorded = ("radius", "region_width", "n_resamples", "alpha", "seed")
    return GroupNetworks(
        subjects=group.subjects,
        pos=links.clusters.centers,
        counts=links.clusters.counts,
        scores=links.clusters.scores,
        p_values=links.p_values,
        null=links.null.scores,
        null_counts=links.null.counts,
        relocated=links.relocated,
        places=tabulate_places(places, table, settings.alpha),
        links=table,
        fingerprints=group.fingerprints,
        steps=group.steps,
        notes=group.notes + _note_frequencies(table, links.p_values <= settings.alpha),
        parameters={name: getattr(settings, name) for name in recorded}
        | {"contrast": group.contrast, "local": LOCAL, "keeps_lengths": True},
    )


def _check(
    radius: float,
    region_width: float | None,
    n_resamples: int,
    alpha: float,
    n_jobs: int | None,
    rng: Seed,
) -> SharingSettings:
    radius = check_range("radius, in metres,", radius, 0.001, 0.1)
    width = radius if region_width is None else region_width
    width = check_range("region_width, in metres,", width, 0.001)
    if 1 < width < np.inf:
        raise ValueError(f"region_width is in metres, got {width:g}. Divide it by 1000.")
    alpha = check_range("alpha", alpha, 1e-6, 0.5)
    n_resamples = check_resamples(n_resamples, alpha)
    check_jobs(n_jobs)
    return SharingSettings(radius, width, n_resamples, alpha, make_seed(rng), n_jobs)


def _note_frequencies(links: DataFrame, significant: Array) -> list[str]:
    freqs = links.groupby("cluster")["freq_hz"]
    # Wider than any one classical band, such as alpha from 8 to 12 Hz.
    mixed = freqs.max() > 1.5 * freqs.min()
    unlike = [k for k in np.flatnonzero(significant) if mixed[k]]
    return [
        f"The links in cluster {list_names(unlike)} lie at very different frequencies, "
        "and may be different rhythms."
    ] * bool(unlike)
