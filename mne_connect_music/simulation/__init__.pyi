from .networks import SimulatedNetworks as SimulatedNetworks
from .networks import simulate_networks as simulate_networks
from .planting import plant_links as plant_links
from .spoc import SimulatedSPoC as SimulatedSPoC
from .spoc import simulate_spoc as simulate_spoc
