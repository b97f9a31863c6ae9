"""Time the connectivity methods, each beside its peer or `rap_music`."""

import tracemalloc

import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs

import mne_connect_music as mcm
from common import print_table, seconds, thin

from helpers import as_epochs, make_info, sphere_forward

BAND = {"fmin": 11, "fmax": 11}


def row(name, ours, peer, theirs):
    times = (f"{x:.3g} s" if x < 1000 else f"{x / 3600:.0f} h" for x in (ours, theirs))
    ratio = f"{float(f'{theirs / ours:.2g}'):g}"
    ratio = ratio if theirs > ours else f"takes {ours / theirs:.1f} calls"
    return name, next(times), peer, next(times), ratio


def sources_rows():
    info = make_info()
    forward = thin(sphere_forward(info, 9.8), 2108)
    epochs = mcm.simulation.simulate_networks(info, forward, 4, rng=0).epochs
    epochs.set_eeg_reference(projection=True)
    evoked, cov = epochs.average(), mne.make_ad_hoc_cov(info)
    rap = seconds(lambda: mne.beamformer.rap_music(evoked, forward, cov, n_dipoles=4))
    ours = seconds(lambda: epochs.apply_sc_music(forward, 4, **BAND), 15)
    yield row("`apply_sc_music`, 4 sources", ours, "`rap_music`", rap)

    sources = epochs.apply_sc_music(forward, 4, **BAND)
    ours = seconds(lambda: epochs.apply_wedge_scan(forward, sources))
    yield row("`apply_wedge_scan`, 4 seeds", ours, "`rap_music`", rap)

    cortex = mcm.make_template_forward(info)
    on_cortex = mcm.simulation.simulate_networks(info, cortex, 4, rng=0).epochs
    fixed = mne.convert_forward_solution(cortex, force_fixed=True)
    small = thin(forward, 624)
    for name, data, model in (
        ("624 free voxels, starting the workers", epochs, small),
        ("624 free voxels", epochs, small),
        (f"{fixed['nsource']} fixed voxels", on_cortex, fixed),
        (f"{cortex['nsource']} free voxels", on_cortex, cortex),
    ):
        ours = seconds(
            lambda d=data, m=model: d.apply_wedge_complete(m, 4, n_jobs=2, **BAND), 1
        )
        name = f"`apply_wedge_complete`, {name}, 2 jobs"
        if model is fixed:
            tracemalloc.start()
            data.apply_wedge_complete(model, 4, **BAND)
            name += f" ({tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB for each)"
            tracemalloc.stop()
        yield row(name, ours, "`rap_music`", rap)


def spectra_rows():
    rng = np.random.default_rng(0)
    epochs = as_epochs(rng.standard_normal((300, 306, 200)))
    band = {"fmin": 8, "fmax": 13}
    for mode in ("fourier", "multitaper"):
        peer = getattr(mne.time_frequency, f"csd_{mode}")
        ours = seconds(lambda m=mode: epochs.compute_cross_spectra(mode=m, **band), 3)
        theirs = seconds(lambda p=peer: p(epochs, **band), 1)
        name = "`compute_cross_spectra`, 300 × 306 × 200, 8-13 Hz"
        yield row(name, ours, f"`csd_{mode}`", theirs)

    epochs = as_epochs(rng.standard_normal((100, 204, 100)))
    groups = np.arange(204).reshape(68, 3)
    options = band | {"indices": tuple(groups[k] for k in np.triu_indices(68, 1))}
    ours = seconds(lambda: [epochs.compute_coupling(m, **options) for m in ("mic", "mim")])
    theirs = seconds(
        lambda: spectral_connectivity_epochs(
            epochs, method=["mic", "mim"], mode="fourier", **options
        ),
        1,
    )
    yield row("MIC and MIM, 68 groups of 3", ours, "mne-connectivity", theirs)


def main():
    header = ("Call", "Time", "Beside", "Its time", "Times faster")
    print_table(header, (row for rows in (sources_rows, spectra_rows) for row in rows()))


if __name__ == "__main__":
    main()
