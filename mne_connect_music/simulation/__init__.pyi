from .networks import SimulatedNetworks as SimulatedNetworks
from .networks import simulate_networks as simulate_networks
from .spoc import SimulatedSPoC as SimulatedSPoC
from .spoc import simulate_spoc as simulate_spoc
