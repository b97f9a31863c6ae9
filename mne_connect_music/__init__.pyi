from . import labeling as labeling
from . import power as power
from . import simulation as simulation
from . import viz as viz
from .connectivity.groups.compare_groups import compare_groups as compare_groups
from .connectivity.groups.comparison import GroupComparison as GroupComparison
from .connectivity.groups.group_networks import GroupNetworks as GroupNetworks
from .connectivity.groups.map_comparison import MapComparison as MapComparison
from .connectivity.groups.shared_links import cluster_networks as cluster_networks
from .connectivity.links.measure_links import measure_links as measure_links
from .connectivity.links.result import LinkMeasures as LinkMeasures
from .connectivity.localizers.beamformer import NullingBeamformer as NullingBeamformer
from .connectivity.localizers.beamformer import apply_mic_scan as apply_mic_scan
from .connectivity.localizers.beamformer import (
    make_nulling_beamformer as make_nulling_beamformer,
)
from .connectivity.localizers.interaction_map import (
    compute_interaction_map as compute_interaction_map,
)
from .connectivity.localizers.map_result import InteractionMap as InteractionMap
from .connectivity.localizers.maps import earth_movers_distance as earth_movers_distance
from .connectivity.localizers.maps import find_peaks as find_peaks
from .connectivity.localizers.music import apply_music as apply_music
from .connectivity.localizers.music import apply_rap_music as apply_rap_music
from .connectivity.localizers.music import apply_sc_music as apply_sc_music
from .connectivity.localizers.sources import Sources as Sources
from .connectivity.localizers.wedge import apply_wedge_music as apply_wedge_music
from .connectivity.localizers.wedge import apply_wedge_scan as apply_wedge_scan
from .connectivity.localizers.wedge_complete import PairScan as PairScan
from .connectivity.localizers.wedge_complete import (
    apply_wedge_complete as apply_wedge_complete,
)
from .connectivity.measures.coupling import compute_coupling as compute_coupling
from .connectivity.measures.cross_spectra import (
    compute_cross_spectra as compute_cross_spectra,
)
from .connectivity.measures.gim import GIMSpectrum as GIMSpectrum
from .connectivity.measures.gim import compute_gim as compute_gim
from .connectivity.networks.find_networks import find_networks as find_networks
from .connectivity.networks.n_sources import Scree as Scree
from .connectivity.networks.n_sources import estimate_n_sources as estimate_n_sources
from .connectivity.networks.result import Networks as Networks
from .connectivity.networks.surrogates import make_surrogates as make_surrogates
from .connectivity.signals.source_coupling import (
    compute_source_coupling as compute_source_coupling,
)
from .connectivity.signals.source_epochs import (
    extract_source_epochs as extract_source_epochs,
)
from .io.results import read_result as read_result
from .labeling import PosthocLabels as PosthocLabels
from .labeling import ShallowConvNet as ShallowConvNet
from .labeling import add_label_noise as add_label_noise
from .labeling import make_posthoc_labels as make_posthoc_labels
from .labeling import sweep_decoders as sweep_decoders
from .power import TDSEP as TDSEP
from .power import BeamformerFilter as BeamformerFilter
from .power import ConditionalERD as ConditionalERD
from .power import GroupSPoC as GroupSPoC
from .power import LogBandPower as LogBandPower
from .power import SPoC as SPoC
from .power import SPoCResult as SPoCResult
from .power import apply_spoc as apply_spoc
from .power import compute_conditional_erd as compute_conditional_erd
from .quality.delays import ChannelDelays as ChannelDelays
from .quality.delays import estimate_channel_delays as estimate_channel_delays
from .study.run_bids import run_bids as run_bids
from .template.forward import make_template_forward as make_template_forward
from .template.subject import make_template_subject as make_template_subject
from .viz.brain import plot_links as plot_links

__version__: str
