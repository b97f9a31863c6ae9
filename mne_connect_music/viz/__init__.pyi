from .glass import plot_mni_links as plot_mni_links
from .head_in_head import plot_head_in_head as plot_head_in_head
from .link_details import plot_link_details as plot_link_details
from .nulls import plot_null as plot_null
from .pairs import plot_circle as plot_circle
from .pairs import plot_pair_matrix as plot_pair_matrix
from .slices import plot_slices as plot_slices
