from .spoc import SPoC as SPoC
